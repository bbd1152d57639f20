"""Small simulated datasets on disk, and readers of the app's results."""

import gzip
import hashlib
import io
import json
import re
import subprocess
import tarfile
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pandas as pd

import bids_phasesync as ps
from bids_phasesync.cli import main
from bids_phasesync.io.read.confounds import MOTION, MOTION_24
from bids_phasesync.simulate.noise import autocorrelated, wandering_wave

SPACE = "MNI152NLin2009cAsym"
SHAPE = (4, 3, 2)
AFFINE = np.diag([4.0, 4.0, 4.0, 1.0])
# Four parcels of six voxels, with a gap in their numbers.
LABELS = np.broadcast_to(np.array([1, 2, 3, 7])[:, None, None], SHAPE).astype(np.int16)
VALID = slice(17, 103)


def simulate(n_subjects=4, n_frames=120, n_features=24, seed=0, shared=6, tr=2.0):
    """(subjects, time, features); the first `shared` features hold a common signal."""
    rng = np.random.default_rng(seed)
    series = autocorrelated(rng, (n_subjects, n_frames, n_features))
    series[:, :, :shared] += 2 * wandering_wave(rng, tr * np.arange(n_frames))[:, None]
    return (100 + series).astype(np.float32)


def confounds_table(n_frames, seed=0, dummy_scans=0):
    rng = np.random.default_rng(seed)
    names = [*MOTION_24, "white_matter", "csf", "global_signal", "a_comp_cor_00", "a_comp_cor_01", "pulse"]
    table = pd.DataFrame(rng.standard_normal((n_frames, len(names))), columns=names)
    table["cosine00"] = np.cos(np.pi * (np.arange(n_frames) + 0.5) / n_frames)
    table["framewise_displacement"] = np.where(np.isin(np.arange(n_frames), [40, 41, 70]), 0.9, 0.1)
    table.loc[0, ["framewise_displacement", *(f"{name}_derivative1" for name in MOTION)]] = np.nan
    for frame in range(dummy_scans):
        table[f"non_steady_state_outlier{frame:02d}"] = (np.arange(n_frames) == frame).astype(int)
    return table


def save(path, data, affine=AFFINE, tr=None):
    image = nib.Nifti1Image(data, affine)
    if tr:
        image.header["pixdim"][4] = tr
    image.to_filename(path)
    return path


def save_gifti(path, frames, **details):
    arrays = [nib.gifti.GiftiDataArray(np.asarray(frame, "f4"), "time series", **details) for frame in frames]
    nib.GiftiImage(darrays=arrays).to_filename(path)
    return path


def save_mesh(path, points, faces):
    path.parent.mkdir(parents=True, exist_ok=True)
    arrays = [(np.asarray(points, "f4"), "pointset"), (np.asarray(faces, "i4"), "triangle")]
    nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(*array) for array in arrays]).to_filename(path)
    return path


def flat_mesh(side, step=2.0):
    """A square of `side` x `side` vertices in the plane x = 0."""
    y, z = np.divmod(np.arange(side * side), side)
    corner = np.flatnonzero((y < side - 1) & (z < side - 1))[:, None]
    faces = np.vstack([corner + np.array([0, 1, side]), corner + np.array([1, side + 1, side])])
    return np.column_stack([0 * y, step * y, step * z]), faces


def brain_axis(n):
    return nib.cifti2.BrainModelAxis.from_surface(np.arange(n) + 2, n + 5, "CortexLeft")


@dataclass
class Study:
    """A dataset under construction, with its output folder beside it."""

    base: Path
    defaults: dict = field(default_factory=lambda: {"atlas": "none", "n_permutations": 39})

    @property
    def root(self):
        return self.base / "in"

    @property
    def out(self):
        return self.base / "out"

    def stem(self, subject, source="task-film"):
        session = [part for part in source.split("_") if part.startswith("ses-")]
        folder = self.root.joinpath(f"sub-{subject}", *session, "func")
        folder.mkdir(parents=True, exist_ok=True)
        return f"{folder}/sub-{subject}_{source}"

    def add(
        self,
        subject,
        series,
        source="task-film",
        space=f"space-{SPACE}",
        kind="nifti",
        sidecar=None,
        confounds=None,
        mask=None,
        extension=".nii.gz",
        shape=SHAPE,
    ):
        """Write one run from (time, features), and return its data file."""
        stem, sidecar = self.stem(subject, source), {"RepetitionTime": 2.0, **(sidecar or {})}
        if kind == "nifti":
            name = f"{stem}_{space}_desc-preproc_bold"
            path = save(Path(name + extension), series.T.reshape(*shape, -1), tr=sidecar["RepetitionTime"])
            save(f"{stem}_{space}_desc-brain_mask{extension}", np.ones(shape, np.uint8) if mask is None else mask)
        elif kind == "gifti":
            for side, half in zip("RL", np.array_split(series, 2, axis=1)[::-1], strict=True):
                name = f"{stem}_hemi-{side}_{space}_bold"
                path = save_gifti(Path(f"{name}.func.gii"), half)
                Path(f"{name}.json").write_text(json.dumps(sidecar))
        elif kind == "cifti":
            name = f"{stem}_space-fsLR_den-91k_bold"
            path, axes = (
                Path(f"{name}.dtseries.nii"),
                (nib.cifti2.SeriesAxis(0, 2, len(series)), brain_axis(series.shape[1])),
            )
            nib.Cifti2Image(series, axes).to_filename(path)
        else:
            name = f"{stem}_{space}_seg-Lab_stat-mean_timeseries"
            path = Path(f"{name}.tsv")
            text, header = io.StringIO(), "\t".join(f"r{column}" for column in range(np.shape(series)[1]))
            np.savetxt(text, series, "%.9g", "\t", header=header, comments="")
            path.write_text(text.getvalue().replace("nan", "n/a"))
        Path(f"{name}.json").write_text(json.dumps(sidecar))
        if confounds is not False and kind != "regions":
            table = confounds_table(len(series), sum(map(ord, subject))) if confounds is None else confounds
            table.to_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a")
            components = {"a_comp_cor_00": {"Mask": "combined"}, "a_comp_cor_01": {"Mask": "WM"}}
            Path(f"{stem}_desc-confounds_timeseries.json").write_text(json.dumps(components))
        if kind == "regions":
            self.defaults.pop("atlas", None)
        return path

    def fill(self, group=None, **details):
        self.series = simulate() if group is None else group
        self.paths = [self.add(f"{i:02d}", series, **details) for i, series in enumerate(self.series, 1)]
        return self

    def with_atlas(self):
        self.defaults["atlas"] = save(self.base / "atlas-Lab_dseg.nii.gz", LABELS)
        return self

    def events(self, rows, name="task-film_events.tsv"):
        (self.root / name).write_text("onset\tduration\ttrial_type\n" + "".join(f"{a}\t{b}\t{c}\n" for a, b, c in rows))
        return self

    def run(self, *levels, out=None, **options):
        for level in levels or ("participant", "group"):
            ps.run(self.root, out or self.out, level, **{"no_reports": True, **self.defaults, **options})
        return self

    def command(self, level, *words):
        return main([str(self.root), str(self.out), level, "--no-reports", *map(str, words)])

    def __getitem__(self, pattern):
        return read(self.out, pattern)


