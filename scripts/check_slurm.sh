#!/usr/bin/env bash
# Start a throwaway single-node Slurm on this machine and run three sweeps through it: one
# that works, one with a job that fails, and one whose job runs out of time. It takes ten minutes.
# Needs root, the extra `slurm` in .venv, and Debian's slurmctld, slurmd, slurm-client and munge.
# This Slurm keeps no accounting, so the warnings about sacct are expected.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$work"' EXIT
host=$(hostname -s)

export SLURM_CONF="$work/slurm.conf"
cat >"$SLURM_CONF" <<CONF
ClusterName=check
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=16000
PartitionName=main Nodes=$host Default=YES State=UP
CONF
mkdir state spool
(umask 077 && head -c 1024 /dev/urandom >munge.key)
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
  --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" >munged.log 2>&1 &
sleep 1
slurmctld -D >slurmctld.log 2>&1 &
slurmd -D -N "$host" >slurmd.log 2>&1 &
for _ in $(seq 30); do
  [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ] && break
  sleep 1
done
[ "$(sinfo --noheader --format=%T)" = idle ] || { tail ./*.log; exit 1; }

sweep() {
  timeout 900 "$root/.venv/bin/python" "$root/run.py" -m hydra/launcher=slurm_cpu \
    hydra.launcher.cpus_per_task=1 hydra.launcher.mem_gb=4 \
    dataset.neurons=200 dataset.trials=36 dataset.steps=30 "$@"
}

sweep hydra.sweep.dir=sweep S=zero,identity flow.steps=100
cut -d, -f1-3 sweep/summary.csv

# A rank above the number of neurons fails. Slurm must show that, and the other job must finish.
if sweep hydra.sweep.dir=failing rank=2,30 dataset.seen=20 flow.steps=100; then exit 1; fi
test -f failing/0/metrics.json
sleep 5
test "$(scontrol show jobs | grep -c JobState=FAILED)" = 1
echo "A failed job shows as failed."

# This flow trains for longer than the time limit, so it can finish only from its checkpoints.
sweep hydra.sweep.dir=long hydra.launcher.timeout_min=2 hydra.launcher.signal_delay_s=10 \
  flow.steps=100000 conditional=exact clustering=none stability=false report=false
test -f long/0/metrics.json
scontrol show jobs | grep -q "Restarts=[1-9]"
echo "A job that ran out of time was queued again, and finished."
