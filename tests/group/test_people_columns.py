"""Columns about people as real tables have them: lists in cells, synonyms, and ages in bands."""

import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from studies import Study, simulate

import bids_phasesync as ps
from bids_phasesync.cli import parse
from bids_phasesync.errors import DataError, UsageError
from bids_phasesync.group.assembly.ages import holds_ages
from bids_phasesync.inference.people.formula import MAX_TERMS, parse_formula
from bids_phasesync.inference.people.labels import group_names
from bids_phasesync.io.provenance import differences
from bids_phasesync.io.read.participants import PeopleTable

N = 12
COLUMNS = {
    "sex": ["F", "M", "f"] * 2 + ["female", "Male", "male"] * 2,
    "family": ["f1", "F1", "f2", "f2", "f3", "f3"] * 2,
    "arm": ["low dose", "low  dose", "none"] * 4,
    "age": [*map(str, range(70, 81)), "89+"],
    "age (5-year bins)": ["20-25", "25-30", "60-65"] * 4,
    "parents' income ($)": ["0-10", "10-20", "20-30"] * 4,
    "score": ["<5", *map(str, range(5, 16))],
    "scan site": ["x", "y"] * 6,
    "scanner id": [1] * 4 + [2] * 4 + [3] * 4,
    "iq": np.arange(N) ** 2 % 11,
}


def read_ages(tmp_path, **columns):
    path, subjects = tmp_path / "participants.tsv", list("123")
    pd.DataFrame({"participant_id": subjects, **columns}).to_csv(path, sep="\t", index=False)
    return [PeopleTable(path).of_subject("age", subject, subjects, as_number=True) for subject in subjects[:2]]


@pytest.mark.parametrize(
    "columns",
    [
        {"age": ["22,31", "40", "26,27,27"]},
        {"age": ["22,31", "40", "26,n/a"]},
        {"age": ["22,31", "40", "50"], "task": ["a,b", "a", "b"]},
        {"age": ["22,31", "40,55", "50,7"], "score": ["0.5,0.25", "1,n/a", "2,0.5"]},
        {"age": ["22,22", "40,41", "50,50"], "notes": ["ok", "n/a, left early", "ok"]},
        {"age": ["22,31", "40,55", "50,7"], "sex": ["F,F", "M,M", "F,F"]},
        {"age": ["22,22", "40,41", "50,50"]},
        {"age": ["F,F", "F", "M"]},
    ],
)
def test_cells_that_list_values_are_refused(tmp_path, columns):
    with pytest.raises(DataError, match=r"participants.tsv, line 2: column 'age'.*(separate|several) values"):
        read_ages(tmp_path, **columns)


@pytest.mark.parametrize(
    "others",
    [
        {},
        {"weight": ["70,5", "81,25", "66,0"]},
        {"town": ["Bonn, DE", "Graz, AT", "Bern, CH"]},
        {"notes": ["n/a", "tired,moved", "fine"]},
        {"income": ["1.250,5", "1,250,000", "900"]},
    ],
)
def test_decimal_commas_are_read_without_a_word(tmp_path, caplog, others):
    assert read_ages(tmp_path, age=["25,25", "31,5", "40,75"], **others) == [25.25, 31.5] and not caplog.text


@pytest.mark.parametrize("ages", [["25,25", "31", "40"], ["25,25", "31", "40.5"]])
def test_a_doubtful_decimal_comma_is_named(tmp_path, caplog, ages):
    assert read_ages(tmp_path, age=ages) == [25.25, 31] and "read as decimal marks" in caplog.text


@pytest.mark.parametrize(
    "others", [["ok", "n/a, left early", "ok"], ["n/a", "n/a, left early", "n/a"], ["0.5,0.25", "1", "2"]]
)
def test_a_list_that_does_not_line_up_with_the_numbers_is_only_named(tmp_path, caplog, others):
    assert read_ages(tmp_path, age=["20,1", "31,5", "40,75"], notes=others) == [20.1, 31.5]
    assert "read as decimal marks" in caplog.text and "column 'notes'" in caplog.text


def test_only_synonyms_are_merged():
    assert group_names("Handedness", ["R", "right", "L"]) == {"L": "left", "R": "right", "right": "right"}
    for column, labels in [
        ("sex", ["F", "M"]),
        ("grade", ["A", "A-", "A+"]),
        ("id", ["1_11", "11_1", "-1", "1", "10"]),
    ]:
        assert group_names(column, labels) == {label: label for label in labels}


