"""Every option changes what it should, and the generated descriptions are current."""

import json
import subprocess
import sys

import numpy as np
import pytest
from studies import SHAPE, Study, contents, find, read, simulate

import bids_phasesync as ps
from bids_phasesync.cli import main, parse
from bids_phasesync.errors import UsageError
from bids_phasesync.options import SPECS, flag
from bids_phasesync.runners.descriptions import GENERATED

LOCK = {"task_locking": True}
# Option: its values, and the other options that it needs.
PARTICIPANT = {
    "denoise_strategy": (["none", "motion", "simple", "simple+gsr", "compcor"], {}),
    "confound_columns": (["pulse"], {}),
    "dummy_scans": ([4], {}),
    "drop_last": ([4], {}),
    "fd_thresh": ([0.5], {}),
    "smoothing_fwhm": ([6], {}),
    "band": ([(0.03, 0.08)], {}),
    "filter": (["fir", "none"], {}),
    "edge_trim": ([50], {}),
    "save": (["envelope"], {}),
    "atlas": (["none"], {}),
    "seed": (["a=0,0,0"], {}),
    "sphere_radius": ([1], {"seed": "a=4,4,0"}),
    "region_summary": (["pca"], {}),
    "min_coverage": ([0.9], {}),
    "skip_voxelwise": ([True], {}),
    "connectivity": (["crp", "plv"], {}),
    "window": ([12], {"connectivity": "plv"}),
    "decomposition": (["bemd"], {"connectivity": "crp"}),
    "task_locking": ([True, "a"], {}),
    "locking_null": (["wavelet", "shuffle"], LOCK),
    "locking_ratio": (["fit"], LOCK),
}
GROUP = {
    "metrics": (["ppc", "isc", "sbc", "ipc", "isfc"], {}),
    "n_permutations": ([59], {}),
    "random_seed": ([1], {}),
    "alpha": ([0.2], {}),
    "sbps_null": (["timing"], {}),
    "participant_label": ([["01", "sub-02", "03"]], {}),
    "align_event": (["b"], {}),
    "states": ([2, "2-3"], {}),
    "state_distance": (["cosine"], {"states": 3, "metrics": "none"}),
    "state_features": (["leida"], {"states": 2}),
}
# Option: the test module that shows its effect.
ELSEWHERE = {
    **dict.fromkeys(["session_label", "task_id", "space", "bids_filter_file", "input_format"], "io/test_discovery"),
    **dict.fromkeys(["max_censored", "skip_bad_runs", "dry_run"], "participant/test_checks"),
    **dict.fromkeys(["regressors", "compare", "participants_file"], "group/test_designs"),
    **dict.fromkeys(["nprocs", "mem_mb", "work_dir", "dask_scheduler"], "test_resources"),
    **dict.fromkeys(["verbose", "quiet", "skip_bids_validation"], "test_options"),
    **dict.fromkeys(["reports_only", "no_reports"], "reports/test_reports"),
    **dict.fromkeys(["design", "blocks"], "group/test_study_designs"),
    **dict.fromkeys(["pool_states", "preset"], "group/test_pooled_states"),
    **dict.fromkeys(["files", "tr", "time_axis", "variable"], "test_plain_files"),
    "keep_transients": "participant/test_deviant_volumes",
    "clusters": "group/test_episodes",
    **dict.fromkeys(["dynamics", "states_from"], "group/test_dynamics"),
    "over_time": "group/test_timing",
    "contrast": "group/test_ratings_and_contrasts",
    "bands": "group/test_bands",
    "labels": "group/test_places",
    "join_runs": "group/test_joined_runs",
    "min_subjects": "group/test_missing_features",
    "group_by": "group/test_membership",
    "events_dir": "participant/test_locking",
    "overwrite": "test_resume",
}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    mask = np.ones(SHAPE, np.uint8)
    mask[3, 0] = 0
    rows = [(onset, 3, "ab"[i % 2]) for i, onset in enumerate([7, 21, 44, 52, 80, 111, 124, 160, 171, 205])]
    return Study(tmp_path_factory.mktemp("options")).fill(mask=mask).with_atlas().events(rows)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PARTICIPANT, *GROUP])
