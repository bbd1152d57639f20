"""Runs that may not share one stimulus at one time: other events, other breaks, other lengths or an unknown origin."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import simulate

from bids_phasesync.errors import DataError

DIFFER = "The runs' events differ"
CLIPS = pd.DataFrame({"onset": [10.0, 70, 130, 190], "duration": 40.0, "trial_type": list("abab")})
CLIPS["stim_file"] = ["one.mp4", "two.mp4", "three.mp4", "four.mp4"]


def viewers(study, tables, source="task-film", series=None):
    """Give each person a run with these events, or with none."""
    series = simulate(len(tables), 120, 3, shared=3) if series is None else series
    for number, (table, own) in enumerate(zip(tables, series, strict=True), 1):
        study.add(f"{number:02d}", own, source, kind="regions")
        if table is not None:
            table.to_csv(f"{study.stem(f'{number:02d}', source)}_events.tsv", sep="\t", index=False, na_rep="n/a")
    return study


def listed(study):
    return set(re.findall(r"\w+", " ".join(study["*ipsEpisodes_stats.tsv"]["events"].dropna())))


OTHER_STIMULI = {
    "order": CLIPS.assign(trial_type=list("baba")),
    "files alone": CLIPS.assign(stim_file=CLIPS["stim_file"].to_numpy()[::-1]),
    "onsets": CLIPS.assign(onset=CLIPS["onset"] + 8),
    "a small delay": CLIPS.assign(onset=CLIPS["onset"] + 1.5),
    "durations": CLIPS.assign(duration=15),
    "a missing clip": CLIPS.drop(index=2),
}


@pytest.mark.parametrize("other", OTHER_STIMULI)
def test_runs_with_other_events_are_named(study, caplog, other):
    viewers(study, [CLIPS, OTHER_STIMULI[other]] * 2 + [CLIPS]).run(metrics="ips")
    assert DIFFER in caplog.text and "(sub-01, sub-03, sub-05), (sub-02, sub-04)" in caplog.text
    assert "--group-by task" in caplog.text and bool(listed(study)) == (other == "files alone")


RESPONSE = pd.DataFrame({"onset": [55.0], "duration": 0, "trial_type": "button_press"})
SAME_STIMULUS = {
    "rows in another order": CLIPS[::-1],
    "jitter": CLIPS.assign(onset=CLIPS["onset"] + [0.3, -0.2, 0.06, 0.4]),
    "a response": pd.concat([CLIPS, RESPONSE]),
    "response times": CLIPS.assign(response_time=[1, 2, 3, 4]),
    "no stim_file": CLIPS.drop(columns="stim_file"),
    "an event after the scan": pd.concat([CLIPS, CLIPS[:1].assign(onset=900)]),
}


@pytest.mark.parametrize("other", SAME_STIMULUS)
def test_one_stimulus_logged_differently_is_listed_with_no_warning(study, caplog, other):
    viewers(study, [CLIPS, SAME_STIMULUS[other]] * 3).run(metrics="ips")
    assert "events" not in "".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")
    assert listed(study) == {"a", "b"}


@pytest.mark.parametrize(
    "pair", [("success", "failure"), ("sentence_correct", "sentence_incorrect"), ("press_left", "press_right")], ids=str
)
@pytest.mark.parametrize(("duration", "n_others"), [(30, 1), (2, 2)])
def test_conditions_named_like_acts_or_outcomes_are_compared(study, caplog, pair, duration, n_others):
    one, other = (CLIPS[["onset"]].assign(duration=duration, trial_type=order * 2) for order in (pair, pair[::-1]))
    viewers(study, [one] * 3 + [other] * n_others).run(metrics="ips")
    assert DIFFER in caplog.text and "(sub-01, sub-02, sub-03), (sub-04" in caplog.text


def test_each_persons_own_mistakes_are_no_other_stimulus(study, caplog):
    outcomes = [["go_error" if trial == wrong else "go_correct" for trial in range(4)] for wrong in (0, 1, 2, 9, 9)]
    viewers(study, [CLIPS[["onset"]].assign(duration=2, trial_type=own) for own in outcomes]).run(metrics="ips")
    assert DIFFER not in caplog.text


def test_events_are_compared_from_the_aligning_one(study, caplog):
    viewers(study, [CLIPS, OTHER_STIMULI["onsets"]] * 2).run(metrics="ips", align_event="a")
    assert DIFFER not in caplog.text


@pytest.mark.parametrize(
    ("table", "said"), [(None, "no events file for sub-06"), (CLIPS.assign(duration=-1), "a negative or infinite")]
)
def test_episodes_say_why_they_list_no_events(study, caplog, table, said):
    viewers(study, [CLIPS] * 5 + [table]).run(metrics="ips")
    assert re.search(f"Episodes list no events.*{said}", caplog.text) and not listed(study)


@pytest.mark.slow
@pytest.mark.parametrize("joined", [False, True])
def test_the_advice_for_a_counterbalanced_order_restores_synchrony(study, caplog, joined):
    clips = [responses := simulate(6, 120, 3, shared=3), -responses]
    for run in (1, 2):
        shown = [(person + run) % 2 for person in range(6)]
        tables = [CLIPS.assign(stim_file=f"{clip}.mp4") for clip in shown]
        viewers(study, tables, f"task-film_run-{run}", [clips[clip][person] for person, clip in enumerate(shown)])

    def mean_ips(out, **options):
        study.run(out=study.base / out, metrics="ips", join_runs=joined, **options)
        return np.mean([pd.read_csv(path, sep="\t")["mean"] for path in study.base.glob(f"{out}/**/*-ips_stats.tsv")])

    assert mean_ips("mixed") < 0.8 and ("each run label" if joined else "--group-by task") in caplog.text
    study.root.rename(old := study.base / "old")
    for path in old.rglob("sub-*_*"):
        person, run = map(int, re.match(r"sub-(\d+)_task-film_run-(\d)", path.name).groups())
        clip = (person - 1 + run) % 2
        name = re.sub("film_run-.", f"film_run-{clip}" if joined else f"clip{clip}_run-{run}", path.name)
        path.rename(Path(study.stem(f"{person:02d}")).with_name(name))
    caplog.clear()
    assert mean_ips("matched", **({} if joined else {"group_by": "task"})) > 0.9 and DIFFER not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("program", ["XCP-D", "giga_connectome"])
@pytest.mark.parametrize("sources", [["task-film"], ["task-film_run-1", "task-film_run-2"]])
def test_episodes_list_events_where_the_time_origin_is_unknown(study, caplog, program, sources):
    for source in sources:
        viewers(study, [None] * 6, source)
    (study.root / "dataset_description.json").write_text(json.dumps({"GeneratedBy": [{"Name": program}]}))
    study.events([(20, 200, "chase"), (0, 4, "title")]).run(metrics="ips", join_runs=len(sources) > 1)
    assert listed(study) == {"chase"} and "the events that episodes list may be off by seconds" in caplog.text


def in_runs(study, lengths, entity="task-film_run"):
    """Cut each person's response to one film into runs of these lengths."""
    films = simulate(len(lengths), max(map(sum, lengths)), 3, shared=3)
    for number, (film, own) in enumerate(zip(films, lengths, strict=True), 1):
        for run, part in enumerate(np.split(film, np.cumsum(own))[:-1], 1):
            study.add(f"{number:02d}", part, f"{entity}-{run}", kind="regions")
    return study.run("participant")


