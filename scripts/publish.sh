#!/bin/sh
# Publishes every package, each after those that it depends on.
#   publish.sh              a dry run: packages and builds everything, and uploads nothing
#   publish.sh --execute    uploads; this cannot be undone
set -eu
cd "$(dirname "$0")/.."

case "$*" in
"") mode=--dry-run ;;
--execute) mode= ;;
*)
    echo "usage: publish.sh [--execute]" >&2
    exit 2
    ;;
esac
# Cargo works out the order, and waits for each package to be available.
cargo publish --workspace --locked $mode
