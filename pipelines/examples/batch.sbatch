#!/usr/bin/env bash
# A batch on the cores of one node:  sbatch batch.sbatch FILE.toml DIR [OPTION...]
# Submit it with scatsim on the PATH. Submitted again, or requeued, it resumes.
# If the file's cluster is "slurm", this job only drives: add --cpus-per-task=2 to sbatch.
#SBATCH --job-name=scatsim-batch
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

file="${1:?name a batch file}"
out="${2:?name a folder for its products}"

# numba's cache is unsafe on a shared file system.
export NUMBA_CACHE_DIR="${TMPDIR:-/tmp}/scatsim-numba-$(id -u)"
mkdir -p -m 700 "$NUMBA_CACHE_DIR"
[ -O "$NUMBA_CACHE_DIR" ] || NUMBA_CACHE_DIR="$(mktemp -d)"

exec scatsim batch "$file" --out "$out" "${@:3}"