@pytest.mark.parametrize(
    "labels", [("f1", "F1"), ("a b", "ab"), ("a ", "a"), ("f_1", "f 1"), ("01", "1"), ("1", "1.0"), ("F", "female")]
)
def test_other_near_duplicates_are_refused(labels):
    with pytest.raises(DataError, match="Spell each group one way"):
        group_names("group", labels)


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("people")).fill(simulate(N, 80, 2), kind="regions")
    table = pd.DataFrame({"participant_id": range(1, N + 1), **COLUMNS})
    table.to_csv(study.root / "participants.tsv", sep="\t", index=False)
    return study.run("participant")


def planned(study, capsys, caplog, *words):
    """Return a dry run's exit code, and all that it says."""
    caplog.clear()
    code = study.command("group", "--metrics", "ips", "--dry-run", "--overwrite", *words)
    return code, "".join(capsys.readouterr()) + caplog.text


def in_a_shell(text):
    return subprocess.check_output(["sh", "-c", f"printf '%s\\n' {text}"], text=True).splitlines()


def test_synonyms_are_one_group_in_designs_and_comparisons(people):
    people.run("group", metrics="ips", design="sex", compare="sex")
    assert people["*ipsDesignOverall_stats.tsv"]["term"].tolist() == ["sex"]
    groups = people["*ipsCompare_stats.json"]["Groups"]
    assert groups["female"] == [f"sub-{n:02d}" for n in (1, 3, 4, 6, 7, 10)] and len(groups["male"]) == 6


@pytest.mark.parametrize("option", ["--design", "--compare", "--blocks"])
@pytest.mark.parametrize("column", ["family", "arm"])
def test_every_option_refuses_near_duplicates(people, capsys, caplog, option, column):
    code, said = planned(people, capsys, caplog, option, column)
    assert code == 65 and re.search("participants.tsv.*Spell each group one way", said)


def test_the_api_reads_groups_alike():
    phases, table = np.random.default_rng(0).uniform(-3, 3, (N, 30, 1)), pd.DataFrame(COLUMNS)
    assert "male - female" in ps.design_test(phases, table, "sex", n_permutations=0).overall["meaning"][0]
    with pytest.raises(DataError, match="'F1' and 'f1'"):
        ps.design_test(phases, table, "iq", blocks="family")
    with pytest.raises(DataError, match=re.escape("write 'C(`age (5-year bins)`)'")):
        ps.design_test(phases, table, "`age (5-year bins)`")


@pytest.mark.parametrize(
    ("formula", "note", "row"),
    [("age", "'89+' as 89", r"sub-12 +89\.0"), ("`age (5-year bins)`", "'20-25' as 22.5", r"sub-03 +62\.5")],
)
def test_coarse_ages_are_numbers_with_a_note(people, capsys, caplog, formula, note, row):
    code, said = planned(people, capsys, caplog, "--design", formula)
    assert code == 0 and note in said and re.search(row, said)


@pytest.mark.parametrize(
    "words",
    [
        ["--design", "iq + `age (5-year bins)`"],
        ["--design", "iq + `parents' income ($)`"],
        ["--design", "iq + `scanner id`"],
        ["--design", "iq", "--blocks", "scan site"],
    ],
)
def test_advice_works_when_pasted_into_a_shell(people, capsys, caplog, words):
    advice = re.search("write (--design .*)", planned(people, capsys, caplog, *words)[1])[1]
    code, said = planned(people, capsys, caplog, *in_a_shell(advice))
    assert code == 0 and "iq + C(`" in said


def test_ages_are_known_by_their_column():
    assert all(map(holds_ages, ["age", "AGE", "Age (y)", "age_at_scan", "AgeAtScan", "scanAge", "ageYears"]))
    assert not any(map(holds_ages, ["image", "IMAGE", "Agency", "AGENT", "dosage", "age_group", "AgeGroup"]))


def test_groups_of_one_are_not_advised(people, capsys, caplog):
    code, said = planned(people, capsys, caplog, "--design", "score")
    assert code == 65 and "such as '<5'" in said and "C(" not in said


def test_options_to_repeat_work_when_pasted_into_a_shell():
    old = {"design": "a * `b c`", "task_locking": ["go left", "stop"]}
    words = [word for text in differences(old, {}) for word in in_a_shell(text.removesuffix(", not off"))]
    assert parse(["in", "out", "group", *words]).items() >= old.items()


def test_long_products_are_refused_before_they_are_expanded():
    names = [f"a{i}" for i in range(20)]
    assert len(parse_formula("*".join(names[:8]))) == MAX_TERMS
    assert len(parse_formula(f"({'+'.join(names)}) * b + c:d")) == 42
    pairs = [f"({name} + b{name})" for name in names]
    for text in ("*".join(names), ":".join(pairs), f"(({'*'.join(names)})):b", "(" + "*".join(names)):
        with pytest.raises(UsageError, match=f"more than {MAX_TERMS} terms"):
            ps.design_test(np.zeros((3, 9, 1)), pd.DataFrame(), text)
