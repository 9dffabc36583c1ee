#!/bin/sh
# The libraries' tests under AddressSanitizer, which also reports leaks. Arguments choose packages.
set -eu
cd "$(dirname "$0")/.."

[ $# -gt 0 ] || set -- --workspace --exclude bench-harness --exclude bench-harness-core
export LSAN_OPTIONS="suppressions='$PWD/scripts/leaks.supp':print_suppressions=0"
# The sanitizer flag is unstable; naming the target keeps it away from build scripts.
RUSTC_BOOTSTRAP=1 RUSTFLAGS="-Zsanitizer=address --cfg manycore_asan" cargo test --locked --lib --tests \
    --target "$(rustc --print host-tuple)" --target-dir target/asan "$@"
