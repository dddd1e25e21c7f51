#!/usr/bin/env bash
# Tests scripts/slurm.sh on a private one-node Slurm on loopback, which it installs, starts and stops.
# A task is requeued on the way. Usage, as root: .ci/slurm.sh BINARY
set -euo pipefail
FLUIDGPS=$(realpath "$1")
root=$(realpath "$(dirname "$0")/..")
"$root/.ci/apt.sh" slurmctld slurmd slurm-client munge

work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
export FLUIDGPS SLURM_CONF=$work/slurm.conf
daemons=()
stop() {
    local status=$?
    [ $status -eq 0 ] || tail -n 20 ./*.log ./*.shards/*.log || true
    timeout 10 scancel --quiet --user=root || true
    kill "${daemons[@]}" || true
    wait
    rm -rf "$work"
    exit $status
}
trap stop EXIT

await() {
    local deadline=$((SECONDS + 240))
    until "$@"; do
        [ $SECONDS -lt $deadline ] || { echo "timed out: $*" >&2 && exit 1; }
        sleep 0.1
    done
}
is_idle() { [ "$(sinfo --noheader --format=%T)" = idle ]; }
is_pending() { [ "$(squeue --noheader --format=%T --jobs="$1")" = PENDING ]; }
is_drained() { [ -z "$(squeue --noheader)" ]; }
has_blocks() { [ -n "$(find 'my study.shards/0' -name blocks.bin -size +200k 2> /dev/null)" ]; }

ports=$(python3 -c 'import socket; print(*(s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in "ab"]))')
cat > slurm.conf <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=${ports% *}
SlurmdPort=${ports#* }
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$work/munge.socket,cred_expire=10
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MaxArraySize=10
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=node Default=YES
END

mkdir state spool
(umask 077 && head -c 128 /dev/urandom > munge.key)
munged --foreground --force --socket="$work/munge.socket" --key-file="$work/munge.key" \
    --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" > munged.log 2>&1 &
daemons+=($!)
await test -S munge.socket
slurmctld -D > slurmctld.log 2>&1 &
daemons+=($!)
slurmd -D -N node > slurmd.log 2>&1 &
daemons+=($!)
await is_idle

# The claim fails, so every task exits with 1, and the merge must run all the same.
study=(--replications 6000 --set 'flow.video.claim=[{ rate = "7 Mbps" }]' --threads 1)
jobs=$("$root/scripts/slurm.sh" "$root/configs/sweep.toml" 3 'my study' "${study[@]}" -- --time=10)
await has_blocks
scontrol requeue "${jobs% *}_0"
await is_pending "${jobs% *}_0"
"$FLUIDGPS" run "$root/configs/sweep.toml" "${study[@]}" --out whole > whole.log 2>&1 || [ $? -eq 1 ]
await is_drained

grep resuming 'my study.shards/0.log'
grep '^violated' 'my study.shards/merge.log'
diff --recursive --brief --exclude=manifest.json whole 'my study'
echo "the merged study has the bytes of one run"

# A mistyped flag fails every shard, and the old ones may not be merged instead. The one merge
# waits for the throttled array, which waits for the user's own job.
first=$(sbatch --parsable --hold --output=/dev/null --wrap true)
jobs=$("$root/scripts/slurm.sh" "$root/configs/sweep.toml" 3 'my study' --set flow.vidoe.weight=2 \
    -- --dependency="afterok:$first" --array=0-2%1)
scontrol show job "${jobs% *}" | grep "Dependency=afterok:$first"
scontrol show job "${jobs% *}" | grep ArrayTaskThrottle=1
scontrol show job "${jobs#* }" | grep "Dependency=afterany:${jobs% *}"
scontrol release "$first"
await is_drained
[ "$(grep --count 'did not finish in this submission: 0 1 2' 'my study.shards/merge.log')" -eq 1 ]
[ "$(wc --lines < 'my study.shards/merge.log')" -eq 1 ]
{ "$root/scripts/slurm.sh" "$root/configs/sweep.toml" 11 large 2>&1 || true; } | grep 'MaxArraySize allows 10'
echo "a failed resubmission is not merged"
