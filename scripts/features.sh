#!/bin/sh
# Lints and tests the optional features. On Debian, `hwloc` needs libhwloc-dev and libudev-dev.
set -eu
cd "$(dirname "$0")/.."

cargo clippy --workspace --all-targets --locked \
    --features bench-harness/hwloc,mocc-mql/lock_api,versionlock/rayon,versionlock/serde -- -D warnings
cargo test --locked -p sync-core --features hwloc
cargo test --locked -p mocc-mql --features lock_api --test guards
cargo test --locked -p versionlock --all-features --test features
cargo test --locked -p versionlock --all-features --doc par_map
