"""Tables as people and spreadsheets save them give the clean result, or name what is ambiguous."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import LABELS, SPACE, save

from bids_phasesync.errors import DataError
from bids_phasesync.io.read.atlases import load_atlas, read_coordinates
from bids_phasesync.io.read.participants import PeopleTable
from bids_phasesync.io.read.study import read_events, read_regressors


def read_membership(path, column, subjects):
    return [PeopleTable(path).of_subject(column, subject, subjects) for subject in subjects]


def labels(path):
    return load_atlas(str(save(path.with_suffix(".nii.gz"), LABELS)), SPACE, 4).names


def events(path):
    table = read_events(path)
    return table.onsets.tolist(), table.durations.tolist(), table.types


def coordinates(path):
    names, centres = read_coordinates(path)
    return names, centres.tolist()


def regressors(path):
    return {name.lower(): values.tolist() for name, values in read_regressors(path).items()}


# Each kind: a clean file, its reader and what that should give.
KINDS = {
    "events": (
        "onset\tduration\ttrial_type\n1.5\t2\tcafé\n10\t0.25\tb c\n",
        events,
        ([1.5, 10], [2, 0.25], ["café", "b c"]),
    ),
    "participants": (
        "participant_id\tgroup\nsub-01\tmalé\nsub-02\tn/a\n",
        lambda path: read_membership(path, "group", ["01", "02"]),
        ["malé", None],
    ),
    "seeds": (
        "name\tx\ty\tz\nV1 é\t8\t-91.5\t-7\nMT\t42\t-66\t0.5\n",
        coordinates,
        (["V1 é", "MT"], [[8, -91.5, -7], [42, -66, 0.5]]),
    ),
    "labels": ("index\tname\n1\tä\n2\tb c\n3\tNA\n7\td\n", labels, ["ä", "b c", "NA", "d"]),
    "regressors": (
        "light\tsound\n0.5\t-1.25\n2\t3\n1\t0.125\n",
        regressors,
        {"light": [0.5, 2, 1], "sound": [-1.25, 3, 0.125]},
    ),
    "one regressor": ("light\n0.5\n-1.25\n2.5\n", regressors, {"light": [0.5, -1.25, 2.5]}),
}
SAVED = {
    "clean": str.encode,
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "commas": lambda text: text.replace("\t", ",").encode(),
    "semicolons and decimal commas": lambda text: text.replace("\t", ";").replace(".", ",").encode(),
    "tabs and decimal commas": lambda text: text.replace(".", ",").encode(),
    "quoted decimal commas": lambda text: (
        re.sub(r"[^\t\n]+", r'"\g<0>"', text.replace(".", ",")).replace("\t", ",").encode()
    ),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\t\t\n", 2) + "\n\n").encode(),
    "title": lambda text: ("My study, 2024\n\n" + text).encode(),
    "padded title": lambda text: ("My study,,,\n" + text.replace("\t", ",")).encode(),
    "header case": lambda text: (text.partition("\n")[0].upper() + "\n" + text.partition("\n")[2]).encode(),
    "spaces around cells": lambda text: text.replace("\t", " \t ").encode(),
    "trailing separators": lambda text: text.replace("\n", "\t\n").encode(),
    "excel hint": lambda text: ("sep=;\r\n" + text.replace("\t", ";")).encode(),
    "minus sign": lambda text: re.sub(r"(?<!\w)-", "\u2212", text).encode(),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("saved", SAVED)
def test_saved_forms_give_the_clean_result(tmp_path, kind, saved):
    text, reader, expected = KINDS[kind]
    (tmp_path / "table.tsv").write_bytes(SAVED[saved](text))
    assert reader(tmp_path / "table.tsv") == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("onset;duration\n1,250;2\n", "line 2.*'1,250'.*ambiguous"),
        ("onset;duration\n1.250;2,5\n", "line 2.*'1.250'.*ambiguous"),
        ("onset,duration\n1,5,2,5\n", "line 2.*ambiguous"),
        ("onset,duration,trial_type\n1,5,2\n3,5,1,a\n", "line 3.*ambiguous"),
        ("onset\tduration\n1:30\t2\n", "line 2.*not a plain number"),
        ("onset\tduration\n1_0\t2\n", "not a plain number"),
        ("onset\tduration\n1\t-2\n", "line 2.*negative"),
        ("onset\tonset\tduration\n1\t2\t3\n", "2 columns are named"),
        ("onset\tduraton\n1\t2\n", "Did you mean 'duraton'"),
        ('onset,duration,trial_type\n1,2,"a\n3,4,b"\n', "quotation marks"),
        ("0.5\n0.7\n", "Add a header"),
        ("1\t2\n3\t4\n", "Add a header"),
        ("", "no rows"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_ambiguous_tables_are_refused(tmp_path, text, words):
    (tmp_path / "table.tsv").write_text(text)
    with pytest.raises(DataError, match=words):
        read_regressors(tmp_path / "table.tsv")


def test_limits_and_mismatched_labels(tmp_path, monkeypatch):
    path = tmp_path / "table.tsv"
    path.write_text("index\tname\n0\ta\n1\tb\n2\tc\n3\td\n")
    with pytest.raises(DataError, match="no row for label 7"):
        labels(path)
    monkeypatch.setattr("bids_phasesync.io.read.atlases.MAX_REGIONS", 1)
    path.write_text(KINDS["seeds"][0])
    with pytest.raises(DataError, match="above the limit"):
        load_atlas(str(path), SPACE, 4)
    monkeypatch.setattr("bids_phasesync.io.read.tables.MAX_TABLE_BYTES", 5)
    with pytest.raises(DataError, match="limit for a table"):
        read_events(path)


def test_subject_numbers_that_lost_their_zeros(tmp_path):
    (tmp_path / "p.csv").write_text("Subject,Group\n1,a\n10,b\n")
    assert read_membership(tmp_path / "p.csv", "group", ["01", "10"]) == ["a", "b"]
    with pytest.raises(DataError, match="no row for sub-01"):
        read_membership(tmp_path / "p.csv", "group", ["01", "001"])


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.integers(0, 999),
    st.integers(1, 3),
    st.integers(0, 4),
    st.sampled_from(["\t", ";", ",", " "]),
    st.sampled_from(".,"),
    st.booleans(),
)
def test_numbers_are_never_misread(tmp_path_factory, seed, width, digits, separator, mark, title):
    values = (np.random.default_rng(seed).standard_normal((4, width)) * 10 ** (seed % 4)).round(digits)
    rows = [separator.join(f"{value:.{digits}f}".replace(".", mark) for value in row) for row in values]
    path = tmp_path_factory.mktemp("numbers") / "table.txt"
    path.write_text("\n".join(["Title"] * title + [separator.join("abc"[:width]), *rows]))
    try:
        found = read_regressors(path)
    except DataError:
        assert mark == ","
    else:
        assert list(found) == list("abc"[:width])
        np.testing.assert_allclose(np.column_stack(list(found.values())), values)


def test_nothing_passes_for_a_title_or_a_quotation(tmp_path):
    path = tmp_path / "table.tsv"
    path.write_text("loud\nn/a\nNaN\n1\n2\n")
    np.testing.assert_array_equal(read_regressors(path)["loud"], [np.nan, np.nan, 1, 2])
    path.write_text('onset\tduration\ttrial_type\n1\t1\t"Hello\n2\t1\tnull\n3\t1\tfriend"\n')
    assert read_events(path).conditions() == ['"Hello', 'friend"', "null"]


def test_label_lists(tmp_path):
    path = tmp_path / "table.txt"
    path.write_text("1 a 2001\n2 b 2002\n3 c 2101\n7 d 2102\n")
    assert labels(path) == list("abcd")
    path.write_text("Background\na\nb\nc\nd\ne\nf\n")
    with pytest.raises(DataError, match="ambiguous"):
        labels(path)


def test_missing_values_matter_only_in_events_that_are_used(tmp_path):
    rows = ["1 10 block 1", "30 n/a block 1", "n/a n/a press n/a", "5 n/a cue 2", "9 1 cue 2", "7 1 rating n/a"]
    (tmp_path / "e.tsv").write_text("\n".join(["onset duration trial_type modulation", *rows]).replace(" ", "\t"))
    table = read_events(tmp_path / "e.tsv")
    assert np.array(table.of("cue")).tolist() == [[5, 9], [0, 1], [2, 2]] and table.first_onset("block") == 1
    assert "n/a as their duration" in next(table.cautions(["cue"], 99))
    for condition, words in {"block": "line 3.*no duration", "press": "line 4.*no onset", "rating": "modul"}.items():
        with pytest.raises(DataError, match=words):
            table.of(condition)


def test_a_missing_value_does_not_make_a_header_of_regressors(tmp_path):
    (tmp_path / "x.csv").write_text("nan,1\n2,3\n4,5\n")
    with pytest.raises(DataError, match="Add a header"):
        read_regressors(tmp_path / "x.csv")


def test_events_that_are_not_used_are_named(tmp_path):
    (tmp_path / "e.tsv").write_text("onset\tduration\ttrial_type\n1\t1\tface\n2\t1\tFace\n3\t1\tn/a\n900\t1\tface\n")
    table = read_events(tmp_path / "e.tsv")
    late, untyped, case = table.cautions(["face"], 200)
    assert "1 of 4" in late and "no trial_type" in untyped and "'Face'" in case
    with pytest.raises(DataError, match="onsets in seconds"):
        list(table.cautions(["face"], 0.5))


def test_ratings_whose_times_are_called_onset_get_advice(tmp_path):
    (tmp_path / "ratings.tsv").write_text("onset\tarousal\n0\t1\n2\t3\n")
    with pytest.raises(DataError, match="rename 'onset' to 'time'"):
        read_regressors(tmp_path / "ratings.tsv")