def test_option_changes_the_result_and_the_sidecar_says_so(source, tmp_path, name):
    values, context = {**PARTICIPANT, **GROUP}[name]
    levels, selection = (["participant"], {"participant_label": "01"}) if name in PARTICIPANT else ([], {})
    results, records = [], []
    for index, own in enumerate([{}, *({name: value} for value in values)]):
        source.run(*levels, out=tmp_path / str(index), **context, **selection, **own)
        results.append(contents(tmp_path / str(index), data_only=True))
        records.append(find(tmp_path / str(index), "*desc-frames*.json" if levels else "*desc-runs*.json").read_text())
    assert all(a != b for i, a in enumerate(results) for b in results[:i])
    if levels:
        assert len({str(json.loads(record)["Parameters"][name]) for record in records}) == len(records)


def test_every_option_is_tested(repository):
    assert set(SPECS) == {*PARTICIPANT, *GROUP, *ELSEWHERE}
    for name, module in ELSEWHERE.items():
        text = (repository / f"tests/{module}.py").read_text()
        assert f"{name}=" in text or f'"{flag(name)}"' in text, name


@pytest.mark.parametrize("path", GENERATED)
def test_generated_files_are_current(repository, path):
    text = (repository / path).read_text()
    assert text == GENERATED[path](text), "run: make generated"


def test_underscores_aliases_and_repeats():
    words = [
        "i",
        "o",
        "group",
        "--n_permutations=5",
        "--n_cpus",
        "2",
        "--seed",
        "a_b=-1,2,3",
        "--seed",
        "c=1,1,1",
        "-w",
        "x_y",
    ]
    assert parse(words) == {
        **{"input_dir": "i", "output_dir": "o", "level": "group"},
        **{"n_permutations": "5", "nprocs": "2", "seed": ["a_b=-1,2,3", "c=1,1,1"], "work_dir": "x_y"},
    }


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        ("participant --bnad 1 2", 64, "Did you mean '--band'"),
        ("participant --band 0.07 0.04", 64, "LOW < HIGH"),
        ("participant --alpha nan --filter firr", 64, "2 problems"),
        ("participant --atlas power246", 64, "Did you mean 'power264'"),
        ("participant --atlas gone.nii.gz", 66, "gone.nii.gz"),
        ("participant --seed a=1,5,2,3", 64, "three numbers"),
        ("participant --atlas none --seed a=900,0,0", 65, "No region of seeds"),
        ("participant --atlas none --skip-voxelwise", 64, "needs regions"),
        ("participant --participant-label 9", 18, "sub-9"),
        ("participants", 64, "Did you mean 'participant'"),
        ("group", 66, "participant level"),
    ],
)
def test_mistakes_get_one_message_and_a_code(source, capsys, words, code, said):
    assert source.command(*words.split()) == code
    message = capsys.readouterr().err
    assert said in message and "Traceback" not in message and not source.out.exists()


def test_the_group_level_refuses_what_contradicts_the_sidecars(source, tmp_path):
    source.run("participant", out=tmp_path, band=(0.03, 0.08), seed="a=0,0,0")
    for wrong in (
        {"band": (0.04, 0.07)},
        {"filter": "fir"},
        {"atlas": "power264"},
        {"seed": "a=4,0,0"},
        {"save": "envelope"},
    ):
        with pytest.raises(UsageError, match="were made with"):
            source.run("group", out=tmp_path, **wrong)
    ps.run(source.root, tmp_path, "group", n_permutations=9, no_reports=True)
    assert read(tmp_path, "*Lab_desc-ips_stats.json")["Band"] == [0.03, 0.08]
    with pytest.raises(UsageError, match="Did you mean 'n_permutations'"):
        ps.run(source.root, tmp_path, "group", permutations=9)


def test_verbosity(study, capsys):
    study.fill(simulate(1))
    lines = []
    for words in (["--quiet"], ["--skip-bids-validation"], ["--verbose"]):
        assert study.command("participant", "--atlas", "none", "--overwrite", *words) == 0
        lines.append(capsys.readouterr().err.count("\n"))
    assert 0 == lines[0] < lines[1] < lines[2]


def test_help_and_version_import_nothing_heavy(capsys):
    script = "import sys, bids_phasesync.cli as cli; cli.make_parser().format_help(); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
    with pytest.raises(SystemExit):
        main(["--version"])
    assert ps.__version__ in capsys.readouterr().out


@pytest.mark.slow
def test_the_group_level_imports_no_library_that_only_the_participant_level_needs(study):
    study.fill().with_atlas().run("participant")
    call = f"ps.run({str(study.root)!r}, {str(study.out)!r}, 'group', n_permutations=9, no_reports=True, quiet=True)"
    script = f"import sys, bids_phasesync as ps; {call}; print({{'nilearn', 'bids'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
