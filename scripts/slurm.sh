#!/usr/bin/env bash
# Runs a study on Slurm: a job array with one shard to a task, and then a job that merges them.
#
# Usage: scripts/slurm.sh CONFIG SHARDS OUT [FLAGS OF fluidgps run]... [-- OPTIONS OF sbatch...]
#   scripts/slurm.sh configs/sweep.toml 16 results/sweep --replications 100000 -- --time=1:00:00 -c 8
#
# The results go to OUT, and shards and logs to OUT.shards. All nodes must see those, the config, and
# the program, which is $FLUIDGPS or the fluidgps on the PATH. It prints the two jobs' numbers.
set -euo pipefail

fail() {
    echo "error: $1" >&2
    exit 2
}

[ $# -ge 3 ] || fail "usage: $0 CONFIG SHARDS OUT [FLAGS OF fluidgps run]... [-- OPTIONS OF sbatch...]"
config=$1 count=$2 out=${3%/}
shift 3
flags=()
while [ $# -gt 0 ] && [ "$1" != -- ]; do
    flags+=("$1")
    shift
done
options=("${@:2}")

[ -f "$config" ] || fail "$config: no such config"
[[ $count =~ ^[1-9][0-9]*$ ]] || fail "SHARDS must be a whole number from 1, not '$count'"
program=$(command -v "${FLUIDGPS:-fluidgps}") || fail "fluidgps is not on the PATH; install it, or set FLUIDGPS"
command -v sbatch > /dev/null || fail "sbatch is not on the PATH; run this where you submit jobs"
shards=$out.shards
mkdir -p "$shards"

# Submits the script on stdin, and prints its job's number. In a log's name, % is special.
submit() {
    local log=$1
    shift
    sbatch --parsable --requeue --open-mode=append --output="${shards//%/%%}/$log.log" "$@" "${options[@]}" | cut -d ';' -f 1
}

array=$(submit %a --job-name=fluidgps --array="0-$((count - 1))" <<END
#!/usr/bin/env bash
exec $(printf '%q ' "$program" run "$config" "${flags[@]}") \\
    --shard "\$SLURM_ARRAY_TASK_ID/$count" --out $(printf %q "$shards")/"\$SLURM_ARRAY_TASK_ID"
END
)

# Not afterok: a shard that finds a violation exits with 1, and that is a result to merge.
merge=$(submit merge --job-name=fluidgps-merge --dependency="afterany:$array" <<END
#!/usr/bin/env bash
exec $(printf %q "$program") merge $(printf %q "$shards")/{0..$((count - 1))} --out $(printf %q "$out")
END
)
echo "$array $merge"
echo "submitted $count shards as job $array, and the merge as job $merge; its verdict will be in $shards/merge.log" >&2
