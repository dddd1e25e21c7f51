#!/usr/bin/env bash
# Installs fluidgps outside the checkout, from git and from its packaged crates, and runs each.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# Unoptimised builds in one folder share their dependencies, and show the same.
export CARGO_TARGET_DIR=$work/target
unoptimised=(--debug --config profile.dev.opt-level=0 --config 'profile.dev.package."*".opt-level=0' --config profile.dev.debug=false)

try() {
    (mkdir "$work/use-$1" && cd "$work/use-$1" && "$work/$1/bin/fluidgps" init && "$work/$1/bin/fluidgps" run fluidgps.toml)
}

cd "$work"
git clone --quiet "$root" repository
git -C repository switch --quiet --force-create under-test
cargo install --quiet "${unoptimised[@]}" --locked --root git --git "file://$work/repository" --branch under-test
try git

cargo package --quiet --workspace --no-verify --manifest-path repository/Cargo.toml
python3 repository/.ci/check_packages.py target/package/*.crate
for crate in target/package/*.crate; do
    tar --extract --file "$crate"
done
patches=()
for name in fluidgps-engine fluidgps-traffic; do
    patches+=(--config "patch.crates-io.$name.path='$(realpath "$name"-*)'")
done
cargo install --quiet "${unoptimised[@]}" --root crates --path fluidgps-[0-9]* "${patches[@]}"
try crates
