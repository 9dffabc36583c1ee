#!/bin/sh
# Formatting, type checks, clippy on every configuration, and rustdoc.
set -eu
cd "$(dirname "$0")/.."

cargo fmt --all --check
cargo check --workspace --locked
cargo clippy --workspace --all-targets --locked -- -D warnings
RUSTDOCFLAGS="-D warnings" cargo doc --workspace --no-deps --locked
scripts/models.sh clippy
