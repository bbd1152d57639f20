"""Region tables that are transposed, or cut in their last row."""

import numpy as np
import pandas as pd
import pytest
from input_studies import add_table, put
from scipy.signal import lfilter
from scipy.stats import zscore
from studies import confounds_table, simulate

from bids_phasesync.errors import DataError
from bids_phasesync.io.sources.region_tables import read_series
from bids_phasesync.signal.orientation import looks_transposed


def slow(seed, frames=200, regions=120, memory=0.7):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).standard_normal((frames, regions)), axis=0)


SCALINGS = {
    "as is": lambda series: series,
    "scored": zscore,
    "baselines": lambda series: 10 * series + np.random.default_rng(0).uniform(800, 1200, series.shape[1]),
    "one baseline": lambda series: 100 + series,
    "gaps": lambda series: np.where(np.arange(series.shape[1]) % 17 == 3, np.nan, series),
}


@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("shape", [(200, 120), (80, 400), (300, 6)])
def test_the_direction_of_time_is_told(scaling, shape):
    series = SCALINGS[scaling](slow(0, *shape))
    assert looks_transposed(series.T) and not looks_transposed(series)


@pytest.mark.parametrize("memory", [0, 0.3, 0.8])
def test_networks_and_a_global_signal_are_not_taken_for_time(memory):
    networks = np.repeat(slow(1, regions=12, memory=memory), 10, axis=1)
    series = slow(0, memory=memory)
    blank = np.where(np.arange(200)[:, None] < 30, 0.01, 100) + series
    assert not any(map(looks_transposed, (series + 2 * networks, series + 20 * networks[:, :1], blank)))


@pytest.mark.realdata
@pytest.mark.parametrize(("name", "share"), [("film", 1), ("rest", 1), ("story", 0.9), ("psilocybin", 0.5)])
def test_real_series_pass_and_their_transposes_are_noticed(shared, name, share):
    series = np.load(shared / f"data/{name}/series.npz")["series"]
    tables = series.reshape(-1, *series.shape[-2:]).astype(float)
    assert not any(map(looks_transposed, tables))
    assert np.mean([looks_transposed(table.T) for table in tables]) >= share


def test_both_levels_and_the_report_warn(study, caplog):
    for subject in range(3):
        add_table(study, f"{subject}", slow(subject).T, [f"c{column}" for column in range(200)])
    for level in ("participant", "group"):
        caplog.clear()
        study.run(level, metrics="ips", no_reports=level == "participant")
        assert "time along its columns" in caplog.text
    assert "time along its columns" in (study.out / "docs/group.html").read_text()


def test_too_few_rows_are_put_down_to_the_transposition(study):
    add_table(study, "1", slow(0, regions=8).T, range(200))
    with pytest.raises(DataError, match=r"(?s)transpose it.*too short"):
        study.run("participant")


@pytest.mark.parametrize(
    ("rows", "columns", "title"),
    [("Vis_{}", "{}", None), ("7Networks_{}", "c{}", "region"), (None, "t{}", None), (None, "Volume_{}", None)],
)
def test_names_show_a_transposition_of_white_noise(tmp_path, rows, columns, title):
    index = pd.Index([(rows or "").format(row) for row in range(90)], name=title)
    table = pd.DataFrame(slow(0, 90, 60, 0), index, [columns.format(column) for column in range(60)])
    with pytest.raises(DataError, match=r"time along its columns.*transpose"):
        read_series(put(tmp_path / "series.tsv", table.to_csv(sep="\t", index=bool(rows))))


@pytest.mark.parametrize("index", ["{}", "t{}", "V{}", "X{}", "0 days 00:00:{:02d}", "{}.0s"])
def test_an_index_of_volumes_is_no_region(tmp_path, index):
    table = pd.DataFrame(slow(0, 50, 3), [index.format(row) for row in range(50)], ["T1", "T2", "T3"])
    series = read_series(put(tmp_path / "series.tsv", table.to_csv(sep="\t")))
    assert series.names == ["T1", "T2", "T3"]
    np.testing.assert_allclose(series.values, table)


