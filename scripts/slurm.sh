#!/bin/bash
# Runs a case file or a batch under Slurm. Activate the environment that has `dfn`, and then:
#
#   sbatch --ntasks=32 scripts/slurm.sh batch.toml                one job
#   sbatch --ntasks=8 --array=1-10 scripts/slurm.sh batch.toml    ten jobs share the batch
#
# Further words go to `dfn run`. docs/clusters.md has the details.
#
#SBATCH --job-name=dfn
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=1
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -euo pipefail

if (($# == 0)); then
    echo "usage: sbatch [--array=1-N] slurm.sh CASE.toml [options of dfn run]" >&2
    exit 2
fi

job=${SLURM_JOB_ID:?submit this script with sbatch}
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    parts=${DFN_PARTS:-$SLURM_ARRAY_TASK_COUNT}
    if [[ ! $parts =~ ^[1-9][0-9]{0,8}$ ]]; then
        echo "DFN_PARTS is the number of parts of the whole batch, like 10, not '$parts'" >&2
        exit 2
    fi
    if ((SLURM_ARRAY_TASK_MAX - SLURM_ARRAY_TASK_MIN >= parts)); then
        echo "The array spans more numbers than its $parts parts, so some could run twice and" \
            "others never. Close its gaps, or set DFN_PARTS to the parts of the whole batch" >&2
        exit 2
    fi
    # By its own number alone: a task that is submitted again cannot know where its array began.
    set -- "$@" --part "$(((SLURM_ARRAY_TASK_ID + parts - 1) % parts + 1))/$parts"
fi

# Shortly before the time limit the job joins the queue again, and will go on from its checkpoints.
requeue() {
    if ((${SLURM_RESTART_COUNT:-0} < ${DFN_REQUEUES:-10})); then
        scontrol requeue "$job" || true
    fi
}
trap requeue USR1

read -ra launcher <<<"${DFN_LAUNCHER:-mpirun -n ${SLURM_NTASKS:-1}}"
"${launcher[@]}" dfn run "$@" &
run=$!
# A trap runs only while the shell waits for a background job, and cuts that wait short.
while kill -0 "$run" 2>/dev/null; do
    wait "$run" || true
done
wait "$run"
