#!/usr/bin/env bash
# Starts Ray on a Slurm allocation, runs one hiersim command on it, and stops Ray. See docs/cluster.md.
#   sbatch --nodes=2 --cpus-per-task=8 --gpus-per-node=4 jobs/slurm.sh run paths=4000000 out=runs/large
#SBATCH --ntasks-per-node=1
set -euo pipefail

# srun hands these to every node. The token lasts as long as the job, and a scheduler's TMPDIR is too long for Ray.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_TMPDIR=/tmp/ray-$SLURM_JOB_ID

# Left alone, Ray would count the whole machine and not this job's share of it.
cores=${SLURM_CPUS_PER_TASK:?give sbatch --cpus-per-task}
options=(--block --num-cpus="$cores" --num-gpus="${SLURM_GPUS_ON_NODE:-0}" --min-worker-port=0 --max-worker-port=0)
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cores))}
if ((megabytes)); then
  options+=(--memory=$((megabytes * 800000)) --object-store-memory=$((megabytes * 200000)))
fi

ip_of() { python -c 'import socket, sys; print(socket.gethostbyname(sys.argv[1]))' "$1"; }
start_on() {
  srun --nodes=1 --ntasks=1 --cpus-per-task="$cores" --nodelist="$1" \
    ray start "${options[@]}" --node-ip-address="$(ip_of "$1")" "${@:2}" &
}
await() { # the command must succeed within five minutes, and no node may stop meanwhile
  local started deadline=$((SECONDS + 300))
  started=$(jobs -p | wc -l)
  until "$@" >/dev/null 2>&1; do
    if ((SECONDS > deadline || $(jobs -pr | wc -l) < started)); then
      echo "Ray did not start; its logs are under $RAY_TMPDIR on each node" >&2
      exit 1
    fi
    sleep 1
  done
}
has_nodes() { python -c "import ray; ray.init('$address'); assert len(ray.nodes()) >= $1"; }

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + SLURM_JOB_ID % 10000)) # jobs may share a node
address=$(ip_of "${nodes[0]}"):$port
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT

start_on "${nodes[0]}" --head --port=$port --include-dashboard=false
await ray health-check --address="$address"
for node in "${nodes[@]:1}"; do start_on "$node" --address="$address"; done
await has_nodes ${#nodes[@]}
hiersim "$@" address="$address"
