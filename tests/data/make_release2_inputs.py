"""Write release2-inputs.tar.gz: simulated inputs, each with what release 0.2.0 made of it.

Run this with that release installed, and with tests/ on PYTHONPATH.
"""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from input_studies import OPTIONS, add_table, fill_templateflow, put
from studies import LABELS, SPACE, Study, confounds_table, save, simulate

from bids_phasesync.version import RUN_REVISION

assert RUN_REVISION == 2
base = Path(tempfile.mkdtemp())
os.environ["TEMPLATEFLOW_HOME"] = str(base / "templateflow")
fill_templateflow(base / "templateflow")
SUBJECTS = ("01", "02")
NETWORKS = pd.DataFrame({"index": [1, 2, 3, 7], "name": list("ABCD"), "network": ["Vis", "Vis", "Cont", "Cont"]})


def finish(study, *levels):
    study.run(*levels or ["participant"], **OPTIONS[study.base.name](study))
    description = study.out / "dataset_description.json"
    description.write_text(description.read_text().replace(study.root.as_uri(), "file:///data"))


def images(name, group=None, **details):
    return Study(base / name).fill(simulate(2, 64) if group is None else group, confounds=False, **details)


def tables(name, names="ABCD", **details):
    study = Study(base / name)
    for subject, rows in zip(SUBJECTS, simulate(2, 64, len(names)).round(1), strict=True):
        add_table(study, subject, rows, names, **details)
    return study


study = images("schaefer", simulate(3, 64))
study.defaults["metrics"] = "ips"
finish(study, "participant", "group")

# Numbered series, of which only the parcels that the simulated image has are not flat.
study = Study(base / "labels")
for subject, rows in zip(SUBJECTS, simulate(2, 64, 100).round(1), strict=True):
    rows[:, np.r_[2:21, 23:100]] = 0
    add_table(study, subject, rows, range(1, 101), space=f"space-{SPACE}")
study.defaults["metrics"] = "ips"
finish(study, "participant", "group")

study = images("capitals")
save(study.base / "Lab.nii.gz", LABELS)
put(study.base / "Lab.TSV", NETWORKS)
finish(study)

# The last four grayordinates of sub-02 lie outside the field of view.
group = simulate(2, 64)
group[1, :, 20:] = 1e-3 * np.abs(group[1, :, 20:] - 100)
finish(images("unscanned", group, kind="cifti"))

# Only the sidecar of sub-02's volume has the StartTime.
study = images("start", kind="cifti")
put(f"{study.stem('02')}_space-{SPACE}_desc-preproc_bold.json", {"RepetitionTime": 2.0, "StartTime": 0.97})
finish(study)

finish(tables("hashed", [f"{name}_hash-0a1b2c3d" for name in "ABCD"], source="hash-0a1b2c3d_task-film"))

study = tables("cohort", space="space-MNIInfant_cohort-1")
put(study.root / "sourcedata/atlases/tpl-MNIInfant/cohort-1/tpl-MNIInfant_cohort-1_atlas-Lab_dseg.tsv", NETWORKS)
finish(study)

# XCP-D removed two volumes of sub-02, and none of sub-01.
study = tables("nested")
for subject, length in zip(SUBJECTS, (64, 66), strict=True):
    name = f"sourcedata/fmriprep/sub-{subject}/func/sub-{subject}_task-film_desc-confounds_timeseries.tsv"
    put(study.root / name, confounds_table(length, dummy_scans=length - 64).filter(regex="csf|non_steady"))
finish(study)

# No correction touches these two.
study = images("volumes").events([(onset, 3, "a") for onset in (7, 21, 44, 52, 80, 97, 111)])
save(study.base / "Lab.nii.gz", LABELS)
put(study.base / "Lab.tsv", NETWORKS)
finish(study)

study = tables("tables")
put(study.base / "labels.tsv", NETWORKS.assign(x=1, y=2, z=3))
finish(study)

shutil.make_archive(str(Path(__file__).with_name("release2-inputs")), "gztar", base, owner="root", group="root")
