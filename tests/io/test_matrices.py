"""Matrices in every format, as programs and people save them, and those that must be refused."""

import io
import pickle
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_studies import SAVERS
from scipy.io import savemat

from bids_phasesync.errors import DataError, UsageError
from bids_phasesync.io.read.matrices import read_matrix
from bids_phasesync.signal.orientation import time_axis
from bids_phasesync.simulate.noise import autocorrelated

VALUES = np.random.default_rng(0).normal(size=(12, 3)).round(4)
ROWS = ["\t".join(map(str, row)) for row in VALUES]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(list(SAVERS)), st.integers(2, 30), st.integers(2, 30), st.integers(0, 99))
def test_every_format_gives_back_what_was_saved(tmp_path_factory, name, n_rows, n_columns, seed):
    values, path = np.random.default_rng(seed).normal(size=(n_rows, n_columns)), tmp_path_factory.getbasetemp() / name
    SAVERS[name](path, values)
    np.testing.assert_array_equal(read_matrix(path).values, values)


@pytest.mark.parametrize(
    ("lines", "names"),
    [
        (["# made by 3dmaskave", *ROWS, "# end"], None),
        (["# V1\tMT\tPCC", *ROWS], ["V1", "MT", "PCC"]),
        (["#2001\t#2002\t#2101", *ROWS], ["2001", "2002", "2101"]),
        (["Resting series", *ROWS], None),
        (["49\t10\t17", *ROWS], ["49", "10", "17"]),
        (["a\tb\tc\ttime", *(f"{row}\t{2 * i}" for i, row in enumerate(ROWS))], ["a", "b", "c"]),
        (["  " + row.replace("\t", "   ") for row in ROWS], None),
        ([row.replace("\t", ";").replace(".", ",") for row in ROWS], None),
        (["time\ta\tb\tc", *(f"{0.8 * i:.1f}\t{row}" for i, row in enumerate(ROWS))], ["a", "b", "c"]),
        (["File\tSub-brick\ta\tb\tc", *(f"x.nii\t{i}[?]\t{row}" for i, row in enumerate(ROWS))], ["a", "b", "c"]),
        ([f"{i}\t{row}" for i, row in enumerate(ROWS, 1)], None),
    ],
)
@pytest.mark.parametrize(("ending", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16")])
def test_headers_comments_and_indices_are_no_data(tmp_path, lines, names, ending, encoding):
    (tmp_path / "a.1D").write_bytes((ending.join(lines) + ending).encode(encoding))
    matrix = read_matrix(tmp_path / "a.1D")
    assert matrix.values.tolist() == VALUES.tolist() and matrix.column_names == names


def test_an_empty_first_cell_is_a_missing_value_and_no_header(tmp_path):
    pd.DataFrame(VALUES).mask(VALUES[0, 0] == VALUES).to_csv(tmp_path / "a.csv", header=False, index=False)
    np.testing.assert_array_equal(
        read_matrix(tmp_path / "a.csv").values, np.where(VALUES[0, 0] == VALUES, np.nan, VALUES)
    )


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ([*ROWS[:5], "", *ROWS[5:]], "an empty row"),
        ([*ROWS[:5], "0.5\t0.25", *ROWS[5:]], "line 6: 2 values"),
        (["0.5\toops\t1.5", *ROWS], "mixes numbers and text"),
        (["\t\t", "\t\t", *ROWS], "line 1: a row without its values"),
        ([*ROWS, "Total\t1\t2"], "a total"),
        (["1,05,2,5", "3,25,4,01", "0,5,1,5"], "mark decimals as well"),
    ],
)
def test_ambiguous_text_is_refused(tmp_path, lines, said):
    (tmp_path / "a.txt").write_text("\n".join(lines) + "\n")
    with pytest.raises(DataError, match=said):
        read_matrix(tmp_path / "a.txt")