USUAL = [(120, 120)] * 3


@pytest.mark.parametrize(
    "lengths",
    [
        [*USUAL, (90, 150)],
        [*USUAL, (116, 124)],  # little enough to be cropped
        [*USUAL, (80, 80, 80)],
        [*USUAL, (240,)],
        [*[(158, 158)] * 3, (83, 83, 83, 83)],  # each run has 8 volumes of its own
        [(120, 120), (122, 118), (119, 121), (124, 116)],
        [(100, 141), (130, 110), (150, 92), (80, 80, 83)],
        [(90, 100, 110)] * 3 + [(90, 104, 106)],
    ],
    ids=str,
)
def test_a_film_paused_at_each_viewers_moments_is_refused_with_the_breaks(study, lengths):
    with pytest.raises(DataError, match="paused at different moments") as refusal:
        in_runs(study, lengths).run("group", join_runs=True, metrics="ips")
    assert f"{' + '.join(map(str, lengths[-1]))} (sub-04)" in str(refusal.value)
    assert "number of volumes" not in str(refusal.value)


def test_those_with_the_same_breaks_can_be_joined(study):
    in_runs(study, [*USUAL, (115, 125)], "task-film_ses")
    study.run("group", join_runs="ses", metrics="ips", skip_bad_runs=True)
    assert len(study["*desc-runs_stats.tsv"]) == 6 and (study["*desc-ips_stats.tsv"]["mean"] > 0.9).all()


