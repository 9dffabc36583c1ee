#!/bin/sh
# Runs every experiment, and makes the page.
#   reproduce.sh [FOLDER [OPTIONS]]    results go to FOLDER (default: a new one under target/)
# OPTIONS go to every run. A machine with 16 CPUs and 64 GiB gets the papers' sizes, unless they
# name a size.
set -eu

case ${1:-} in -*)
    echo "usage: reproduce.sh [FOLDER [bench-harness options]]" >&2
    exit 2
    ;;
esac
root=$(cd "$(dirname "$0")/.." && pwd)
folder=${1:-$root/target/results-$(date +%Y%m%d-%H%M%S)}
[ $# -eq 0 ] || shift
mkdir -p "$folder"
folder=$(cd "$folder" && pwd)
if [ -e "$folder/results.jsonl" ]; then
    echo "$folder has results already; choose another folder" >&2
    exit 2
fi
cd "$root"

# Memory binding, and so the `numa` experiment, needs hwloc.
features=
if pkg-config --exists hwloc libudev 2>/dev/null && [ -d /sys/devices/system/node/node1 ]; then
    features=hwloc
fi
harness() {
    cargo run --release --locked --quiet --features "$features" -- "$@"
}

machine=$(harness machine)
echo "$machine" | tee "$folder/machine.txt"
is_big=$(echo "$machine" | awk '/^cpus:/ { c = $2 } /^memory:/ { m = $2 + 0 } END { print (c >= 16 && m >= 64) }')
case " $* " in
*" --size"* | *" --full "*) ;;
*) [ "$is_big" = 0 ] || set -- --full "$@" ;;
esac

# One experiment that fails, or does not fit, costs none of the others.
status=0
for experiment in $(harness list | awk '{ print $1 "/" $2 }'); do
    echo "== $experiment" >&2
    harness "${experiment%/*}" "${experiment#*/}" --all-contenders --format json "$@" \
        >>"$folder/results.jsonl" || status=$?
done
harness report "$folder/results.jsonl" --out "$folder/report.html"
echo "wrote $folder/report.html"
exit $status
