#!/bin/bash
#SBATCH --job-name=phasesync
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=00:30:00
# One job of submit.sh: SUBJECT_LIST INPUT_DIR OUTPUT_DIR LEVEL [options]. The app reads its CPUs and memory from Slurm.
set -euo pipefail
subjects=$1
shift

command=(bids-phasesync)
if [ -n "${PHASESYNC_IMAGE:-}" ]; then
    # Slurm runs a copy of this file, but knows where it came from.
    scripts=${PHASESYNC_SCRIPTS:-$(dirname "$0")/../../scripts}
    if [ ! -e "$scripts/in-apptainer.sh" ] && [ -n "${SLURM_JOB_ID:-}" ]; then
        original=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=//p' | head -n 1)
        scripts=${original%/examples/slurm/*}/scripts
    fi
    if [ ! -e "$scripts/in-apptainer.sh" ]; then
        echo "error: in-apptainer.sh was not found. Set PHASESYNC_SCRIPTS to the folder scripts/ of the app's clone." >&2
        exit 66
    fi
    command=("$scripts/in-apptainer.sh" "$PHASESYNC_IMAGE")
fi
if [ "$3" = participant ]; then
    set -- "$@" --participant-label "$(sed -n "${SLURM_ARRAY_TASK_ID}p" "$subjects")"
fi
exec "${command[@]}" "$@"
