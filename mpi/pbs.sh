#!/usr/bin/env bash
#PBS -N arbores-ts
#PBS -l select=2:ncpus=32:mpiprocs=32:mem=64gb
#PBS -l walltime=04:00:00
#PBS -j oe
#PBS -r y
#PBS -V
#
# Copy this file to your working folder, edit the three settings below, and run `qsub pbs.sh`.
# PBS gives no portable warning of the time limit, so the script signals the ranks itself. They
# save a checkpoint and exit with status 75, and the script is submitted again.

cd "$PBS_O_WORKDIR" || exit # first, so that a pattern such as chr*.vcf.gz finds its files

script=pbs.sh
seconds=14100 # five minutes less than the walltime
arguments=(chr{1..22}.vcf.gz --out genome --mutation-rate 1.25e-8 --recombination-rate 1e-8)

# Load the site's MPI and your environment here, unless the submitting shell has them:
# module load openmpi
# source ~/arbores-env/bin/activate

timeout --foreground --preserve-status --signal=USR1 "$seconds" \
    mpiexec arbores-ts sample "${arguments[@]}" --resume
status=$?
if [ "$status" -eq 75 ]; then
    qsub "$script"
fi
exit "$status"
