#!/usr/bin/env bash
# Builds the wheel, installs it outside the checkout without Rust, and tests it against the binary in FLUIDGPS.
# Then installs the package from git. Both builds are unoptimised, which gives the same numbers sooner.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

maturin build --quiet --locked --manifest-path "$root/crates/runner/Cargo.toml" --out wheels
python3 -m venv venv
PATH=$work/venv/bin:/usr/bin:/bin pip install --quiet --constraint "$root/.ci/requirements.txt" \
    wheels/fluidgps-*-abi3-*.whl pytest nbclient ipykernel matplotlib
PATH=$work/venv/bin:/usr/bin:/bin pytest --quiet -p no:cacheprovider "$root/crates/runner/python/tests"

CARGO_TARGET_DIR=$root/target MATURIN_PEP517_ARGS='--profile dev' \
    venv/bin/pip install --quiet --force-reinstall --no-deps "git+file://$root#subdirectory=crates/runner"
venv/bin/fluidgps init
venv/bin/python -c 'import fluidgps; assert fluidgps.run("fluidgps.toml").verdict == "holds"'
