#!/bin/bash
# Fail unless two output folders hold the same results: same-results.sh A B [options of diff]
set -euo pipefail
# Equal images may compress differently, so they are compared unpacked, and the sidecars' file sizes not at all.
diff -r --exclude=docs --exclude='*.gz' --ignore-matching-lines='\.nii\.gz": [0-9]' "${@:3}" "$1" "$2"
(cd "$1" && find . -name '*.gz') | while read -r name; do
    zcmp "$1/$name" "$2/$name"
done
