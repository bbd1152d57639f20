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
    # Where the input lies in a raw dataset's derivatives/, participants.tsv and the events are in that dataset.
    readable=$1
    if [[ $1 =~ ^(.+)/derivatives(/[^/]+){1,2}$ ]]; then
        readable=${BASH_REMATCH[1]}
    fi
    command=(apptainer run --bind "$readable:$readable:ro" --bind "$2" "$PHASESYNC_IMAGE")
fi
if [ "$3" = participant ]; then
    set -- "$@" --participant-label "$(sed -n "${SLURM_ARRAY_TASK_ID}p" "$subjects")"
fi
exec "${command[@]}" "$@"
