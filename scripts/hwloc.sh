#!/bin/sh
# Lints and tests the `hwloc` feature. On Debian it needs libhwloc-dev and libudev-dev.
set -eu
cd "$(dirname "$0")/.."

cargo clippy --workspace --all-targets --locked --features bench-harness/hwloc -- -D warnings
cargo test --locked -p sync-core --features hwloc
