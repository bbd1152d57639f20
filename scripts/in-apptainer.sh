#!/bin/bash
# Run the app in Apptainer, with every folder bound that its arguments and its dataset's links name.
#
#   in-apptainer.sh IMAGE INPUT_DIR OUTPUT_DIR LEVEL [options]
#   in-apptainer.sh IMAGE --brainlife        in a folder that holds Brainlife's config.json
#
# Folders keep their paths, and are read-only but for the output and the scratch folders, or while those do not exist, the
# folders around them. APPTAINER_BIND adds others. It needs only bash and GNU's tools.
set -eo pipefail
shopt -s nullglob
image=${1:?Give the image, then the arguments of bids-phasesync}
shift
engine=$(command -v apptainer || command -v singularity) || {
    echo "error: neither apptainer nor singularity is on PATH. Load its module, or unset PHASESYNC_IMAGE." >&2
    exit 69
}
declare -A modes seen

# The image has these folders too, and the host's must not hide them.
is_the_images() {
    [[ $1 =~ ^/(bin|dev|etc|lib|lib64|opt|proc|run|sbin|sys|var|usr(/local)?(/(bin|lib|share))?)?$ ]]
}

bind() { # PATH MODE
    local path=$1 mode=$2
    case $path in "$HOME" | /tmp | /var/tmp) mode=rw ;; esac # as Apptainer binds them
    # A subject's folder comes with the others', or a large study would need more binds than a command can hold.
    if [[ $mode == ro && $path =~ ^(/.+)/sub-[^/]+(/ses-[^/]+)?(/func|/anat)?$ ]]; then
        local dataset=${BASH_REMATCH[1]}
        is_the_images "$dataset" || [[ $dataset == /tmp || $dataset == "$HOME" ]] || path=$dataset
    fi
    [[ $path =~ ^/(dev|proc|sys|bin|sbin|lib|lib64|usr(/local)?/(s?bin|lib)|opt/(venv|kernels))(/|$) ]] && return
    is_the_images "${path:-/}" || [[ ${modes[$path]} == rw ]] || modes[$path]=$mode
}