def text_of(values, **details):
    return pd.DataFrame(values).add_prefix("r").to_csv(**{"sep": "\t", "index": False, "na_rep": "n/a", **details})


@pytest.mark.parametrize(
    "details",
    [
        {"float_format": "%.6f"},
        {"float_format": "%.6e", "lineterminator": "\r\n"},
        {"float_format": "%.4f", "sep": ","},
    ],
)
def test_every_cut_within_the_last_row_is_refused(tmp_path, details):
    values = slow(0, 60, 4)
    values[:, 1] = np.nan
    text = text_of(values, **details).rstrip()
    for length in range(text.rindex("\n") + 2, len(text)):
        path = tmp_path / "series.tsv"
        path.write_bytes(text[:length].encode())
        with pytest.raises(DataError, match="line 61: the last row is cut short"):
            read_series(path)


def test_a_short_last_row_is_refused_though_a_line_break_follows(study):
    path = study.add("1", simulate(1, n_features=4)[0], kind="regions")
    path.write_text(path.read_text().rsplit("\t", 2)[0] + "\n")
    with pytest.raises(DataError, match="line 121: the last row is cut short, as it has 2 values for 4 columns"):
        study.run("participant")


@pytest.mark.parametrize("ending", ["\n", ""])
@pytest.mark.parametrize("missing", ["n/a", ""])
@pytest.mark.parametrize("lost", [slice(0), slice(None), slice(-2, None)])
def test_a_whole_table_is_read_with_or_without_a_last_line_break(tmp_path, ending, missing, lost):
    values = slow(0, 60, 4)
    values[lost, -1] = np.nan
    text = text_of(values, na_rep=missing).removesuffix("\n") + ending
    np.testing.assert_allclose(read_series(put(tmp_path / "series.tsv", text)).values, values)


def test_cut_confounds_are_refused_and_count_no_volumes(study, tmp_path):
    study.add("1", simulate(1)[0])
    text = confounds_table(120).to_csv(sep="\t", index=False, na_rep="n/a")
    put(f"{study.stem('1')}_desc-confounds_timeseries.tsv", text[:-40])
    with pytest.raises(DataError, match=r"confounds_timeseries\.tsv, line 121: the last row is cut short"):
        study.run("participant")
    study.base = tmp_path / "regions"
    add_table(study, "1", simulate(1, 110, 3)[0], "ABC")
    cut = "".join(text.splitlines(keepends=True)[:115])[:-40]
    put(study.base / "fmriprep/sub-1/func/sub-1_task-film_desc-confounds_timeseries.tsv", cut)
    assert not study.run("participant")["*frames*.json"]["FirstVolumeKnown"]


@pytest.mark.parametrize("scaling", SCALINGS)
def test_a_column_of_row_numbers_hides_no_transposition(scaling):
    series = SCALINGS[scaling](slow(0))
    assert looks_transposed(np.column_stack([np.arange(1, 121), series.T]))
    assert not looks_transposed(np.column_stack([np.arange(200), series]))


@pytest.mark.parametrize("title", ["roi", "Region", "parcel", "node", "label", "ROI_id"])
@pytest.mark.parametrize("columns", ["{}", "c{}"])
def test_numbered_regions_as_rows_are_refused(tmp_path, title, columns):
    table = pd.DataFrame(slow(0, 90, 60, 0), pd.RangeIndex(1, 91, name=title), map(columns.format, range(60)))
    with pytest.raises(DataError, match=f"{title}', numbers the rows as regions.*transpose"):
        read_series(put(tmp_path / "series.tsv", table.to_csv(sep="\t")))


def test_a_region_may_be_called_roi(tmp_path):
    table = pd.DataFrame(slow(0, 50, 2), columns=["roi", "other"])
    assert read_series(put(tmp_path / "series.tsv", table)).names == ["roi", "other"]


def test_the_series_decide_where_r_named_the_rows(study, caplog):
    path = add_table(study, "1", slow(0).T, [f"c{column}" for column in range(200)])
    put(path, pd.read_csv(path, sep="\t").rename(index=lambda row: f"V{row + 1}").to_csv(sep="\t"))
    study.run("participant")
    assert "time along its columns" in caplog.text
