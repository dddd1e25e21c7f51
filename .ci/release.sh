#!/usr/bin/env bash
# The first promise: the tests and examples of each release, unchanged, pass against today's libraries
# and command. Those tests also hold the release's configs to its reference results.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
releases=(25acca7)

for release in "${releases[@]}"; do
    # One place and fresh times, so that cargo builds its dependencies only once, and all else anew.
    work=$root/target/released/tree
    rm -rf "$work"
    mkdir -p "$work"
    git -C "$root" archive "$release" | tar --extract --touch --directory "$work"
    cp "$root"/Cargo.{toml,lock} "$work"
    for crate in engine traffic runner; do
        rm -r "$work/crates/$crate/src"
        cp -r "$root/crates/$crate"/{src,Cargo.toml} "$work/crates/$crate"
    done
    cargo test --workspace --test '*' --examples --no-fail-fast --manifest-path "$work/Cargo.toml" --target-dir "$root/target/released/build"
done
