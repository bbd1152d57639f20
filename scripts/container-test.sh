#!/bin/bash
# Build the image, run both levels in it as a cluster would, and compare the results with a native run.
#
#   scripts/container-test.sh [INPUT_DIR [options]]      default: the demo's study, with a design and clusters
#
# ENGINE is docker or podman. BASE_IMAGE names a local base. BUILD_FLAGS are added to the build. Files that
# the options name must lie in the folder around INPUT_DIR, which is mounted at its own path.
set -euo pipefail
cd "$(dirname "$0")/.."
engine=${ENGINE:-$(command -v podman || echo docker)}
if ! "$engine" info >/dev/null 2>&1; then
    cat >&2 <<END
make container-test needs Docker or Podman, and '$engine info' failed. On Debian or Ubuntu, install one with
'sudo apt-get install podman' or 'sudo apt-get install docker.io'. Docker's daemon must be running, and you must be in its
group. The build also needs the base image, or a local one in BASE_IMAGE.
END
    exit 69
fi
image=bids_phasesync:$(bids-phasesync --version | cut -d' ' -f2)
read -ra flags <<<"${BUILD_FLAGS:-}"
"$engine" build --tag "$image" --build-arg "FETCH_ATLASES=${FETCH_ATLASES:-1}" \
    ${BASE_IMAGE:+--build-arg "BASE_IMAGE=$BASE_IMAGE"} "${flags[@]}" .

# If the host overrides OpenBLAS's choice of code, the container must do so too, or the last digits differ.
locked=(--rm --network none --read-only --user 54321:54321 --env OPENBLAS_CORETYPE)
case $engine in *podman) locked+=(--passwd=false --read-only-tmpfs=false) ;; esac
work=$(mktemp -d)
chmod 755 "$work"
mkdir -m 777 "$work/container"
clean() {
    # The results belong to the container's user, so that user removes them.
    "$engine" run "${locked[@]}" -v "$work/container:/out" --entrypoint find "$image" /out -mindepth 1 -delete
    rm -rf "$work"
}
trap clean EXIT

input=$(realpath "${1:-$work/fmriprep}")
options=("${@:2}")
if [ $# -eq 0 ]; then
    options=(--atlas dosenbach160 --sphere-radius 6 --join-runs --design age --clusters --n-permutations 199)
    python3 -c "import pathlib, sys; from bids_phasesync.simulate.study import write_study as w; w(pathlib.Path(sys.argv[1]))" "$input"
fi
for level in participant group; do
    bids-phasesync "$input" "$work/native" "$level" -q "${options[@]}"
    "$engine" run "${locked[@]}" -v "$(dirname "$input"):$(dirname "$input"):ro" -v "$work/container:/out" \
        "$image" "$input" /out "$level" -q "${options[@]}"
done
scripts/same-results.sh "$work/native" "$work/container"
test -s "$work/container/docs/group.html"
# The image's kernels must be used: numba says what it loads and what it has to compile.
cache=$("$engine" run "${locked[@]}" -v "$(dirname "$input"):$(dirname "$input"):ro" -v "$work/container:/out" \
    --env NUMBA_DEBUG_CACHE=1 "$image" "$input" /out group -q "${options[@]}" --overwrite --no-reports)
scripts/none-compiled.sh <<<"$cache"
echo "The container's results equal the native ones."
"$engine" images "$image"
