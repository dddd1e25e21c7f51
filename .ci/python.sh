#!/usr/bin/env bash
# Builds the sdist, and the wheel from that with the least maturin that pyproject.toml states. Installs the wheel outside
# the checkout without Rust, and tests it against the binary in FLUIDGPS. Then installs the package from git.
# Both builds are unoptimised, which gives the same numbers sooner.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export CARGO_TARGET_DIR=$root/target MATURIN_PEP517_ARGS='--profile dev'

python3 -m venv least
least/bin/pip install --quiet "maturin==$(sed -n 's/.*"maturin>=\([0-9.]*\),.*/\1/p' "$root/crates/runner/pyproject.toml")"
maturin sdist --manifest-path "$root/crates/runner/Cargo.toml" --out packages 2> sdist.log || { cat sdist.log; exit 1; }
# The files of an sdist have one old time, so without a fresh one cargo would keep an earlier build.
mkdir source
tar --extract --touch --strip-components=1 --directory source --file packages/fluidgps-*.tar.gz
PATH=$work/least/bin:$PATH pip wheel --quiet --no-deps --no-build-isolation --wheel-dir packages ./source
python3 "$root/.ci/check_packages.py" packages/*

python3 -m venv venv
PATH=$work/venv/bin:/usr/bin:/bin pip install --quiet --constraint "$root/.ci/requirements.txt" \
    packages/fluidgps-*-abi3-*.whl pytest nbclient ipykernel matplotlib
PATH=$work/venv/bin:/usr/bin:/bin pytest --quiet -p no:cacheprovider "$root/crates/runner/python/tests"

# The first promise: the Python tests of each release that has any pass too.
for release in "$root"/.ci/releases/*; do
    "$root/.ci/released-tree.sh" "${release##*/}" released
    if [ -d released/crates/runner/python/tests ]; then
        PATH=$work/venv/bin:/usr/bin:/bin pytest --quiet -p no:cacheprovider released/crates/runner/python/tests
    fi
done

venv/bin/pip install --quiet --force-reinstall --no-deps "git+file://$root#subdirectory=crates/runner"
venv/bin/fluidgps init
venv/bin/python -c 'import fluidgps; assert fluidgps.run("fluidgps.toml").verdict == "holds"'
