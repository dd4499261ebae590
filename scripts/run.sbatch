#!/bin/bash
# One run on one node. To share the regions among nodes, use `mahamari submit`.
#
#     mahamari data fetch     # once, where there is a network
#     sbatch run.sbatch seirfansy-wave1 --out runs/wave1
#
#SBATCH --job-name=mahamari
#SBATCH --cpus-per-task=8
#SBATCH --mem=8G
#SBATCH --time=2:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR2@90
# For a GPU, take one # off the next line, and add --set sampler.device=gpu to the command.
##SBATCH --gpus-per-node=1

# When time is nearly up, go back into the queue. The same command resumes.
trap 'scontrol requeue "$SLURM_JOB_ID"' USR2
mahamari run "$@" &
wait $!
