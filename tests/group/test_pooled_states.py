"""States that can be compared: pooling, a range of k, the design, and networks."""

import re

import numpy as np
import pandas as pd
import pytest
from studies import contents, read

from bids_phasesync.errors import UsageError
from bids_phasesync.inference.states import clustering as states

pytestmark = pytest.mark.slow

N, NAMES = 8, [f"7Networks_LH_{network}_{i}" for network in ("Vis", "Cont", "Default") for i in range(1, 4)]
# All in phase; the visual regions apart; the default ones apart.
PATTERNS = np.pi * np.array([[False] * 9, np.arange(9) < 3, np.arange(9) >= 6])
VISITS = {"placebo": [0, 0, 0, 1, 1, 2], "drug": [0, 0, 0, 0, 2, 2, 2]}
LEIDA = {"state_features": "leida", "metrics": "none"}


@pytest.fixture
def trial(study, monkeypatch):
    """Under the drug, the visual state is gone. Runs differ in length and in TR."""
    monkeypatch.setattr(states, "RESTARTS", 10)
    rng = np.random.default_rng(0)
    for task, tr in (("placebo", 2.0), ("drug", 1.5)):
        for number in range(1, N + 1):
            sequence = np.repeat(rng.permutation(VISITS[task]), 50 + number)
            phases = 0.35 * tr * np.arange(len(sequence))[:, None] + PATTERNS[sequence]
            series = np.cos(phases) + 0.2 * rng.standard_normal(phases.shape)
            path = study.add(f"{number:02d}", series, f"task-{task}", kind="regions", sidecar={"RepetitionTime": tr})
            path.write_text("\t".join(NAMES) + "\n" + path.read_text().partition("\n")[2])
    return study


def test_a_design_pools_and_finds_the_state_that_changes(trial):
    options = {"preset": "leida", "states": "2-4", "design": "task", "n_permutations": 299, "no_reports": False}
    trial.run(**options)
    assert trial["sub-01_task-drug*frames*.json"]["Band"] == [0.02, 0.1] and not list(trial.out.rglob("*desc-ips*"))
    names = trial["*task-mixed*statesNetworks_stats.tsv"].query("k == 3")["name"].tolist()
    assert names == ["global", "Default", "Vis"]

    use, tests = trial["tpl*desc-states_stats.tsv"], trial["*statesDesign_stats.tsv"]
    assert list(tests)[:5] == ["k", "state", "measure", "term", "effect"] and len(tests) == 2 * (2 + 3 + 4)
    visual = tests.query("k == 3 and state == 3 and measure == 'occupancy'").iloc[0]
    drug, placebo = (use[use["run"].str.contains(task)].query("k == 3 and state == 3") for task in ("drug", "placebo"))
    assert visual["effect"] == pytest.approx(placebo["occupancy"].mean() - drug["occupancy"].mean(), abs=1e-6)
    assert visual["effect"] > 0.25 and visual["pfwe"] <= 0.05 and visual["p"] <= 2 / 256
    assert len(trial["*statesTransitionsDesign_stats.tsv"]) == 4 + 9 + 16
    sequence = trial["sub-02_task-drug*desc-states_timeseries.tsv"]["k3"]
    own = use.query("k == 3 and participant_id == 'sub-02' and state == 1").iloc[0]
    assert own["dwell_time"] * own["visits"] == pytest.approx(1.5 * (sequence == 1).sum())
    assert trial["*statesSurrogates_stats.tsv"].query("property == 'separation'")["pfwe"].min() <= 0.05
    passing, page = (tests["pfwe"] <= 0.05).sum(), (trial.out / "docs/group.html").read_text()
    assert f"{passing} of the {tests['p'].count()} tests of occupancy and dwell time were significant" in page
    before = contents(trial.out)
    assert contents(trial.run("group", **options).out) == before


def test_each_k_of_a_range_is_what_it_is_alone(trial, tmp_path):
    for out, asked in ((tmp_path / "range", "3-4"), (tmp_path / "alone", 4)):
        trial.run(out=out, states=asked, pool_states=True, n_permutations=0, **LEIDA)
    alone = read(tmp_path / "alone", "*desc-state2_relmat.tsv")
    pd.testing.assert_frame_equal(read(tmp_path / "range", "*desc-state2K4_relmat.tsv"), alone)


def test_separate_states_are_matched_and_pooling_replaces_them(trial, caplog):
    trial.run(states=2, **LEIDA)
    assert "equal numbers are not the same state" in caplog.text and re.search(r"1 with . \(r ", caplog.text)
    with pytest.raises(UsageError, match="already have state sequences"):
        trial.run("group", states=2, pool_states=True, **LEIDA)
    for _ in range(2):
        trial.run("group", states=2, pool_states=True, overwrite=True, no_reports=False, **LEIDA)
    assert "task-mixed" in trial["sub-01_task-drug*desc-states_timeseries.json"]["Group"]
    assert len(trial["tpl*desc-states_stats.tsv"]) == 2 * 2 * N and "outdated" not in caplog.text


def test_groups_of_people_are_compared_over_all_their_runs(trial, caplog):
    people = pd.DataFrame({"participant_id": range(1, N + 1), "group": list("ab" * 4)})
    people.to_csv(trial.root / "participants.tsv", sep="\t", index=False)
    trial.run(states=3, design="group", n_permutations=99, **LEIDA)
    use = trial["tpl*desc-states_stats.tsv"].query("state == 1").groupby("participant_id")["occupancy"].mean()
    tested = trial["*statesDesign_stats.tsv"].query("state == 1 and measure == 'occupancy'")
    assert tested["effect"].item() == pytest.approx(use[1::2].mean() - use[::2].mean(), abs=1e-6)
    assert "tasks are averaged" in caplog.text


def test_a_given_option_wins_over_the_preset_and_its_band_is_checked(trial):
    trial.run("participant")
    with pytest.raises(UsageError, match=r"--band 0\.04 0\.07, not 0\.02 0\.1"):
        trial.run("group", preset="leida", states=2)
    trial.run("group", preset="leida", states=2, band=(0.04, 0.07), state_distance="euclidean", n_permutations=0)
    about = trial["*task-mixed*desc-states_stats.json"]
    assert (about["StateFeatures"], about["StateDistance"]) == ("leida", "euclidean")
    with pytest.raises(UsageError, match="such as 2-5"):
        trial.run("group", states="5-2")


def test_auto_says_when_it_stops_at_an_edge_and_centroids_are_drawn_on_the_brain(study, caplog, monkeypatch):
    monkeypatch.setattr(states, "CANDIDATES", range(2, 4))
    study.fill().with_atlas().run(states="auto", metrics="none", no_reports=False)
    assert "at the edge of its range of 2 to 3" in caplog.text
    assert "<h4>The states</h4>" in (study.out / "docs/group.html").read_text()
