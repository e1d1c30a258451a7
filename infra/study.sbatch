#!/usr/bin/env bash
# usage: sbatch infra/study.sbatch --storage SHARED_FOLDER --method METHOD [OPTION...]
# Submit from a shell in which `study` runs. The options are those of `study launch`.
#SBATCH --job-name=study
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=32G
#SBATCH --gpus-per-node=1
#SBATCH --time=12:00:00
#SBATCH --no-kill
#SBATCH --requeue
set -euo pipefail

# The token lives only in this job's environment.
RAY_AUTH_TOKEN=$(od --address-radix=n --read-bytes=32 --format=x1 /dev/urandom | tr --delete ' \n')
export RAY_AUTH_TOKEN
export RAY_TMPDIR=${RAY_TMPDIR:-/tmp}/ray-$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0 # its default outlasts the time that Slurm gives a cancelled job

# Ray would size itself by the whole machine. On the first node, the head and a worker share the job's memory.
memory_mb=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * SLURM_CPUS_PER_TASK))}
head_limit=() worker_limit=()
if ((memory_mb > 0)); then
  head_limit=(--memory-mb $((memory_mb > 4000 ? memory_mb / 4 : 1000)))
  worker_limit=(--memory-mb $((memory_mb > 4000 ? memory_mb * 3 / 4 : 1000)))
fi

# Ray's folder holds copies of the features, so each node removes its own.
trap 'jobs -p | xargs --no-run-if-empty kill 2>/dev/null || true; wait; rm -rf "$RAY_TMPDIR"' EXIT
study node head --free-ports "${head_limit[@]}" &
head=$!
until [[ -s $RAY_TMPDIR/ray/ray_current_cluster ]]; do
  kill -0 "$head"
  sleep 0.5
done
address=$(<"$RAY_TMPDIR/ray/ray_current_cluster")

# shellcheck disable=SC2016
srun --overlap --no-kill --kill-on-bad-exit=0 --cpus-per-task="$SLURM_CPUS_PER_TASK" \
  bash -c 'trap "((SLURM_NODEID == 0)) || rm -rf \"\$RAY_TMPDIR\"" EXIT; "$@" & wait' worker \
  study node worker --address "$address" --cpus "$SLURM_CPUS_PER_TASK" --free-ports "${worker_limit[@]}" &
workers=$!

status=0
study launch --address "$address" --wait-for-nodes 300 "$@" || status=$?
echo "Stopping the workers, which Slurm reports as a cancelled step." >&2
# A signal to srun would kill its tasks outright, before they could tidy up.
scancel --signal=TERM "$SLURM_JOB_ID" || true
wait "$workers" || true
exit "$status"
