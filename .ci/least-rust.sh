#!/usr/bin/env bash
# Checks all code with the least Rust that Cargo.toml states. That comes from rustup, or else from conda-forge.
set -euo pipefail
cd "$(dirname "$0")/.."
version=$(sed -n 's/^rust-version = "\(.*\)"$/\1/p' Cargo.toml)
prefix=$PWD/target/rust-$version

if timeout 300 rustup toolchain install "$version" --profile minimal --no-self-update 2> /dev/null; then
    export RUSTUP_TOOLCHAIN=$version
else
    [ -x "$prefix/bin/cargo" ] || micromamba create --quiet --yes --prefix "$prefix" --channel conda-forge "rust=$version"
    PATH=$prefix/bin:$PATH
fi
rustc --version | grep "^rustc $version\."
cargo check --locked --workspace --all-targets --features fluidgps/python --target-dir "$prefix-build"
