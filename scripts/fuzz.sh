#!/usr/bin/env bash
# Fuzzes the readers of configs, units and traces. Needs `cargo install cargo-fuzz` and a C++ compiler.
#
# Usage: scripts/fuzz.sh [SECONDS FOR EACH] [config|unit|trace]...
# The corpus, and any input that fails, are kept in target/fuzz.
set -euo pipefail
cd "$(dirname "$0")/.."

seconds=${1:-300}
targets=("${@:2}")
[ ${#targets[@]} -gt 0 ] || targets=(config unit trace)
work=$PWD/target/fuzz
mkdir -p "$work"/corpus/{config,unit,trace}

cp configs/*.toml crates/runner/tests/{cases,fuzzed}/*.toml "$work/corpus/config"
for seed in '1.5e3 Mbps' '20 µs' '1_000 KiB' '2 MB/s'; do
    printf %s "$seed" > "$work/corpus/unit/${seed%% *}"
done
cd "$work/corpus/trace"
head -n 9 "$OLDPWD/configs/traces/video.csv" > video
printf '1\n1\n4\n' > mahimahi
printf 'time;size\n0,25;1.500\n1;64\n' > commas
printf '2024-02-29T23:59:59.5+01:00,64\n01/02/2024 10:00:00 PM,"1,500"\n' > dates
printf 'frame.len\tframe.time\n64\tMar  1, 2024 10:00:00.25 CET\n' > tshark
printf '\xd4\xc3\xb2\xa1\2\0\4\0\0\0\0\0\0\0\0\0\xff\xff\0\0\1\0\0\0\1\0\0\0\1\0\0\0\0\0\0\0\x40\0\0\0' > pcap
printf '\n\r\r\n\x1c\0\0\0\x4d\x3c\x2b\x1a\1\0\0\0\0\0\0\0\0\0\0\0\x1c\0\0\0\1\0\0\0\x14\0\0\0\1\0\0\0\0\0\0\0\x14\0\0\0' > pcapng
cd "$OLDPWD"

for target in "${targets[@]}"; do
    cargo fuzz run --fuzz-dir .ci/fuzz --target-dir "$work" --sanitizer none "$target" "$work/corpus/$target" -- \
        -max_total_time="$seconds" -timeout=20 -max_len=4096 -artifact_prefix="$work/$target-"
done
