"""The quick reader and writer of numbers against the general ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_phasesync.errors import DataError
from bids_phasesync.io.read.plain_tables import read_plain_table
from bids_phasesync.io.sources import region_tables
from bids_phasesync.io.write.number_text import number_rows


def test_numbers_are_written_as_python_writes_them():
    rng = np.random.default_rng(0)
    edges = [
        0,
        -0.0,
        1,
        -1,
        0.1,
        1e-4,
        9.9999999e-5,
        1e-5,
        9999999,
        9999999.6,
        1e7,
        123456.5,
        1e100,
        1e-100,
        0.25,
        1000,
    ]
    values = np.r_[edges, np.nan, np.inf, rng.standard_normal(19_982) * 10.0 ** rng.integers(-12, 12, 19_982)]
    rows = values.reshape(-1, 4)
    expected = "".join("\t".join(f"{v:.7g}" if np.isfinite(v) else "n/a" for v in row) + "\n" for row in rows)
    assert number_rows(rows).decode().splitlines() == expected.splitlines()


CELLS = st.sampled_from(
    ["1", "-2.5", "1e-3", ".5", "1.250", "n/a", "+3.", "7"] * 12 + ["", "e", "1,5", "nan", " 2", "-n/a", "1e"]
)
NAMES = st.sampled_from(["a", "b c", "\u00e9", "1", "2"] * 4 + ["", "1.5", "NA", '"q"', "# t", "x,y", "a;b"])


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.lists(NAMES, min_size=2, max_size=2),
    st.lists(st.lists(CELLS, min_size=2, max_size=2), max_size=4),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
)
def test_whatever_the_quick_reader_takes_it_reads_like_the_general_one(tmp_path_factory, names, rows, ending):
    path = tmp_path_factory.getbasetemp() / "table.tsv"
    path.write_bytes("".join("\t".join(row) + ending for row in [names, *rows]).encode())
    if read_plain_table(path) is None:
        return
    quick = region_tables.read_series(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(region_tables, "read_plain_table", lambda _: None)
        general = region_tables.read_series(path)
    assert quick.names == general.names
    np.testing.assert_array_equal(quick.values, general.values)


def test_a_programs_table_takes_the_quick_way_and_a_faulty_one_does_not(tmp_path):
    path = tmp_path / "table.tsv"
    path.write_text("a\tb\n1\tn/a\n0.1\t-3e2")
    np.testing.assert_array_equal(read_plain_table(path)[1], [[1, np.nan], [0.1, -300]])
    path.write_text("a\tb\n1\t2\n\n3\t4\n")
    with pytest.raises(DataError, match="an empty row"):
        region_tables.read_series(path)


@pytest.mark.parametrize("form", ["{:.8g}", "{:.17g}", "{:+.3E}", "{:.4f}"])
def test_numbers_are_rounded_exactly_as_python_rounds_them(tmp_path, form):
    rng = np.random.default_rng(0)
    cells = [
        [form.format(value) for value in row] for row in rng.normal(size=(500, 8)) * 10.0 ** rng.integers(-3, 8, 8)
    ]
    cells[0][:5] = "n/a", "5.", "-.5", "-0", "0012"
    (tmp_path / "table.tsv").write_text("\n".join(map("\t".join, ["abcdefgh", *cells])))
    expected = np.array([[float(text.replace("n/a", "nan")) for text in row] for row in cells])
    assert read_plain_table(tmp_path / "table.tsv")[1].tobytes() == expected.tobytes()


@pytest.mark.parametrize("cell", ["", ".", "-", "1e", "e1", "1.2.3", "1 ", "n", "n/", "-n/a", "1\t2", "1\n"])
def test_the_quick_reader_leaves_all_else_to_the_general_one(tmp_path, cell):
    (tmp_path / "table.tsv").write_text(f"a\tb\n1\t2\n3\t{cell}\n")
    assert read_plain_table(tmp_path / "table.tsv") is None


def test_a_short_row_is_not_padded(tmp_path):
    (tmp_path / "table.tsv").write_text("a\tb\n1\t2\n3\n4\t5\n")
    assert read_plain_table(tmp_path / "table.tsv") is None
