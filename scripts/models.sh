#!/bin/sh
# Runs the shipped code under the model checkers.
#   models.sh                        both checkers, every crate
#   models.sh loom|shuttle [ARGS]    one checker; ARGS go to `cargo test`
#   models.sh clippy                 lints the code that only the checkers compile
set -eu
cd "$(dirname "$0")/.."

# Each checker has its own flags, and so its own build folder.
under() {
    checker=$1 command=$2
    shift 2
    RUSTFLAGS="--cfg manycore_$checker" cargo "$command" --locked --target-dir "target/$checker" --test "$checker" "$@"
}

libraries="--workspace --exclude bench-harness --exclude bench-harness-core"
case ${1:-all} in
all) for checker in loom shuttle; do under $checker test $libraries; done ;;
clippy) for checker in loom shuttle; do under $checker clippy $libraries -- -D warnings; done ;;
loom | shuttle)
    checker=$1
    shift
    [ $# -gt 0 ] || set -- $libraries
    under "$checker" test "$@"
    ;;
*)
    echo "usage: models.sh [loom|shuttle|clippy] [cargo test arguments]" >&2
    exit 2
    ;;
esac
