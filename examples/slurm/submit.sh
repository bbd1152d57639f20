#!/bin/bash
# Submit one participant job per subject, and a group job that waits for them all.
#
#   examples/slurm/submit.sh FMRIPREP_DIR OUTPUT_DIR [options of bids-phasesync]
#
# Set PHASESYNC_IMAGE to a .sif file to run in Apptainer. sbatch takes the partition, account and so on from
# SBATCH_PARTITION, SBATCH_ACCOUNT and the like.
set -euo pipefail
input=$(realpath "${1:?Give the fMRIPrep folder}")
output=$(realpath -m "${2:?Give the output folder}")
shift 2
job=$(dirname "$(realpath "$0")")/job.sbatch
export PHASESYNC_SCRIPTS=${PHASESYNC_SCRIPTS:-$(dirname "$job")/../../scripts}

mkdir -p "$output/logs"
# The jobs read this list, so subjects added to the input later cannot renumber them.
subjects=$(mktemp "$output/logs/subjects-XXXXXX.txt")
find "$input" -mindepth 1 -maxdepth 1 -name 'sub-*' -xtype d -printf '%f\n' | sort >"$subjects"
if [ ! -s "$subjects" ]; then
    echo "$input has no sub-* folders. Give the fMRIPrep folder itself." >&2
    exit 16
fi

array=$(sbatch --parsable --array="1-$(wc -l <"$subjects")" --output="$output/logs/participant-%A-%a.log" \
    "$job" "$subjects" "$input" "$output" participant "$@")
group=$(sbatch --parsable --dependency="afterok:${array%%;*}" --kill-on-invalid-dep=yes \
    --cpus-per-task="${GROUP_CPUS:-2}" --time="${GROUP_TIME:-02:00:00}" --output="$output/logs/group-%j.log" \
    "$job" "$subjects" "$input" "$output" group "$@")
echo "Participant array $array, then group job $group"
