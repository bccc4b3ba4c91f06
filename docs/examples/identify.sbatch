#!/bin/bash
# sbatch identify.sbatch DATA RUN.zarr [options]
# Submit it again, or let Slurm requeue it: it carries on from its last checkpoint.
#SBATCH --job-name=fastwsindy
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=4
#SBATCH --time=12:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue

export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" fastwsindy identify "$1" --out "$2" --resume "${@:3}"