@pytest.mark.parametrize("name", ["a.mat", "a.npz"])
def test_of_several_matrices_one_must_be_named(tmp_path, name):
    content = {"bold": VALUES, "motion": 2 * VALUES, "tr": 2.0, "who": "me"}
    savemat(tmp_path / name, content) if name == "a.mat" else np.savez(tmp_path / name, **content)
    with pytest.raises(UsageError, match=r"bold \(12 x 3\), motion .*--variable"):
        read_matrix(tmp_path / name)
    with pytest.raises(DataError, match="Did you mean 'bold'"):
        read_matrix(tmp_path / name, "bolt")
    np.testing.assert_array_equal(read_matrix(tmp_path / name, "motion").values, 2 * VALUES)


@pytest.mark.parametrize(
    ("content", "said"), [(VALUES * 1j, "complex"), (np.ones((2, 3, 4)), "2 x 3 x 4"), ({"field": VALUES}, "struct")]
)
def test_what_is_no_matrix_of_real_numbers_is_named(tmp_path, content, said):
    savemat(tmp_path / "a.mat", {"x": content})
    with pytest.raises(DataError, match=said):
        read_matrix(tmp_path / "a.mat")


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_pickles_are_refused_and_never_loaded(tmp_path):
    objects = np.array([[Marker(tmp_path / "loaded")] * 2] * 2)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", series=objects)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(DataError, match="pickled"):
            read_matrix(tmp_path / name, "series")
    assert not (tmp_path / "loaded").exists()


@pytest.mark.slow
def test_limits_hold_before_memory_is_taken(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (40_000, 300)})
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.npy", header.getvalue() + bytes(96_000_000))
    savemat(tmp_path / "a.mat", {"x": np.zeros((40_000, 1500), np.int8)}, do_compression=True)
    SAVERS["v73.mat"](tmp_path / "b.mat", np.zeros((6000, 6000), np.uint8))
    savemat(tmp_path / "c.mat", {"x": VALUES})  # and then more than its shape says
    plain = (tmp_path / "c.mat").read_bytes()
    packed = zlib.compress(plain[128:] + bytes(96_000_000))
    (tmp_path / "c.mat").write_bytes(plain[:128] + struct.pack("<II", 15, len(packed)) + packed)
    tracemalloc.start()
    # SciPy unpacks one block of a compressed variable to find its shape, whatever that is.
    for name, most in (("a.npy", 1e6), ("a.npz", 1e6), ("b.mat", 1e6), ("a.mat", 3e8), ("c.mat", 3e8)):
        with pytest.raises(DataError, match=r"outside the limits|more than its shape"):
            read_matrix(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < most, name
    tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "v73.mat"])
def test_a_cut_file_is_refused(tmp_path, name):
    SAVERS[name](tmp_path / name, VALUES)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-40])
    with pytest.raises(DataError, match="cut short"):
        read_matrix(tmp_path / name)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(30, 200), st.integers(2, 200), st.sampled_from([0, 0.3, 0.8]), st.integers(0, 99))
def test_time_is_found_where_it_runs_or_not_at_all(n_frames, n_regions, smoothness, seed):
    series = autocorrelated(np.random.default_rng(seed), (n_frames, n_regions), smoothness)
    found = time_axis(series), time_axis(series.T)
    assert found in ((0, 1), (None, None))
    assert found[0] == 0 or smoothness < 0.8 or n_regions < 20


def test_a_matrix_beside_a_struct_is_not_taken_unasked_but_one_beside_its_names_is(tmp_path):
    savemat(tmp_path / "a.mat", {"data": {"bold": VALUES}, "motion": VALUES})
    with pytest.raises(UsageError, match=r"data \(struct\)"):
        read_matrix(tmp_path / "a.mat")
    savemat(tmp_path / "a.mat", {"names": np.array(["a", "b", "c"], object), "bold": VALUES})
    assert read_matrix(tmp_path / "a.mat").variable == "bold"


def test_an_empty_last_cell_that_keeps_its_separator_is_missing(tmp_path):
    values = np.where(VALUES[0, -1] == VALUES, np.nan, VALUES)
    pd.DataFrame(values, columns=["x", "y", "fd"]).to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_array_equal(read_matrix(tmp_path / "a.csv").values, values)
