#!/usr/bin/env bash
#SBATCH --job-name=arbores-ts
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Runs `arbores-ts sample` with the arguments given, over as many time limits as it takes:
#
#     sbatch mpi/slurm.sbatch chr*.vcf.gz --out genome \
#         --mutation-rate 1.25e-8 --recombination-rate 1e-8
#
# Five minutes before the limit Slurm signals the ranks, which save a checkpoint and exit with
# status 75. After a node failure or pre-emption Slurm requeues the job itself.

# Load the site's MPI and your environment here, unless the submitting shell has them:
# module load openmpi
# source ~/arbores-env/bin/activate

# If srun cannot start your MPI, add --mpi=pmix or --mpi=pmi2 (see `srun --mpi=list`).
# --wait ends the job if a rank dies. --kill-on-bad-exit would too, but it also kills the ranks that
# are slowest to exit with status 75, and srun then reports the kill instead.
# srun does not inherit --cpus-per-task from sbatch.
srun -c "${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=0 --wait=60 arbores-ts sample "$@" --resume
status=$?
if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
