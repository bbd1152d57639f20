"""Designs in which people have several conditions, and how a difference's direction is named."""

import numpy as np
import pandas as pd
import pytest
from studies import simulate

import bids_phasesync as ps
from bids_phasesync.errors import DataError

FILM = simulate(1, 80, 3, seed=999, shared=0)[0] - 100


def viewer(seed, attention):
    return simulate(1, 80, 3, seed=seed, shared=0)[0] + attention * FILM


def describe(study, **columns):
    table = pd.DataFrame(columns)
    table.insert(0, "participant_id", [f"sub-{number + 1:02d}" for number in table.index])
    table.to_csv(study.root / "participants.tsv", sep="\t", index=False)
    return study


def overall(study, design, **options):
    return study.run("group", metrics="ips", design=design, **options)["*ipsDesignOverall_stats.tsv"].set_index("term")


@pytest.mark.slow
@pytest.mark.parametrize("stayed_away", [1, 2])
def test_people_who_lack_a_condition_make_no_effect(study, caplog, stayed_away):
    """The others have the very same series twice."""
    for subject in range(1, 13):
        for session in {1, 2} - ({stayed_away} if subject <= 4 else set()):
            study.add(f"{subject:02d}", viewer(subject, 1.5 * (subject > 4)), f"ses-{session}_task-a", kind="regions")
    assert abs(overall(study.run("participant"), "ses")["effect"]["ses"]) < 1e-6
    assert "lack a condition of the design: sub-01, sub-02, sub-03, sub-04" in caplog.text
    said = "The design had 12 people. Synchrony was taken with the others in the same condition, counting only the 8"
    assert said in (study.out / "logs/CITATION.md").read_text()


def test_the_array_test_has_the_same_others_in_every_condition():
    people = [*range(12), *range(4, 12)]
    phases = ps.instantaneous_phase(np.array([viewer(person, 1.5 * (person >= 4)) for person in people]), 2.0)
    table = pd.DataFrame({"person": people, "visit": ["first"] * 12 + ["second"] * 8})
    with pytest.warns(UserWarning, match="since they lack one: 0, 1, 2, 3"):
        found = ps.design_test(phases, table, "visit", n_permutations=39, people="person", conditions="visit")
    assert np.abs(found.effect).max() < 1e-6


def test_conditions_that_too_few_people_share_are_refused(study):
    for subject in range(1, 13):
        for task in "a" * (subject <= 7) + "b" * (subject >= 6):
            study.add(f"{subject:02d}", viewer(subject + ord(task), 1), f"task-{task}", kind="regions")
    with pytest.raises(DataError, match="Too few people"):
        overall(study.run("participant"), "task")


@pytest.mark.slow
@pytest.mark.parametrize("codes", [(0, 1), (1, 2), (0, 50)])
def test_a_crossover_has_one_effect_however_it_is_coded(study, codes):
    for subject in range(1, 11):
        given = [subject % 2, 1 - subject % 2]
        for session, drug in enumerate(given, 1):
            study.add(
                f"{subject:02d}", viewer(10 * subject + session, 0.5 + drug), f"ses-{session}_task-a", kind="regions"
            )
        table = pd.DataFrame({"session_id": ["ses-1", "ses-2"], "drug": np.take(codes, given)})
        table.to_csv(study.root / f"sub-{subject:02d}/sub-{subject:02d}_sessions.tsv", sep="\t", index=False)
    named = overall(study.run("participant"), "C(drug)")["effect"].iloc[0]
    per_unit = overall(study, "drug", overwrite=True)["effect"].iloc[0]
    assert named > 0.2 and per_unit * (codes[1] - codes[0]) == pytest.approx(named, rel=1e-5)
    assert "who were given the same in the same session" in (study.out / "logs/CITATION.md").read_text()


def test_unequal_groups_weigh_equally_in_the_effect_of_a_condition(study):
    for subject in range(1, 15):
        study.add(f"{subject:02d}", viewer(subject, 1.2), "task-a", kind="regions")
        study.add(f"{subject:02d}", viewer(100 + subject, 1.2 * (subject > 4)), "task-b", kind="regions")
    effects = overall(describe(study, group=["patient"] * 4 + ["control"] * 10).run("participant"), "task * group")[
        "effect"
    ]
    means = study["*ipsDesignOverallPeople_stats.tsv"].groupby(["group", "task"])["mean_value"].mean().unstack()
    changes = means["b"] - means["a"]
    assert effects["task"] == pytest.approx(changes.mean(), abs=1e-5)
    assert effects["task:group"] == pytest.approx(changes["patient"] - changes["control"], abs=1e-5)


@pytest.mark.slow
def test_every_table_sentence_and_axis_names_its_direction(study):
    study.fill([viewer(subject, 0.2 + 2 * (subject < 4)) for subject in range(8)], kind="regions")
    describe(study, group=["alert"] * 4 + ["drowsy"] * 4).run("participant")
    study.run("group", metrics="ips", compare="group", design="group", states=2, no_reports=False)
    compared, designed = study["*ipsCompare_stats.tsv"], study["*ipsDesign_stats.tsv"]
    assert set(compared["contrast"]) == {"alert - drowsy"} and (compared["difference"] > 0).all()
    assert set(designed["contrast"]) == {"drowsy - alert"} and (designed["effect"] < 0).all()
    for name in ("ipsDesignOverall", "kuramotoDesign", "statesDesign", "statesTransitionsDesign"):
        assert set(study[f"*{name}_stats.tsv"]["contrast"]) == {"drowsy - alert"}
    page = (study.out / "docs/group.html").read_text()
    assert "alert minus drowsy was 0." in page and "lower in the drowsy group than in the alert group" in page


def test_a_covariate_named_like_the_tested_value_keeps_its_column(study):
    study.fill([viewer(subject, subject / 4) for subject in range(8)], kind="regions")
    describe(study, mean_value=range(20, 28)).run("participant")
    overall(study, "mean_value", no_reports=False)
    people = study["*ipsDesignOverallPeople_stats.tsv"]
    assert people["mean_value_in_design"].tolist() == list(range(20, 28)) and people["mean_value"].abs().max() < 1
