#!/bin/bash
# sbatch deploy/study.sbatch SPEC.toml OUT
# Activate an environment with aibt-gpu[ray,cuda13] first. Submitting it again resumes the study.
# It takes whole nodes with all their memory, since Ray assumes that it has a node's ports to itself.
# Every core feeds a GPU, so set --cpus-per-task to all that a node has.
#SBATCH --job-name=aibt-study
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --gpus-per-node=4
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail
spec=${1:?give a study file} out=${2:?give a folder for the results}

# Other users can reach these ports, so the cluster gets a token that only this job knows.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0

# Once on each node, on all its cores, rather than once in every worker.
srun --ntasks-per-node=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" aibt compile

head=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p)
port=$((20000 + SLURM_JOB_ID % 10000))
step=(srun --overlap --cpus-per-task="$SLURM_CPUS_PER_TASK")
start=(ray start --block --num-cpus="$SLURM_CPUS_PER_TASK")

"${step[@]}" --nodes=1 --ntasks=1 --nodelist="$head" "${start[@]}" --head --port="$port" --include-dashboard=false &
for _ in $(seq 60); do
    ray status --address="$head:$port" >/dev/null 2>&1 && break
    sleep 2
done
if ((others = SLURM_JOB_NUM_NODES - 1)); then
    "${step[@]}" --nodes="$others" --ntasks="$others" --exclude="$head" "${start[@]}" --address="$head:$port" &
fi

# Workers join the study as their nodes come up, and Slurm ends them with this script.
aibt study "$spec" --out "$out" --ray "$head:$port" --backend cuda
