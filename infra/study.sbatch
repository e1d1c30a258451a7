#!/usr/bin/env bash
# usage: sbatch infra/study.sbatch --storage SHARED_FOLDER --method METHOD [OPTION...]
# Submit from a shell in which `study` runs. The options are those of `study launch`.
#SBATCH --job-name=study
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --gpus-per-node=1
#SBATCH --time=12:00:00
#SBATCH --no-kill
#SBATCH --requeue
set -euo pipefail

# The token lives only in this job's environment.
RAY_AUTH_TOKEN=$(od --address-radix=n --read-bytes=32 --format=x1 /dev/urandom | tr --delete ' \n')
export RAY_AUTH_TOKEN
export RAY_TMPDIR=${RAY_TMPDIR:-/tmp}/ray-$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}
port=$((6400 + SLURM_JOB_ID % 1000))
address=$(hostname):$port

trap 'jobs -p | xargs --no-run-if-empty kill; wait' EXIT
study node head --port "$port" &
srun --overlap --no-kill --kill-on-bad-exit=0 --cpus-per-task="$SLURM_CPUS_PER_TASK" \
  study node worker --address "$address" --cpus "$SLURM_CPUS_PER_TASK" &

for _ in $(seq 120); do
  [[ -e $RAY_TMPDIR/ray/ray_current_cluster ]] && break
  sleep 1
done
study launch --address "$address" --wait-for-nodes 300 "$@"
