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
    path.parent.mkdir(parents=True, exist_ok=True)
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
        *(("run", name, [1, 2]) for name in ("run_num", "run_no", "RunNr", "run_idx", "run_index")),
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
        ([1, 3], {}, "no rows for run-02, only for 1, 3.*or rename the column"),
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


@pytest.mark.parametrize(
    "name", ["run-{}/reg.tsv", "Run{}/model/reg.tsv", "filmRun{}.tsv", "filmRun0{}Faces.tsv", "run-{0}/filmRun{0}.tsv"]
)
def test_folders_and_camel_case_names_tell_runs_apart(two_runs, caplog, name):
    study = two_runs()
    first, second = (save(study.base / name.format(run), [onset]) for run, onset in enumerate(ONSETS, 1))
    assert has_own_events(study.run("group", regressors=second)) and "same regressors" not in caplog.text
    first.unlink()
    study.run("group", regressors=second)
    assert re.search("seems to be named for .*2, and is used for run-01", caplog.text)
    save(study.base / name.format(3))
    with pytest.raises(MissingInputError, match="no file beside it is named alike for run-01"):
        study.run("group", regressors=second)


def test_a_folder_that_holds_the_dataset_names_no_run(two_runs, tmp_path):
    study = two_runs()
    study.base = tmp_path / "run2"
    shutil.copytree(tmp_path / "in", study.root)
    save(tmp_path / "run1/events.tsv", [100], run=[1])
    assert has_own_events(study.run(regressors=save(study.base / "events.tsv", run=[1, 2])))


@pytest.mark.parametrize("entity", ["run", "ses"])
@pytest.mark.parametrize(
    ("onsets", "said"), [((), "no events of the dataset"), (ONSETS, "events differ"), ((60, 60), None)]
)
def test_one_table_for_several_runs_needs_the_same_events_in_them(two_runs, caplog, entity, onsets, said):
    study = two_runs(entity)
    for source, onset in zip(PAIRS[entity], onsets, strict=False):
        save(study.root / f"{source}_events.tsv", [onset])
    study.run("group", regressors=save(study.base / "events.tsv"))
    found = re.search(f"same regressors to groups that differ in {entity}.*", caplog.text)
    assert said in found[0] if said else not found


def test_one_table_for_the_one_selected_session_needs_no_events(two_runs, caplog):
    study = two_runs("ses")
    study.run("group", regressors=save(study.base / "events.tsv"), session_label="1")
    assert "same regressors" not in caplog.text


@pytest.mark.parametrize(("column", "labels"), [("run", [0, 1]), ("run_idx", [0, 1, 2])])
def test_a_column_that_counts_from_zero_is_refused(two_runs, column, labels):
    study = two_runs()
    with pytest.raises(DataError, match=f"'{column}' counts from 0"):
        study.run("group", regressors=save(study.base / "events.tsv", [60] * len(labels), **{column: labels}))


def test_a_files_name_comes_before_a_constant_column(two_runs, caplog):
    study = two_runs()
    files = [save(study.base / f"run-{at + 1}.tsv", [onset], run_idx=at) for at, onset in enumerate(ONSETS)]
    assert has_own_events(study.run("group", regressors=files[0])) and "'run_idx' holds 0" in caplog.text


def test_rows_of_no_run_are_counted(two_runs, caplog):
    study = two_runs()
    assert has_own_events(study.run("group", regressors=save(study.base / "x.tsv", [*ONSETS, 90], run=[1, 2, 3])))
    assert "1 of the 3 rows of x.tsv are kept for run-2. Those for run-3 belong to no run" in caplog.text


@pytest.mark.parametrize(
    ("columns", "warned"),
    [({"task": ["motor", "mental"]}, True), ({"session": "001"}, False), ({"dir": ["left", "right"]}, False)],
)
def test_a_column_that_names_no_runs_drops_no_events(study, caplog, columns, warned):
    study.fill(simulate(3, 120, 2), source="ses-pre_task-motor_dir-AP", kind="regions")
    study.run(metrics="ips", regressors=save(study.base / "events.tsv", **columns))
    expected = sum(response(onset, 20) for onset in ONSETS)
    np.testing.assert_allclose(study["*desc-regressors_timeseries.tsv"]["face"], expected, atol=0.03)
    assert ("selects no rows" in caplog.text) == warned


def test_a_column_of_other_labels_is_named_where_runs_differ(two_runs, caplog):
    study = two_runs("ses")
    study.run("group", regressors=save(study.base / "events.tsv", session=["pre", "post"]))
    assert "holds post, pre, and the dataset's ses labels are 1, 2, so it selects no rows" in caplog.text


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
