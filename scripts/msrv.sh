#!/bin/sh
# Builds the six libraries with the oldest Rust that they support. It takes that toolchain from the
# folder MSRV_BIN if that is set, and otherwise from rustup.
set -eu
cd "$(dirname "$0")/.."

version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
if [ -n "${MSRV_BIN:-}" ]; then
    PATH=$MSRV_BIN:$PATH
else
    rustup toolchain install --profile minimal "$version"
    export RUSTUP_TOOLCHAIN="$version"
fi
rustc --version | grep -F "rustc $version."
cargo build --locked --target-dir target/msrv --features mocc-mql/lock_api,versionlock/rayon,versionlock/serde \
    --workspace --exclude bench-harness --exclude bench-harness-core
