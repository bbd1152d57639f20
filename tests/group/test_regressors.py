"""--regressors: each run gets its own, and a regressor that is hardly tested is named."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma
from studies import VALID, Study, simulate

import bids_phasesync as ps
from bids_phasesync.errors import DataError, MissingInputError

TIMES = 2.0 * np.arange(120)
ONSETS = (60, 150)  # of the one event in the first run, and in the second
PAIRS = {
    "run": ("task-film_run-01", "task-film_run-02"),
    "ses": ("ses-1_task-film", "ses-2_task-film"),
    "task": ("task-cats", "task-dogs"),
}


def response(onset, duration):
    """SPM's double gamma, integrated over a block."""

    def integral(t):
        return gamma.cdf(t, 6) - gamma.cdf(t, 16) / 6

    return 1.2 * (integral(TIMES - onset) - integral(TIMES - onset - duration))


@pytest.fixture(scope="module")
def extracted(tmp_path_factory):
    studies = {entity: Study(tmp_path_factory.mktemp(entity)) for entity in PAIRS}
    for entity, study in studies.items():
        for seed, source in enumerate(PAIRS[entity]):
            study.fill(simulate(3, 120, 2, seed), source=source, kind="regions")
        study.run("participant")
    return studies


@pytest.fixture
def two_runs(extracted, tmp_path):
    def copy(entity="run"):
        shutil.copytree(extracted[entity].base, tmp_path, dirs_exist_ok=True)
        return Study(tmp_path, {"metrics": "ips", "n_permutations": 19})

    return copy


def save(path, onsets=ONSETS, **columns):
    path.parent.mkdir(exist_ok=True)
    table = pd.DataFrame({"onset": onsets, "duration": 20, "trial_type": "face", **columns})
    table.to_csv(path, sep="\t", index=False)
    return path


def has_own_events(study):
    tables = [pd.read_csv(path, sep="\t") for path in sorted(study.out.rglob("*desc-regressors_timeseries.tsv"))]
    assert [list(table) for table in tables] == [["face"]] * 2
    return np.allclose([table["face"] for table in tables], [response(onset, 20) for onset in ONSETS], atol=0.03)


@pytest.mark.parametrize(
    ("entity", "column", "labels"),
    [
        ("run", "run", [1, 2]),
        ("run", "Run", ["run-01", "run-02"]),
        ("run", "run_id", [1.0, 2.0]),
        ("ses", "session", ["ses-1", "ses-2"]),
        ("task", "task", ["cats", "dogs"]),
    ],
)
def test_a_column_gives_each_run_its_events(two_runs, entity, column, labels):
    study = two_runs(entity)
    assert has_own_events(study.run("group", regressors=save(study.base / "events.tsv", **{column: labels})))


def test_a_column_gives_each_run_its_rows(two_runs):
    study, values = two_runs(), np.concatenate([response(onset, 20) for onset in ONSETS])
    pd.DataFrame({"face": values, "run": np.repeat([1, 2], 120)}).to_csv(study.base / "rows.csv", index=False)
    assert has_own_events(study.run("group", regressors=study.base / "rows.csv"))


@pytest.mark.parametrize(
    ("entity", "files"),
    [
        ("run", ("sub-01_task-film_run-1_events.tsv", "sub-01_task-film_run-2_events.tsv")),
        ("run", ("faces_run1.tsv", "faces_run2.tsv")),
        ("ses", ("ses-1/ses-1_events.tsv", "ses-2/ses-2_events.tsv")),
        ("task", ("task-cats_events.tsv", "task-dogs_events.tsv")),
    ],
)
def test_a_file_named_for_one_run_stands_for_those_named_alike(two_runs, entity, files):
    study = two_runs(entity)
    first, second = (save(study.base / name, [onset]) for name, onset in zip(files, ONSETS, strict=True))
    assert has_own_events(study.run("group", regressors=second))
    save(first, [100])
    assert not has_own_events(study.run("group", regressors=second))
    first.unlink()
    with pytest.raises(MissingInputError, match=f"no file beside it is named alike for {entity}-"):
        study.run("group", regressors=second)


@pytest.mark.parametrize(
    ("labels", "options", "said"),
    [
        ([1, 3], {}, "no rows for run-02, only for 1, 3"),
        ([1, "n/a"], {}, "line 3: column 'run' has no value"),
        ([1, 2], {"group_by": "task"}, "differ, and --group-by puts their runs together"),
    ],
)
def test_runs_without_regressors_of_their_own_are_refused(two_runs, labels, options, said):
    study = two_runs()
    with pytest.raises(DataError, match=said):
        study.run("group", regressors=save(study.base / "events.tsv", run=labels), **options)


def test_a_run_column_for_runs_without_that_entity_is_named(two_runs, caplog):
    study = two_runs("task")
    study.run("group", regressors=save(study.base / "events.tsv", run=[1, 2]))
    assert "has a column for run, but the runs have no run in their names" in caplog.text


def shares(text):
    return {name: int(share) for name, share in re.findall(r"'(\w+)' lies mostly in trimmed frames: only (\d+)%", text)}


def share_of(onset, duration):
    sizes = np.abs(response(onset, duration))
    return pytest.approx(100 * sizes[VALID].sum() / sizes.sum(), abs=2)


EDGES = [(2, 30, "opening"), (100, 30, "middle"), (190, 44, "ending")]


def test_conditions_in_trimmed_frames_are_named_with_their_share(study, caplog):
    study.fill(simulate(3, 120, 2), kind="regions").events(EDGES)
    expected = {"opening": share_of(2, 30), "ending": share_of(190, 44)}
    study.run("participant", task_locking=["opening", "middle", "ending"])
    assert shares(caplog.text) == expected
    caplog.clear()
    study.run("group", metrics="ips")
    assert "In the locking of sub-01" in caplog.text and shares(caplog.text) == expected
    study.run("group", metrics="ips", regressors=study.root / "task-film_events.tsv")
    assert shares("\n".join(re.findall("The regressor.*", caplog.text))) == expected


@pytest.mark.parametrize(("off", "on"), [(0, 1), (1, 2), (0, -1)])
def test_rows_in_trimmed_frames_are_named_with_their_share(two_runs, caplog, off, on):
    study, frames = two_runs(), np.arange(120)
    table = pd.DataFrame({"ending": np.where(frames >= 100, on, off), "blocks": frames // 10 % 2})
    table.to_csv(study.base / "rows.csv", index=False)
    study.run("group", regressors=study.base / "rows.csv")
    assert shares(caplog.text) == {"ending": 15}  # frames 100 to 102, of 20


def test_the_api_warns_of_a_condition_in_trimmed_frames():
    events = pd.DataFrame({"onset": [190], "duration": 44})
    with pytest.warns(UserWarning, match="mostly in trimmed frames") as caught:
        ps.locking_test(simulate(1, 120, 2)[0], events, tr=2.0, n_permutations=9)
    assert int(re.search(r"(\d+)%", str(caught[0].message))[1]) == share_of(190, 44)
