"""The patterns and tables of --files, and the pattern that is proposed for a folder."""

import re

import pytest
from input_studies import put

from bids_phasesync.errors import DatasetError, PhaseSyncError
from bids_phasesync.io import names
from bids_phasesync.io.read.file_list import list_files
from bids_phasesync.io.read.input_folder import find_dataset


def listed(root, text, *files):
    for name in files:
        put(root / name, "1")
    found = list_files(root, str(text))
    return [(names.stem(file.entities), *found.columns_of(file).values()) for file in found.files]


@pytest.mark.parametrize(
    ("pattern", "name", "expected"),
    [
        ("{site}/AAL_Sub-{sub}.mat", "New York/AAL_Sub-007.mat", ("sub-007_task-unnamed", "New York")),
        ("sub-{sub}_*.npy", "sub-01_task-x_bold.npy", ("sub-01_task-unnamed",)),
        ("*_{sub}.npy", "AAL_ts_S12.npy", ("sub-S12_task-unnamed",)),
        ("{sub}.npy", "P_01.npy", ("sub-P01_task-unnamed",)),
        ("{sub}/{ses}/{sub}_{task}_{run}.1D", "sub-1/ses-a/sub-1_rest_run-02.1D", ("sub-1_ses-a_task-rest_run-02",)),
        ("*/s{subject}.npy", "a/b/s1.npy", ("sub-1_task-unnamed",)),
        ("[a]/**/{sub}.npy", "[a]/b/c/1.npy", ("sub-1_task-unnamed",)),
    ],
)
def test_a_pattern_gives_entities_and_columns(tmp_path, pattern, name, expected):
    assert listed(tmp_path, pattern, name, ".hidden/s2.npy", "._s3.npy") == [expected]


@pytest.mark.parametrize(
    ("pattern", "files", "said"),
    [
        ("{sub}.mat", ["1.npy", "2.npy"], r'matches no file(?s:.*)--files "\{sub\}.npy"'),
        ("*.npy", ["1.npy"], "must say with {sub}"),
        ("*_{sub}_*.npy", ["a_b_c_d.npy"], "in two ways"),
        ("{sub}{run}.npy", ["11.npy"], "cannot tell where"),
        ("{sub.npy*", ["1.npy"], "pair of braces"),
        ("{drug}/{sub}.npy", ["a/1.npy", "b/1.npy"], "would both be sub-1"),
        ("{sub}_{run}.npy", ["1_pre.npy"], "BIDS numbers runs"),
        ("{sub}/{run}.npy", ["P_1/1.npy", "P1/2.npy"], "would all be sub-P1"),
    ],
)
def test_a_pattern_that_is_wrong_or_ambiguous_is_refused(tmp_path, pattern, files, said):
    with pytest.raises(PhaseSyncError, match=said):
        listed(tmp_path, pattern, *files)


def test_a_table_from_a_spreadsheet_gives_the_same(tmp_path):
    put(tmp_path / "a.tsv", "file\tparticipant_id\ttr\tage\nx/\u00e9.npy\tsub-1\t0.8\t21.5\n")
    (tmp_path / "b.csv").write_text("Our runs\r\n\r\nFile;Subject;TR;age\r\nx\\\u00e9.npy;1,0;0,8;21,5\r\n", "utf-16")
    put(tmp_path / "in/x/\u00e9.npy", "")
    plain, other = (list_files(tmp_path / "in", str(tmp_path / name)) for name in ("a.tsv", "b.csv"))
    assert plain.files == other.files and plain.files[0].tr == 0.8 and plain.files[0].path.exists()
    assert other.people_table(False).of_subject("age", "1", ["1"], True) == 21.5


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("a.npy,1,2\na.npy,2,2", "is listed for both"),
        ("a.npy,,2", "line 2: it has no participant_id"),
        ("a.npy,1,2000", "Give seconds"),
        ("a.npy,1.2E+11,2", "has rounded"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, rows, said):
    put(tmp_path / "runs.csv", f"file,participant_id,tr\n{rows}\n")
    with pytest.raises(PhaseSyncError, match=said):
        list_files(tmp_path, "runs.csv")


@pytest.mark.parametrize(
    ("files", "pattern"),
    [
        (["hc/ts_001.mat", "hc/ts_002.mat", "sz/ts_003.mat"], "{group}/ts_{sub}.mat"),
        ([f"S{s}/errts.S{s}.run{r}.nii.gz" for s in "12" for r in "123"] + ["S1/mask.nii.gz"], None),
        ([f"sub{s}/{t}.1D" for s in "123" for t in ("film", "rest")], "sub{sub}/{task}.1D"),
        ([f"{h}.p{s}.func.gii" for s in "123" for h in ("lh", "rh")], "*.p{sub}.func.gii"),
        ([f"{s}_{r}.mat" for s in (101, 102) for r in "123"], "{sub}_{run}.mat"),
        (["run1.nii.gz", "events.tsv"], "run1.nii.gz"),
    ],
)
def test_a_folder_that_is_not_bids_gets_a_pattern_that_works(tmp_path, files, pattern):
    for name in files:
        put(tmp_path / name, "1")
    with pytest.raises(DatasetError) as error:
        find_dataset(tmp_path)
    (proposed,) = re.findall(r'--files "(.*)" --tr', str(error.value))
    assert proposed == (pattern or "S{sub}/errts.S{sub}.run{run}.nii.gz") and listed(tmp_path, proposed)
