#!/bin/bash
# Read the output of jobs that ran with NUMBA_DEBUG_CACHE=1, and fail unless they loaded kernels and compiled none.
set -euo pipefail
said=$(cat)
if grep 'data saved' <<<"$said" || ! grep -q 'data loaded' <<<"$said"; then
    echo "error: the image's compiled kernels were not used for everything." >&2
    exit 1
fi
echo "$(grep -c 'data loaded' <<<"$said") kernels were loaded, and none compiled."
