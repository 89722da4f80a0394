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

exec scatsim batch "$file" --out "$out" "${@:3}"
