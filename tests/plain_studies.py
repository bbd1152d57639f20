"""Plain files, as labs keep them."""

import h5py
import numpy as np
import pandas as pd
from scipy.io import savemat

from bids_phasesync.simulate.noise import autocorrelated


def save_v73(path, values):
    """As MATLAB's save -v7.3: HDF5 behind a header of 512 bytes, with the axes in reverse."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("ts", data=values.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("who", data=np.ones((5, 3), np.uint16)).attrs["MATLAB_class"] = np.bytes_("char")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "a.mat": lambda path, values: savemat(path, {"ts": values, "TR": 2}, do_compression=True),
    "v4.mat": lambda path, values: savemat(path, {"ts": values}, format="4"),
    "v73.mat": save_v73,
    "ascii.mat": np.savetxt,
    "a.npy": np.save,
    "a.npz": lambda path, values: np.savez_compressed(path, ts=values, labels=np.array(["a", "b"])),
    "a.1D": np.savetxt,
    "a.csv": lambda path, values: np.savetxt(path, values, delimiter=","),
    "pandas.csv": lambda path, values: pd.DataFrame(values).to_csv(path),
    "header.tsv": lambda path, values: pd.DataFrame(values).to_csv(path, sep="\t", index=False),
}


def smooth_series(n_people=8, n_frames=100, n_regions=24):
    rng = np.random.default_rng(0)
    return autocorrelated(rng, (n_people, n_frames, n_regions), 0.8) + autocorrelated(rng, (n_frames, n_regions), 0.8)


def save_study(root, group, name="a.npy"):
    """Write {group}/s{sub}_NAME, and return that pattern."""
    for number, series in enumerate(group, 1):
        folder = root / ("patient" if number % 2 else "control")
        folder.mkdir(parents=True, exist_ok=True)
        SAVERS[name](folder / f"s{number:02d}_{name}", series)
    return f"{{group}}/s{{sub}}_{name}"