# A file comes with its folder, which may hold its label list. That of one subject or run comes with those of the others.
bind_around() { # PATH MODE
    local folder=${1%/*} labelled='/[^/]*((sub|task|acq|ses|run)-[[:alnum:]]|([Rr]un|[Ss]es|[Ss]ession)_?[0-9]).*'
    local wider=$folder path
    [[ $2 == ro && $folder =~ $labelled ]] && wider=${folder%"${BASH_REMATCH[0]}"}
    for path in "$wider" "$folder" "$1"; do
        is_the_images "${path:-/}" || break
    done
    bind "$path" "$2"
}

# Bind what exists of a path, and each link on the way there, so that it resolves as it does on the host.
show() { # PATH [MODE]
    local rest=$1 mode=${2:-ro} at='' part hops=0
    [[ $rest == /* ]] || rest=$here/$rest
    while [ -n "$rest" ]; do
        part=${rest%%/*}
        rest=${rest#"$part"}
        rest=${rest#/}
        if [ "$part" = .. ]; then
            at=${at%/*}
        elif [[ $part == '' || $part == . ]]; then
            continue
        elif [ -L "$at/$part" ]; then
            ((++hops <= 40)) && [ -e "$at/$part" ] || return 0
            if is_the_images "${at:-/}"; then bind "$at/$part" "$mode"; else bind "$at" ro; fi
            rest=$(readlink "$at/$part")/$rest
            [[ $rest != /* ]] || at=''
        elif [ -e "$at/$part" ]; then
            at=$at/$part
        elif [ "$mode" = rw ]; then
            break # the app makes the rest
        else
            return 0
        fi
    done
    if [ -d "${at:-/}" ]; then bind "$at" "$mode"; else bind_around "$at" "$mode"; fi
}

# Show where the links in some folders lead. Those of one annex all lead to one folder.
show_links() { # FOLDER/...
    local target
    while IFS= read -rd '' target; do
        show "$target"
    done < <(
        find "$@" -mindepth 1 -maxdepth 1 -type l \( -lname '/*' -printf '%l\0' -o -printf '%h/%l\0' \) 2>/dev/null |
            sed -zE 's#(/\.git/annex/objects)/.*#\1#' | sort -zu
    )
}

strings_in() { # JSON_FILE; prints each, ended by a zero byte
    local text slash=/
    while IFS= read -r text; do
        text=${text:1:-1}
        [ -n "$text" ] || continue
        text=${text//\\\"/\"}
        [[ $text != file:* ]] || text=$(sed -E 's#^file:(//[^/]*)?##; s#%([0-9A-Fa-f]{2})#\\x\1#g' <<<"$text")
        LC_ALL=C.UTF-8 printf '%b\0' "${text//\\\//$slash}"
    done < <(grep -oE '"([^"\\]|\\.)*"' "$1")
}

# Show a dataset, and those that it was made from: around it, within it, and in its DatasetLinks.
show_dataset() { # FOLDER
    local root other
    [ -d "$1" ] && root=$(realpath -- "$1") && ! is_the_images "$root" || return 0
    show "$1"
    [ -z "${seen[$root]}" ] || return 0
    seen[$root]=1
    show_links "$root"/ "$root"/sub-*/ "$root"/sub-*/ses-*/ "$root"/sub-*/{,ses-*/}{func,anat}/
    [[ ! $root =~ ^(.+)/derivatives(/[^/]+){1,2}$ ]] || show_dataset "${BASH_REMATCH[1]}"
    for other in "$root"/{sourcedata,derivatives,atlases}/{,*/,*/fmriprep} "$root"/{rawdata,rawbids,fmriprep,../fmriprep}; do
        [[ ${other#"$root"} == */sub-*/ ]] || show_dataset "$other"
    done
    [ -r "$root/dataset_description.json" ] || return 0
    while IFS= read -rd '' other; do
        [[ $other == /* ]] || other=$root/$other
        show_dataset "$other"
    done < <(strings_in <(tr -d '\n\0' <"$root/dataset_description.json" | grep -oE '"DatasetLinks"\s*:\s*\{[^}]*'))
}

# Show whatever a word names: as it is, or as the value of --option=VALUE or NAME=VALUE.
show_named() { # WORD
    local word=$1
    while :; do
        [[ $word != \~/* ]] || word=$HOME/${word:2}
        if [ -d "$word" ]; then
            show_dataset "$word"
        elif [ -f "$word" ]; then
            show "$word"
            show_links "$(realpath -- "$(dirname -- "$word")")/"
        fi
        [[ $word == *=* ]] || return 0
        word=${word#*=}
    done
}

# Every job checks the tables that earlier results were made from. Their records give each path from the input.
show_stored_tables() {
    local path root
    while IFS= read -rd '' path; do
        [[ $path == *.* || $path == */* ]] || continue
        for root in "$input" "${!seen[@]}"; do show_named "$root/$path"; done
    done < <(strings_in <(cat /dev/null "$output"/tpl-*/{,cohort-*/}func/*_desc-runs_stats.json "$output"/logs/files.jso[n] |
        grep -E '^ *"(participants_file|regressors|events_dir|labels|Table)": "') | sort -zu)
}

here=$(pwd -P)
show "$here"
show "${TMPDIR:-/tmp}" rw
[ -z "$NUMBA_CACHE_DIR" ] || show "$NUMBA_CACHE_DIR" rw
if [ "$1" = --brainlife ]; then
    command=(python3 -I -m bids_phasesync.runners.brainlife)
    show "$here" rw
    show "${here%/*}" # the folders of the other tasks
    while IFS= read -rd '' text; do
        show_named "$text"
        # An option that takes several values has them in one text.
        [[ $text != *' '* ]] || while IFS= read -rd '' word; do
            show_named "$word"
        done < <(xargs printf '%s\0' <<<"$text" 2>/dev/null)
    done < <(strings_in config.json | sort -zu)
    while IFS= read -rd '' text; do
        [ "$text" = work_dir ] || show "$text" rw
    done < <(strings_in <(grep -oE '"work_dir"\s*:\s*"([^"\\]|\\.)+"' config.json))
elif [[ $# -lt 3 || $1 == -* || $2 == -* ]]; then
    [ $# -lt 3 ] || { echo "error: give INPUT_DIR and OUTPUT_DIR before any option." >&2 && exit 64; }
    command=(bids-phasesync "$@")
else
    input=$(realpath -m -- "$1")
    output=$(realpath -m -- "$2")
    command=(bids-phasesync "$input" "$output" "${@:3}")
    show_dataset "$input"
    show "$output" rw
    compgen -G "$input/sub-*" >/dev/null || for folder in "$input"/*/; do show_dataset "$folder"; done
    show_stored_tables
    previous=''
    for word in "${@:4}"; do
        word=${word/#--work[-_]dir=\~\//--work-dir=$HOME/}
        case $previous=$word in
        -w=* | --work[-_]dir=*) show "$word" rw ;;
        *=--work[-_]dir=*) show "${word#*=}" rw ;;
        *=-w/*) show "${word:2}" rw ;;
        *) show_named "$word" ;;
        esac
        previous=$word
    done
fi

# Outer folders go first. One that an outer bind already shows well enough is left out.
binds=()
while IFS= read -rd '' path; do
    mode=${modes[$path]} outer=${path%/*}
    while [ -n "$outer" ] && [[ ${modes[$outer]} != "$mode" && ${modes[$outer]} != rw ]]; do outer=${outer%/*}; done
    if [ -n "$outer" ]; then
        continue
    elif [[ $path == *[,:]* ]]; then # --bind would split it
        options=,ro quoted=${path//\"/\"\"}
        [ "$mode" = ro ] || options=''
        binds+=(--mount "type=bind,\"source=$quoted\",\"destination=$quoted\"$options")
    else
        binds+=(--bind "$path:$path:$mode")
    fi
done < <(printf '%s\0' "${!modes[@]}" | LC_ALL=C sort -z)

# The job's limits reach the app even where a site cleans the environment.
prefix=APPTAINERENV
[[ $engine == */apptainer ]] || prefix=SINGULARITYENV
for name in TMPDIR SLURM_CPUS_PER_TASK SLURM_CPUS_ON_NODE SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU PBS_JOBID PBS_NUM_PPN NCPUS; do
    [ -z "${!name}" ] || export "${prefix}_$name=${!name}"
done
exec "$engine" exec "${binds[@]}" --pwd "$here" "$image" "${command[@]}"