RAW = {"denoise_strategy": "none"}
# The studies of data/format1-studies.tar.gz: the options of both levels, and those of the group level alone.
STORED = {
    "volumes": (
        lambda study: {
            **RAW,
            "atlas": study.base / "atlas-Lab_dseg.nii.gz",
            "seed": "v1=0,0,0",
            "save": ["envelope", "pmaps"],
            "connectivity": ["crp", "plv"],
            "task_locking": True,
            "window": 8,
        },
        lambda study: {
            "metrics": ["ips", "ppc", "sbps", "isbps", "isc", "sbc"],
            "regressors": study.root / "task-film_events.tsv",
            "compare": "g",
            "states": 2,
        },
    ),
    "blank": (lambda study: RAW, lambda study: {}),
    "surfaces": (lambda study: {**RAW, "atlas": study.base / "Lab.dlabel.nii"}, lambda study: {}),
    "tables": (lambda study: {"atlas": None}, lambda study: {"metrics": "ips"}),
}


def stored(name, folder):
    """Unpack a study that release 0.1.0 analysed, with its options as the defaults."""
    with tarfile.open(Path(__file__).parent / "data/format1-studies.tar.gz") as archive:
        archive.extractall(folder, [item for item in archive if item.name.startswith(f"./{name}")], filter="data")
    study = Study(folder / name)
    study.defaults |= STORED[name][0](study)
    study.group_options = STORED[name][1](study)
    return study


def find(folder, pattern):
    """Voxels come before the regions that are painted into an atlas."""
    paths = list(Path(folder).rglob(pattern))
    (path,) = [path for path in paths if not re.search("_atlas-.*_boldmap", path.name)] or paths
    return path


def read(folder, pattern):
    """Read the one file that matches. An image comes back as (time, features) or (features,)."""
    if pattern.endswith(".func.gii"):
        left, right = sorted(Path(folder).rglob(pattern))
        return np.hstack([[array.data for array in nib.load(path).darrays] for path in (left, right)]).squeeze()
    path = find(folder, pattern)
    if path.suffix == ".json":
        return json.loads(path.read_text())
    if path.suffix == ".tsv":
        return pd.read_csv(path, sep="\t", skip_blank_lines=False, index_col=0 if "relmat" in path.name else None)
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return file["values"][:]
    data = nib.load(path).get_fdata()
    return data.squeeze() if path.suffix == ".nii" else data.reshape(-1, *data.shape[3:]).T


def _content(path):
    """The compressor may encode equal data differently, so images are unpacked, and their listed sizes ignored."""
    if path.suffix == ".gz":
        return gzip.decompress(path.read_bytes())
    return re.sub(rb'(\.nii\.gz": )\d+', rb"\1", path.read_bytes()) if path.suffix == ".json" else path.read_bytes()


def contents(folder, data_only=False):
    """Return a checksum of each file."""
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    kept = (path for path in paths if not data_only or path.suffix in (".gz", ".tsv", ".h5", ".nii", ".gii"))
    return {str(path.relative_to(folder)): hashlib.sha1(_content(path)).hexdigest() for path in kept}


def same_angles(a, b, tolerance=1e-3):
    a, b = np.asarray(a), np.asarray(b)
    assert np.array_equal(np.isnan(a), np.isnan(b))
    assert np.nanmax(np.abs(np.angle(np.exp(1j * (a - b))))) < tolerance


def validate(folder):
    result = subprocess.run(["bids-validator-deno", "--format", "json", folder], capture_output=True, text=True)
    assert [issue for issue in json.loads(result.stdout)["issues"]["issues"] if issue["severity"] == "error"] == []
    assert result.returncode == 0
