#!/bin/bash
# Build the image from this clone, run both levels by every route, and compare the results with a native run.
#
# IMAGE names one that is already built. BOOTSTRAP, BASE_IMAGE and FETCH_ATLASES go to the definition, and BUILD_FLAGS to
# the build. TEST_DIR is where the data go. If Apptainer binds that by itself, its default binds are turned off.
set -euo pipefail
cd "$(dirname "$0")/.."
clone=$PWD
if ! command -v apptainer >/dev/null; then
    cat >&2 <<END
make apptainer-test needs Apptainer 1.2 or later on PATH, and user namespaces, but neither root nor Docker. Load your
cluster's module, or install it with: micromamba create -p ~/apptainer -c conda-forge apptainer
The build also needs the base image, or an unpacked local one: BOOTSTRAP=localimage BASE_IMAGE=FOLDER.
END
    exit 69
fi
work=$(realpath "$(mktemp -d -p "${TEST_DIR:-${TMPDIR:-/tmp}}")")
started=()
clean() {
    [ ${#started[@]} -eq 0 ] || kill "${started[@]}" 2>/dev/null || true
    wait
    chmod -R u+w "$work"
    rm -rf "$work"
}
trap clean EXIT

image=${IMAGE:-$clone/build/bids_phasesync.sif}
if [ -z "${IMAGE:-}" ]; then
    mkdir -p build
    read -ra flags <<<"${BUILD_FLAGS:-}"
    for name in BOOTSTRAP BASE_IMAGE FETCH_ATLASES; do
        [ -z "${!name:-}" ] || flags+=(--build-arg "$name=${!name}")
    done
    apptainer build --force "${flags[@]}" "$image" apptainer.def
fi
image=$(realpath "$image")
export APPTAINER_QUIET=true
if ! apptainer exec "$image" true 2>/dev/null; then
    echo "The image cannot be mounted here, as without access to /dev/fuse, so an unpacked copy is run."
    apptainer -q build --sandbox "$work/image" "$image"
    image=$work/image
fi

data=$work/data
mkdir -p "$data/scratch" "$data/job"
python3 scripts/cluster_study.py "$data"
input="$data/my study/derivatives/fmriprep"
options=(--atlas "$data/atlases/atlas-Lab_dseg.nii.gz" --design age --clusters --n-permutations 99 -q)
for level in participant group; do
    bids-phasesync "$input" "$data/native" "$level" "${options[@]}"
done

cd "$data/job"
if apptainer exec "$image" test -e "$input"; then
    export APPTAINER_NO_MOUNT=tmp,home,cwd
fi
apptainer exec "$image" test ! -e "$input"
# A host's Python path, with a NumPy that would stop the app.
echo 'raise SystemExit("The container imported from the host.")' >"$data/job/numpy.py"
export PYTHONPATH=$data/job PHASESYNC_IMAGE=$image NUMBA_DEBUG_CACHE=1 TMPDIR=$data/scratch
check() { # ROUTE OUTPUT_DIR [options of diff]; reads the jobs' output
    echo -n "$1: "
    "$clone/scripts/none-compiled.sh"
    "$clone/scripts/same-results.sh" "$data/native" "${@:2}"
    test -s "$2/docs/group.html"
    echo "$1: the results equal the native ones."
}

said=$(apptainer run "$image" "$input" out participant 2>&1) && exit 1
grep -- "may not be mounted. Add --bind" <<<"$said"

mkdir "$data/direct"
binds=(--bind "$data/my study:$data/my study:ro" --bind "$data/archive,$data/atlases,$data/direct,$TMPDIR,$PWD")
for level in participant group; do
    apptainer run "${binds[@]}" "$image" "$input" "$data/direct" "$level" "${options[@]}"
done | check "apptainer run" "$data/direct"

find "$input" -maxdepth 1 -name 'sub-*' -printf '%f\n' | sort >subjects.txt
job=("$clone/examples/slurm/job.sbatch" subjects.txt "$input" "$data/slurm/out")
mkdir -p "$data/slurm/out"
{
    for task in $(seq "$(wc -l <subjects.txt)"); do
        SLURM_ARRAY_TASK_ID=$task "${job[@]}" participant "${options[@]}" --work-dir "$data/scratch/work"
    done
    "${job[@]}" group "${options[@]}"
} | check job.sbatch "$data/slurm/out"
SLURM_CPUS_PER_TASK=1 SLURM_MEM_PER_NODE=600 APPTAINER_CLEANENV=1 "${job[@]}" group "${options[@]}" --dry-run |
    grep "up to about [1-6][0-9][0-9] MB on 1 threads"

# Brainlife's job folder is a clone, whose code must not take the image's place. Its inputs have other paths.
cd "$data/brainlife/task"
mkdir bids_phasesync
echo 'raise SystemExit("The container imported the clone.")' >bids_phasesync/__init__.py
"$clone/main" 2>"$work/brainlife.log" | check Brainlife output --exclude='*.json' ||
    { cat "$work/brainlife.log" && exit 1; }

cd "$data/job"
dask=(apptainer exec "${binds[@]}" "$image" dask)
"${dask[@]}" scheduler --host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0 \
    --scheduler-file scheduler.json 2>"$work/scheduler.log" &
started+=($!)
"${dask[@]}" worker --host 127.0.0.1 --no-dashboard --nthreads 1 --scheduler-file scheduler.json \
    --preload 'import sys; sys.stdout.reconfigure(line_buffering=True)' \
    >"$work/worker.out" 2>"$work/worker.log" &
started+=($!)
for _ in $(seq 60); do
    grep -q "Registered to" "$work/worker.log" && break
    sleep 1
done
grep -q "Registered to" "$work/worker.log" || { cat "$work/scheduler.log" "$work/worker.log" && exit 1; }
address=$(grep -om 1 'tcp://127[0-9.:]*' scheduler.json)
rm -r "$data"/direct/tpl-*
apptainer run "${binds[@]}" "$image" "$input" "$data/direct" group "${options[@]}" --dask-scheduler "$address" >/dev/null
check "A Dask worker" "$data/direct" <"$work/worker.out"
