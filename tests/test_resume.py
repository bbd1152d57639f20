"""Reruns, kills, full disks and parallel jobs."""

import json
import subprocess
import sys

import pytest
from studies import contents, find, simulate

from bids_phasesync.errors import DataError, MissingInputError, UsageError

pytestmark = [pytest.mark.slow, pytest.mark.trust_checks]


def stamps(folder, pattern="*.gz"):
    return {path: path.stat().st_ino for path in folder.rglob(pattern)}


def job(study, level, *words, before=""):
    script = f"import os, sys\n{before}\nfrom bids_phasesync.cli import main\nsys.exit(main())"
    words = [
        study.root,
        study.out,
        level,
        "--atlas",
        study.defaults["atlas"],
        "--n-permutations",
        "39",
        "--no-reports",
        *words,
    ]
    return subprocess.Popen([sys.executable, "-c", script, *words], stderr=subprocess.PIPE, text=True)


def finish(process):
    return process.communicate()[1], process.returncode


def clean(study, *levels, **options):
    return contents(study.run(*levels, out=study.base / "clean", **options).base / "clean")


def test_a_rerun_does_only_what_changed(study):
    first = stamps(study.fill().with_atlas().run().out)
    assert stamps(study.run().out) == first
    study.add("02", simulate(seed=9)[0])
    find(study.out, "sub-03*phase_mask.nii.gz").unlink()
    changed = {path.name[:6] for path, stamp in stamps(study.run().out).items() if first[path] != stamp}
    assert changed == {"sub-02", "sub-03", "tpl-MN"}
    assert contents(study.out) == clean(study)


def test_other_options_need_overwrite(study):
    before = contents(study.fill().with_atlas().run(participant_label=["01", "02", "03"], connectivity="crp").out)
    for level, options, words in (
        ("participant", {"participant_label": "01"}, "--connectivity crp, not none"),
        (
            "participant",
            {"participant_label": "04", "connectivity": "crp", "filter": "fir"},
            "--filter butterworth, not fir",
        ),
        ("group", {"random_seed": 1}, "--random-seed 0, not 1"),
    ):
        with pytest.raises(UsageError, match=words):
            study.run(level, **options)
    assert contents(study.out) == before
    study.run(overwrite=True, random_seed=1, metrics="ppc")
    assert contents(study.out) == clean(study, random_seed=1, metrics="ppc")


def test_more_analyses_are_added_to_a_group(study):
    first = stamps(study.fill().with_atlas().run().out)
    assert stamps(study.run("group", metrics="ppc").out).items() > first.items()
    assert {"ips", "ppc"} <= study["*runs_stats.json"]["Analyses"].keys()


def test_the_group_level_refuses_cut_or_newer_results(study):
    path = find(study.fill().run("participant").out, "sub-02*phase_bold.nii.gz")
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(MissingInputError, match=path.name):
        study.run("group")
    record = find(study.out, "sub-01*frames*.json")
    record.write_text(json.dumps({**json.loads(record.read_text()), "FormatVersion": 2}))
    with pytest.raises(DataError, match="Upgrade"):
        study.run("group")


KILL = """
import {module} as target
original, calls = target.{function}, []
def dying(*arguments):
    calls.append(1)
    if len(calls) == {count}:
        os.kill(os.getpid(), 9)
    return original(*arguments)
target.{function} = dying
"""


@pytest.mark.parametrize(
    ("level", "module", "function", "count"),
    [
        ("participant", "bids_phasesync.io.write.image_writer", "_deflate", 8),
        ("participant", "os", "replace", 26),
        ("group", "os", "replace", 30),
    ],
)
def test_a_killed_job_resumes_to_the_clean_result(study, level, module, function, count):
    study.fill().with_atlas()
    expected = clean(study)
    if level == "group":
        study.run("participant")
    assert (
        finish(job(study, level, "--nprocs", "1", before=KILL.format(module=module, function=function, count=count)))[1]
        == -9
    )
    visible = {name: data for name, data in contents(study.out, data_only=True).items() if not name.startswith(".")}
    assert visible and visible.items() < expected.items() and list(study.out.glob(".partial*"))
    assert contents(study.run().out) == expected and not list(study.out.glob(".partial*"))


@pytest.mark.parametrize("limit", [4000, 10000])
def test_a_full_disk_is_reported_and_leaves_nothing_partial(study, limit):
    study.fill(simulate(1, 400), confounds=False)
    study.defaults["atlas"] = "none"
    full = (
        "import resource, signal\nsignal.signal(signal.SIGXFSZ, "
        f"signal.SIG_IGN)\nresource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))"
    )
    study.run(
        "participant", out=study.base / "warm", denoise_strategy="none"
    )  # compiles, so the job need not write a cache
    message, code = finish(job(study, "participant", "--denoise-strategy", "none", before=full))
    assert code == 74 and "Free some space" in message and "Traceback" not in message
    assert sorted(contents(study.out)) == [".bidsignore", "README", "dataset_description.json"]


def test_eight_jobs_share_one_folder(study):
    study.fill(simulate(8)).with_atlas()
    expected = clean(study)
    jobs = [job(study, "participant", "--participant-label", f"{number:02d}") for number in range(1, 9)]
    assert [finish(process)[1] for process in jobs] == [0] * 8
    assert contents(study.run("group").out) == expected


def test_a_group_rerun_loses_nothing_unasked(study):
    before = contents(study.fill().with_atlas().run(save="pmaps").out)
    with pytest.raises(UsageError, match=r"now left out \(sub-03"):
        study.run("group", participant_label=["01", "02"])
    assert contents(study.run("group").out) == before


def test_outdated_group_results_are_not_reported(study, caplog):
    study.fill().run().run("participant", band=(0.02, 0.05), overwrite=True)
    assert "outdated" in caplog.text and "group analysis" not in (study.out / "logs/CITATION.md").read_text()
    with pytest.raises(MissingInputError, match="no current group results"):
        study.run("group", reports_only=True, no_reports=False)


def test_a_run_has_the_states_of_one_group(study, monkeypatch):
    monkeypatch.setattr("bids_phasesync.inference.states.clustering.CANDIDATES", range(2, 3))
    study.fill(simulate(2, 60, 3), kind="regions", source="task-film_run-1").run(states=2)
    with pytest.raises(UsageError, match="already have state sequences"):
        study.run("group", states=2, group_by="task")


def test_a_corrected_split_removes_every_old_comparison(study):
    def compare(groups, metrics):
        rows = "".join(f"sub-0{number}\t{group}\n" for number, group in enumerate(groups, 1))
        (study.root / "participants.tsv").write_text(f"participant_id\tg\n{rows}")
        return {
            path.name.split("desc-")[1] for path in study.run(compare="g", metrics=metrics).out.rglob("*Compare*.tsv")
        }

    study.fill(kind="regions")
    assert len(compare("aabb", ["ips", "ppc"])) == 2 and compare("abab", "ips") == {"ipsCompare_stats.tsv"}
