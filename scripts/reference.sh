#!/usr/bin/env bash
# Rebuilds results/reference, and the README's plot, from the configs in configs/.
set -euo pipefail
cd "$(dirname "$0")/.."

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cargo run --release --quiet -- run configs/*.toml --quiet --out "$scratch"

rm -rf results/reference
for folder in "$scratch"/*; do
    mkdir -p "results/reference/${folder##*/}"
    cp "$folder"/{summary,bounds}.csv "results/reference/${folder##*/}"
done
cp "$scratch/quickstart/plots/point0-0-video_1-service.svg" docs/service.svg
