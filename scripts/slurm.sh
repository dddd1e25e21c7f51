#!/usr/bin/env bash
# Runs a study on Slurm: a job array with one shard to a task, and then a job that merges them.
#
# Usage: scripts/slurm.sh CONFIG SHARDS OUT [--throttle N] [FLAGS OF fluidgps run]... [-- OPTIONS OF sbatch...]
#   scripts/slurm.sh configs/sweep.toml 16 results/sweep --replications 100000 -- --time=1:00:00 -c 8
#
# --throttle N runs at most N shards at a time. A --dependency holds back the shards, and so the merge.
# The results go to OUT, and shards and logs to OUT.shards. All nodes must see those, the config, and
# the program, which is $FLUIDGPS or the fluidgps on the PATH. It prints the two jobs' numbers.
set -euo pipefail

fail() {
    echo "error: $1" >&2
    exit 2
}

[ $# -ge 3 ] || fail "usage: $0 CONFIG SHARDS OUT [--throttle N] [FLAGS OF fluidgps run]... [-- OPTIONS OF sbatch...]"
config=$1 count=$2 out=${3%/}
shift 3
[ -f "$config" ] || fail "$config: no such config"
[[ $count =~ ^[1-9][0-9]*$ ]] || fail "SHARDS must be a whole number from 1, not '$count'"
tasks=0-$((count - 1))

flags=() throttle=
while [ $# -gt 0 ] && [ "$1" != -- ]; do
    case $1 in
        --throttle) throttle=%${2-} && shift ;;
        --throttle=*) throttle=%${1#*=} ;;
        *) flags+=("$1") ;;
    esac
    shift || true
done
shift || true

# The array is this script's to set, since the merge must be one job. sbatch takes abbreviations too.
options=() waits=()
while [ $# -gt 0 ]; do
    case $1 in
        -a | --ar | --arr | --arra | --array) array=${2-} && shift ;;
        --ar=* | --arr=* | --arra=* | --array=*) array=${1#*=} ;;
        -a?*) array=${1#-a} ;;
        -d?* | --dep*=*) waits+=("$1") ;;
        -d | --dep*) waits+=("$1" "${2-}") && shift ;;
        *) options+=("$1") ;;
    esac
    shift || true
done
case ${array-$tasks} in
    "$tasks") ;;
    "$tasks"%*) throttle=%${array#*%} ;;
    *) fail "--array=$array: SHARDS sets the array, here $tasks; to run fewer at a time, use --throttle N" ;;
esac
[[ $throttle =~ ^(%[1-9][0-9]*)?$ ]] || fail "--throttle must be a whole number from 1, not '${throttle#%}'"
unset SBATCH_ARRAY_INX

program=$(command -v "${FLUIDGPS:-fluidgps}") || fail "fluidgps is not on the PATH; install it, or set FLUIDGPS"
command -v sbatch > /dev/null || fail "sbatch is not on the PATH; run this where you submit jobs"
most=$(scontrol show config 2> /dev/null | awk '$1 == "MaxArraySize" { print $3 }') || true
if [[ $most =~ ^[0-9]+$ ]] && [ "$count" -gt "$most" ]; then
    fail "this cluster's MaxArraySize allows $most tasks in an array, throttled or not; use at most $most shards, with more cores each (-- -c N)"
fi
shards=$out.shards
mkdir -p "$shards"

# Submits the script on stdin, and prints its job's number. In a log's name, % is special.
submit() {
    local log=$1
    shift
    sbatch --parsable --requeue --open-mode=append --output="${shards//%/%%}/$log.log" "$@" | cut -d ';' -f 1
}

# A shard that fails leaves an earlier submission's results in place. So each signs what it finishes.
submission=$(date +%s)-$$-$RANDOM
array=$(submit %a --job-name=fluidgps "${options[@]}" "${waits[@]}" --array="$tasks$throttle" <<END
#!/usr/bin/env bash
shard=$(printf %q "$shards")/\$SLURM_ARRAY_TASK_ID
$(printf '%q ' "$program" run "$config" "${flags[@]}") --shard "\$SLURM_ARRAY_TASK_ID/$count" --out "\$shard"
status=\$?
case \$status in 0 | 1 | 3) echo $submission > "\$shard.finished" ;; esac
exit \$status
END
) || fail "sbatch refused the array of $count tasks. If it calls the array invalid, that is over the cluster's MaxArraySize; use fewer shards"

# The last verdict must not pass for this submission's.
[ ! -f "$shards/merge.log" ] || mv "$shards/merge.log" "$shards/merge.previous.log"

# Not afterok: a shard that finds a violation exits with 1, and that is a result to merge.
merge=$(submit merge --job-name=fluidgps-merge "${options[@]}" --dependency="afterany:$array" <<END
#!/usr/bin/env bash
shards=$(printf %q "$shards") failed=
for index in {0..$((count - 1))}; do
    grep -qsx $submission "\$shards/\$index.finished" || failed+=" \$index"
done
if [ -n "\$failed" ]; then
    echo "error: nothing is merged, since these shards did not finish in this submission:\$failed. Their logs in \$shards say why; mend that, and submit again" >&2
    exit 2
fi
exec $(printf %q "$program") merge "\$shards"/{0..$((count - 1))} --out $(printf %q "$out")
END
)
echo "$array $merge"
echo "submitted $count shards as job $array, and the merge as job $merge; its verdict will be in $shards/merge.log" >&2
