"""Write a small simulated study that is spread over folders, as on a cluster: python cluster_study.py DIR.

my study/                       the raw dataset, which alone has participants.tsv and the events
my study/derivatives/fmriprep   the input; one subject's folder is a link into archive/
atlases/                        a user's atlas, with its list of labels
brainlife/                      a task folder for each subject, and one with config.json
"""

import json
import shutil
import sys
from pathlib import Path

import nibabel as nib
import numpy as np

from bids_phasesync.io.spaces import Grid
from bids_phasesync.simulate import study
from bids_phasesync.simulate.noise import autocorrelated

N_PEOPLE = 8
GRID = Grid((6, 5, 4), np.diag([6.0, 6, 6, 1]), 4)
BRAINLIFE_FILES = {"bold": "*_bold.nii.gz", "mask": "*_mask.nii.gz", "regressors": "*_timeseries.tsv", "events": ""}


def write_dataset(raw: Path, archive: Path) -> Path:
    root, rng = raw / "derivatives/fmriprep", np.random.default_rng(0)
    study.describe(root, 20 + 5 * np.arange(N_PEOPLE))
    for table in root.glob("*.tsv"):
        table.rename(raw / table.name)
    shared = autocorrelated(rng, (study.N_FRAMES, 1)) * (np.arange(GRID.size) < 40)
    for number in range(1, N_PEOPLE + 1):
        stem = root / f"sub-{number:02d}/func/sub-{number:02d}_task-film_run-1"
        study.write_run(stem, GRID, np.ones(GRID.size, bool), shared * number / 4, rng)
    archive.mkdir()
    (root / "sub-01").symlink_to(shutil.move(root / "sub-01", archive))
    return root


def write_atlas(folder: Path) -> Path:
    folder.mkdir()
    labels = np.broadcast_to(np.arange(1, 7, dtype=np.int16)[:, None, None], GRID.shape)
    nib.Nifti1Image(labels, GRID.affine).to_filename(folder / "atlas-Lab_dseg.nii.gz")
    (folder / "atlas-Lab_dseg.tsv").write_text("index\tname\n" + "".join(f"{i}\tslab{i}\n" for i in range(1, 7)))
    return folder / "atlas-Lab_dseg.nii.gz"


def write_brainlife(folder: Path, raw: Path, root: Path, atlas: Path) -> None:
    config = {"atlas": [str(atlas)], "design": "age", "participants_file": str(raw / "participants.tsv")}
    config |= {"clusters": True, "n_permutations": 99, "_inputs": []}
    for subject in sorted(root.glob("sub-*")):
        (folder / subject.name).mkdir(parents=True)
        meta = {"subject": subject.name[4:], "task": "film", "run": "1", "RepetitionTime": study.TR}
        for key, pattern in BRAINLIFE_FILES.items():
            source = next(subject.glob(f"func/{pattern}")) if pattern else raw / "task-film_run-1_events.tsv"
            name = key + "".join(source.suffixes)
            shutil.copy(source, folder / subject.name / name)
            config.setdefault(key, []).append(f"../{subject.name}/{name}")
            config["_inputs"].append({"id": key, "keys": [key], "meta": meta, "tags": [f"space-{study.SPACE}"]})
    (folder / "task").mkdir()
    (folder / "task/config.json").write_text(json.dumps(config, indent=2))


if __name__ == "__main__":
    base = Path(sys.argv[1]).resolve()
    root = write_dataset(base / "my study", base / "archive")
    write_brainlife(base / "brainlife", base / "my study", root, write_atlas(base / "atlases"))
