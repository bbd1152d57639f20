"""Simulated inputs as other programs lay them out, and the studies of data/release2-inputs.tar.gz."""

import io
import json
import tarfile
import zipfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from studies import RAW, SHAPE, SPACE, Study, save

# Of 100 parcels, the first keeps its name, and the authors renamed the others. These are their own examples.
PARCELS = {
    1: ("7Networks_LH_Vis_1", "7Networks_LH_Vis_1"),
    22: ("7Networks_LH_DorsAttn_FEF_1", "7Networks_LH_DorsAttn_PrCv_1"),
    23: ("7Networks_LH_DorsAttn_FEF_2", "7Networks_LH_DorsAttn_FEF_1"),
}


def put(path, content):
    """Write text, a dictionary as JSON, or a data frame as a table."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(sep="\t", index=False, na_rep="n/a")
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def shipped(name):
    with zipfile.ZipFile(Path(find_spec("templateflow").origin).parent / "conf/templateflow-skel.zip") as archive:
        return pd.read_csv(io.BytesIO(archive.read(name)), sep="\t")


def withdrawn_table(count=100, networks=7):
    return shipped(f"tpl-{SPACE}/tpl-{SPACE}_atlas-Schaefer2018_desc-{count}Parcels{networks}Networks_dseg.tsv")


def corrected_names(count=100, networks=7):
    names = shipped(f"tpl-fsaverage/tpl-fsaverage_atlas-Schaefer2018_seg-{networks}n_scale-{count}_dseg.tsv")["name"]
    return [name for name in names if name.startswith(f"{networks}Networks")]


def fill_templateflow(folder, count=100, networks=7):
    """Write TemplateFlow's own table, and a simulated image whose four slabs are parcels 1, 2, 22 and 23."""
    stem = f"{folder}/tpl-{SPACE}/tpl-{SPACE}%s_atlas-Schaefer2018_desc-{count}Parcels{networks}Networks_dseg"
    put(stem % "" + ".tsv", withdrawn_table(count, networks))
    labels = np.broadcast_to(np.array([1, 2, 22, 23], np.int16)[:, None, None], SHAPE)
    return save(Path(stem % "_res-01" + ".nii.gz"), labels)


def add_table(study, subject, rows, names, source="task-film", space="space-fsLR", **fields):
    """Write a run's region series under XCP-D's names."""
    name = f"{study.stem(subject, source)}_{space}_atlas-Lab_stat-mean_timeseries"
    put(f"{name}.json", {"RepetitionTime": 2.0, "SamplingFrequency": "TR", **fields})
    study.defaults.pop("atlas", None)
    return put(f"{name}.tsv", pd.DataFrame(rows, columns=list(names)))


# The options with which release 0.2.0 analysed each study.
OPTIONS = {
    "schaefer": lambda study: {**RAW, "atlas": "schaefer100"},
    "labels": lambda study: {"atlas": None, "labels": "schaefer100"},
    "capitals": lambda study: {**RAW, "atlas": study.base / "Lab.nii.gz"},
    "unscanned": lambda study: RAW,
    "start": lambda study: RAW,
    "hashed": lambda study: {"atlas": None},
    "cohort": lambda study: {"atlas": None},
    "nested": lambda study: {"atlas": None},
    "volumes": lambda study: {**RAW, "atlas": study.base / "Lab.nii.gz", "seed": "v1=0,0,0", "task_locking": True},
    "tables": lambda study: {"atlas": None, "labels": study.base / "labels.tsv"},
}


def of_release_2(name, folder, monkeypatch):
    """Unpack a study that release 0.2.0 analysed, with its options as the defaults."""
    with tarfile.open(Path(__file__).parent / "data/release2-inputs.tar.gz") as archive:
        wanted = [item for item in archive if item.name.startswith((f"./{name}", "./templateflow"))]
        archive.extractall(folder, wanted, filter="data")
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(folder / "templateflow"))
    study = Study(folder / name)
    study.defaults |= OPTIONS[name](study)
    return study
