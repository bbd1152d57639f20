"""Run the benchmarks, and print a Markdown table."""

import argparse
import os
import platform
import shutil
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

from bids_phasesync.kernels.simd import WIDE
from bids_phasesync.resources import available_cpus

from . import api, clusters, dynamics, files, locking, nulls, people, regions, states, surfaces, timing_and_rest
from .measure import Context, remove_large_results

FULL_DISK_GB = 60
PARTS = {
    "nulls": nulls.run,
    "api": api.run,
    "regions-participants": regions.participants,
    "regions-group": regions.group,
    "first-job": regions.first_job,
    "over-time": timing_and_rest.over_time,
    "resting-dynamics": timing_and_rest.resting_dynamics,
    "scaling-regions": timing_and_rest.scaling,
    "startup": files.startup,
    "levels": files.levels,
    "scaling": files.scaling,
    "clusters": clusters.run,
    "clusters-levels": clusters.levels,
    "surfaces": surfaces.run,
    "people": people.run,
    "people-levels": people.levels,
    "dynamics": dynamics.run,
    "states": states.run,
    "locking": locking.run,
}
# What users wait for, beside the release, and the analyses of regions. Together they take under 15 minutes.
QUICK_PARTS = ["startup", "levels", "regions-group", "first-job", "over-time", "resting-dynamics", "scaling-regions"]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--size", choices=("quick", "full"), default="quick", help=f"full needs {FULL_DISK_GB} GB of disk.")
parser.add_argument("--rivals", metavar="PYTHON", help="A Python that has nltools and BrainIAK.")
parser.add_argument("--release", type=Path, metavar="DIR", help="The source tree of release 0.2.0, to time beside.")
parser.add_argument("--only", nargs="+", choices=PARTS, help="By default all, or at the quick size the main ones.")
parser.add_argument("--folder", type=Path, help="Keep the simulated data here; it takes more disk.")
values = parser.parse_args()
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed app does not compile its sources in every job
if values.size == "full" and not values.only and not values.folder:
    free = shutil.disk_usage(tempfile.gettempdir()).free / 1e9
    if free < FULL_DISK_GB:
        parser.error(f"{tempfile.gettempdir()} has {free:.0f} GB free of the {FULL_DISK_GB} needed. Set TMPDIR.")
machine = f"{platform.machine()} {'with' if WIDE else 'without'} AVX-512, {available_cpus()} cores"
print(f"{values.size} size, {machine}. 'Scaled' figures come from a subset.\n")
print("| Work | This app | Compared with | Ratio | Target |\n|---|---|---|---|---|")
with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
    folder = values.folder or Path(scratch)
    folder.mkdir(parents=True, exist_ok=True)
    for name in values.only or (PARTS if values.size == "full" else QUICK_PARTS):
        PARTS[name](Context(values.size == "full", folder, values.rivals, values.release and values.release.resolve()))
        remove_large_results(folder, with_images=not values.folder)