@pytest.mark.parametrize("skip", [False, True])
def test_the_breaks_are_the_reason_where_no_two_share_them(study, skip):
    in_runs(study, [(100, 140), (120, 120), (150, 90)])
    with pytest.raises(DataError, match="paused at different moments") as refusal:
        study.run("group", join_runs=True, metrics="ips", skip_bad_runs=skip)
    assert "--skip-bad-runs" not in str(refusal.value)


def test_a_short_run_that_someone_lacks_is_no_break(study, caplog):
    in_runs(study, [*[(1300, 1300, 70)] * 3, (1300, 1300)]).run("group", join_runs=True, metrics="ips")
    assert "sub-04 lacks run-3" in caplog.text and "paused" not in caplog.text.replace(str(study.base), "")


def test_runs_of_two_lengths_may_be_in_another_order(study):
    with pytest.raises(DataError, match="or shown in another order"):
        in_runs(study, [(90, 150), (150, 90)] * 2).run("group", join_runs=True, metrics="ips")


def test_scans_that_ran_on_are_cropped(study, caplog):
    in_runs(study, [*USUAL, (122, 120), (120, 123), (121, 121)]).run("group", join_runs=True, metrics="ips")
    assert len(study["*desc-ips_timeseries.tsv"]) == 240 and "seems to have been paused" not in caplog.text


@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize("odd", [(121, 119), (117, 123)], ids=str)
def test_breaks_within_three_volumes_are_a_matter_of_length(study, caplog, odd, joined):
    in_runs(study, [*USUAL, odd]).run("group", join_runs=joined, metrics="ips")
    assert "are cropped from" in caplog.text and "seems to have been paused" not in caplog.text
    assert ("Joined runs differ in length" in caplog.text) == joined


def test_breaks_are_named_when_runs_are_analysed_one_by_one(study, caplog):
    in_runs(study, [*USUAL, (116, 124)]).run("group", metrics="ips")
    assert "116 + 124 (sub-04)" in caplog.text


@pytest.mark.parametrize(
    ("runs", "said"),
    [
        ([(100, {}), (130, {}), (160, {})], r"number of volumes: 100 in 1 run \(sub-01.*130 in 1 run.*160 in 1 run"),
        ([(100, {}), (130, {})] * 2, r"number of volumes: 100 in 2 runs \(sub-01.*, sub-03.*130 in 2 runs"),
        ([(100, {}), (100, {"RepetitionTime": 1.5})] * 2, r"TR: 2 in 2 runs.*1.5 in 2 runs"),
        ([(100, {"StartTime": at}) for at in (0, 0, 0.5, 1)], r"StartTime: 0 in 2 runs.*0.5 in 1 run.*1 in 1 run"),
        ([(100, {}), (100, {}), (130, {})], "sub-03.*is 130, and that of most of its group 100"),
    ],
)
def test_only_a_majority_is_called_most(study, runs, said):
    for number, (length, sidecar) in enumerate(runs, 1):
        study.add(f"{number:02d}", simulate(1, length, 3, number)[0], kind="regions", sidecar=sidecar)
    with pytest.raises(DataError, match=said) as refusal:
        study.run(metrics="ips")
    assert ("most of" in str(refusal.value)) == ("most of" in said)


def test_options_and_regions_without_a_majority_are_listed(study):
    study.fill(simulate(4, 120, 3), kind="regions").run("participant")
    study.run("participant", participant_label=["03", "04"], band=(0.03, 0.08), overwrite=True)
    with pytest.raises(DataError, match=r"options: --band 0.04 0.07 .* in 2 runs.*--band 0.03 0.08 .* in 2 runs"):
        study.run("group")
    study.fill(simulate(2, 120, 4), kind="regions").run("participant", overwrite=True)
    with pytest.raises(DataError, match=r"4 regions of Lab in 2 runs.*3 regions of Lab in 2 runs"):
        study.run("group")
