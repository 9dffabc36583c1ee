#!/bin/sh
# Uses the packages as a stranger would, outside the checkout: from the packaged sources, and from a
# git URL. Each library runs its program from the README, and the harness is installed and run.
set -eu
cd "$(dirname "$0")/.."
root=$PWD
libraries="sync-core versionlock epvs mvrlu mocc-mql sbs-sync"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR="$scratch/target" CARGO_PROFILE_DEV_OPT_LEVEL=0 CARGO_PROFILE_DEV_DEBUG=false

cargo package --workspace --locked --allow-dirty --no-verify --quiet
mkdir "$scratch/repository"
tar -c --exclude ./target --exclude ./.git . | tar -x -C "$scratch/repository"
cp rust-toolchain.toml "$scratch"
cd "$scratch"

# Stands in for the registry.
echo "[patch.crates-io]" >packaged.toml
for package in $libraries bench-harness-core bench-harness; do
    mkdir -p "packaged/$package"
    tar -xzf target/package/"$package"-[0-9]*.crate --strip-components 1 -C "packaged/$package"
    for file in README.md LICENSE-MIT LICENSE-APACHE; do
        test -s "packaged/$package/$file"
    done
    [ "$package" = bench-harness ] || echo "$package.path = '$scratch/packaged/$package'" >>packaged.toml
done

git -C repository init --quiet
git -C repository add --all
git -C repository -c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false \
    commit --quiet --message snapshot
url="file://$scratch/repository"

# The first block of a language under the README's heading for a package.
from_readme() {
    awk -v heading="### $1" -v fence="\`\`\`$2" '
        $0 == heading { is_under = 1 }
        is_inside && /^```/ { exit }
        is_inside { print }
        is_under && $0 == fence { is_inside = 1 }' "$root/README.md"
}

# Builds and runs the package's program with this dependency line.
try() {
    package=$1 dependency=$2
    shift 2
    rm -rf user && mkdir -p user/src
    printf '[package]\nname = "user"\nedition = "2024"\n[workspace]\n[dependencies]\n%s\n' "$dependency" >user/Cargo.toml
    from_readme "$package" rust >program
    test -s program
    { echo "fn main() {" && cat program && echo "}"; } >user/src/main.rs
    cargo "$@" run --quiet --manifest-path user/Cargo.toml
    if grep -E '^name = "(criterion|proptest|clap|dashmap|parking_lot)"' user/Cargo.lock; then
        echo "$package brings its users a benchmark dependency" >&2
        exit 1
    fi
}

for package in $libraries; do
    echo "-- $package"
    try "$package" "$(from_readme "$package" toml)" --config packaged.toml
    try "$package" "$package.git = '$url'"
done

echo "-- a user's own model-checker flags"
for package in $libraries; do
    (
        export RUSTFLAGS="--cfg loom --cfg shuttle" CARGO_TARGET_DIR="$scratch/checked"
        try "$package" "$(from_readme "$package" toml)" --config packaged.toml
    )
    [ "$package" = sync-core ] || grep -A1 -F '[dependencies.sync-core]' "packaged/$package/Cargo.toml" | grep -q '"='
done

echo "-- bench-harness"
tour() {
    "$1/bin/bench-harness" --size 100 --duration 1ms --repeats 1 >tour
    grep -q verified tour
}
cargo --config packaged.toml install --quiet --debug --root from-package --path packaged/bench-harness
tour from-package
cargo install --quiet --debug --root from-git --git "$url" bench-harness
tour from-git
