#!/bin/bash
# One run as a plain Slurm job, which resumes after a time-out or a pre-emption:
#   sbatch --partition=gpu scripts/train.sbatch runs/best objective=calibrated
# The first argument is the run's folder; the rest are settings. Set PYTHON to use an
# interpreter other than .venv/bin/python.
#SBATCH --job-name=copula-vae
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=4
#SBATCH --gpus-per-node=1
#SBATCH --mem=8G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

folder=${1:?"usage: sbatch train.sbatch FOLDER [KEY=VALUE ...]"}
shift
export OMP_NUM_THREADS=${OMP_NUM_THREADS:-${SLURM_CPUS_PER_TASK:-1}}
"${PYTHON:-.venv/bin/python}" -m copula_vae.train "hydra.run.dir=$folder" "$@" &
job=$!

# USR1 warns of the time limit. TERM is a pre-emption, which Slurm requeues, or an scancel.
trap 'out_of_time=1; kill -TERM $job' USR1
trap 'kill -TERM $job' TERM

# A signal ends `wait` early, while the job is still saving its checkpoint.
while kill -0 $job 2>/dev/null; do wait $job; done
wait $job
status=$?
if [[ -n $out_of_time && $status -eq 143 ]]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
