"""What a user of a container needs to be told: it sees only the folders that are mounted in it."""

import os
import re
import shlex
from pathlib import Path

from .errors import MissingInputError, PhaseSyncError

_SIGNS = {"Apptainer": ".singularity.d", "Podman": "run/.containerenv", "Docker": ".dockerenv"}
_AS_THIS_USER = {
    "Docker": ', and add --user "$(id -u):$(id -g)"',
    "Podman": ', and add --userns keep-id --user "$(id -u):$(id -g)"',
}
_MOUNTED = "may not be mounted"


def engine(root: Path = Path("/")) -> str | None:
    """Return the container engine that this process runs in, if any."""
    if os.environ.get("APPTAINER_CONTAINER") or os.environ.get("SINGULARITY_CONTAINER"):
        return "Apptainer"
    return next((name for name, sign in _SIGNS.items() if (root / sign).exists()), None)


def mount_advice(folder: Path | None = None, writable: bool = False) -> str:
    """Return a further line for an error about a path in this folder; outside a container, nothing."""
    if not (name := engine()):
        return ""
    inside = os.path.abspath(folder) if folder else "FOLDER"
    mount = shlex.quote(f"{inside}:{inside}" + ":ro" * (not writable))
    flag = f"{'--bind' if name == 'Apptainer' else '-v'} {mount}"
    if ":" in inside or ("," in inside and name == "Apptainer"):  # which those flags would split
        flag = "--mount " + shlex.quote(f'type=bind,"source={inside}","destination={inside}"' + ",ro" * (not writable))
    advice = (
        f"\nThe app is running in {name}, where that path {_MOUNTED}. Add {flag} before the image's name; the first "
        "path there is the folder's on your machine."
        + " A script that starts Apptainer takes such binds from APPTAINER_BIND."
        * (name == "Apptainer")
    )
    return advice + f" Create the folder first{_AS_THIS_USER.get(name, '')}." * writable


def advise_on_mounts(error: PhaseSyncError) -> None:
    """Add general advice to an error about something missing, unless it has advice for its own path."""
    if type(error) is MissingInputError and _MOUNTED not in str(error):
        error.args = (f"{error}{mount_advice()}",)


def warning_of_lost_results(output: Path, root: Path = Path("/")) -> str | None:
    """Warn of an output folder in the app's own container, which Docker and Podman discard with all its files."""
    if not os.environ.get("PHASESYNC_KERNELS") or engine(root) not in ("Docker", "Podman"):
        return None
    lines = (root / "proc/self/mounts").read_text().splitlines()
    points = {re.sub(r"\\(\d{3})", lambda code: chr(int(code[1], 8)), line.split()[1]) for line in lines} - {"/"}
    if any(output.is_relative_to(point) for point in points):
        return None
    return f"{output} is in no mounted folder, so the results will vanish with the container. Mount it with -v."
