"""The one rule for reruns: what a group job keeps, redoes, marks as outdated or refuses to replace."""

import json
import logging
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from studies import contents, find, simulate

from bids_phasesync.errors import OutputError, UsageError
from bids_phasesync.group import level

pytestmark = pytest.mark.slow

N = 8
PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"sub-{number:02d}" for number in range(1, N + 1)],
        "age": [31, 22, 45, 27, 58, 36, 24, 49],
        "group": ["a", "b"] * 4,
        "family": [1, 1, 2, 2, 3, 4, 5, 6],
    }
)
REPORT = {"no_reports": False}


def describe(study, path=None, **changes):
    PEOPLE.assign(**changes).to_csv(path or study.root / "participants.tsv", sep="\t", index=False)
    return path or study


def regressors(study, seed, name="regressors.tsv"):
    pd.DataFrame({"sound": np.random.default_rng(seed).random(80)}).to_csv(study.base / name, sep="\t", index=False)
    return study.base / name


def methods(study):
    return (study.out / "logs/CITATION.md").read_text()


def page(study):
    return (study.out / "docs/group.html").read_text()


@pytest.fixture
def film(study, caplog):
    caplog.set_level(logging.INFO)
    study.fill(simulate(N, 80, 3, shared=2), kind="regions").defaults["metrics"] = "ips"
    return describe(study).run("participant")


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({"blocks": "family"}, {"compare": "group"}, "--blocks family, not off"),
        ({"blocks": "family"}, {"blocks": "age"}, "--blocks family, not age"),
        ({"blocks": "family", "metrics": "ipc"}, {"metrics": "ipc"}, "--blocks family, not off"),
        (
            {"states": 2, "design": "age"},
            {"states": 2, "design": "group", "metrics": "none"},
            "--design age, not group",
        ),
    ],
)
def test_other_settings_need_overwrite(film, first, second, words):
    before = contents(film.run("group", **first).out)
    with pytest.raises(UsageError, match=words):
        film.run("group", **second)
    assert contents(film.out) == before
    assert contents(film.run("group", **second, overwrite=True).out) != before


def test_blocks_may_be_added_to_the_default_population_test(film, caplog):
    unrelated = film.run("group")["*ipsPopulation_stats.tsv"]["p"]
    assert (film.run("group", blocks="family")["*ipsPopulation_stats.tsv"]["p"] != unrelated).all()
    assert "with --blocks, the tests that took people as unrelated are replaced: Lab ips population" in caplog.text


def test_blocks_are_not_lost_with_another_measure(film, caplog):
    film.run("group", blocks="family").run("group", metrics="ppc")
    assert "these take people as unrelated: Lab ppc population" in caplog.text
    film.add("02", simulate(1, 80, 3, seed=5)[0], kind="regions")
    with pytest.raises(UsageError, match="--blocks family, not off"):
        film.run(metrics="ppc")


def test_a_dry_run_says_what_would_be_redone(film, caplog):
    before = contents(film.run("group", design="age").out)
    describe(film, age=range(N)).run("group", design="age", dry_run=True)
    assert "Would redo Lab ips design: the design's values" in caplog.text and contents(film.out) == before


def test_other_tables_are_other_settings_while_the_first_still_hold(film):
    film.run("group", design="age", regressors=regressors(film, 0))
    reversed_ages = describe(film, film.base / "other.tsv", age=PEOPLE["age"].to_numpy()[::-1])
    with pytest.raises(UsageError, match="no --participants-file"):
        film.run("group", design="age", participants_file=reversed_ages)
    with pytest.raises(UsageError, match="another --regressors"):
        film.run("group", regressors=regressors(film, 1, "other regressors.tsv"), metrics="ppc")


def results_of(study):
    """The table of people repeats participants.tsv, and so changes with it."""
    return {name: value for name, value in contents(study.out, True).items() if name != "desc-people_stats.tsv"}


def test_a_table_that_has_only_moved_or_grown_changes_nothing(film, caplog):
    before = results_of(film.run("group", design="age", regressors=regressors(film, 0)))
    moved = (film.base / "regressors.tsv").rename(film.base / "moved.tsv")
    describe(film, height=range(N)).run("group")
    assert (
        "model may be outdated: its tables can no longer be read" in caplog.text and "design" not in caplog.messages[-2]
    )
    caplog.clear()
    moved.write_text(moved.read_text(), "utf-16")
    film.run("group", regressors=moved).run("group")
    assert "outdated" not in caplog.text and "Redoing" not in caplog.text
    assert results_of(film) == before and "height" in film["desc-people_stats.tsv"]


def test_comparisons_of_different_measures_stand_side_by_side(film):
    describe(film, site=[*"xxxxyyyy"]).run("group", compare="group").run("group", compare="site", metrics="ppc")
    assert (
        film["*ipsCompare_stats.tsv"]["contrast"][0] == "a - b"
        and film["*ppcCompare_stats.json"]["Contrast"] == "x - y"
    )
    assert "as a minus b" in methods(film) and "as x minus y" in methods(film)


@pytest.mark.parametrize(
    ("asked", "edit", "title"),
    [
        ({"design": "age"}, {"age": range(N)}, "IPS and the design"),
        ({"compare": "group"}, {"group": [*"aaaabbbb"]}, "IPS between groups"),
        ({"compare": "group"}, {"group": [*"aaaaaaab"]}, "IPS between groups"),
        ({"blocks": "family"}, {"family": [1, 2, 3, 4, 5, 5, 6, 6]}, "IPS in the population"),
    ],
)
def test_a_changed_table_outdates_what_no_job_asks_for(film, caplog, asked, edit, title):
    before, said = results_of(film.run("group", **asked, **REPORT)), methods(film)
    assert title in page(film)
    describe(film, **edit).run("group", metrics="none", states=2, **REPORT)
    assert "is outdated, and is left out" in caplog.text and "participants.tsv" in page(film)
    gone = [text for text in said.partition("## References")[0].split("\n\n") if text not in methods(film)]
    assert title not in page(film) and any("was tested" in text for text in gone)
    assert any("Outdated" in each for each in film["*runs_stats.json"]["Analyses"].values())
    assert before.items() <= results_of(film).items()

    describe(film).run("group", reports_only=True, **REPORT)
    assert title in page(film) and "outdated" not in page(film)


def test_a_changed_table_redoes_what_is_asked_for(film, caplog):
    effect = film.run("group", design="age")["*ipsDesignOverall_stats.tsv"]["effect"][0]
    describe(film, age=-PEOPLE["age"]).run("group", design="age")
    assert film["*ipsDesignOverall_stats.tsv"]["effect"][0] == pytest.approx(-effect)
    assert "Redoing Lab ips design: the design's values" in caplog.text
    caplog.clear()
    film.run("group", design="group", overwrite=True)
    assert "have changed" not in caplog.text


def test_changed_regressors_outdate_their_model(film, caplog):
    film.run("group", regressors=regressors(film, 0))
    assert "regressed on 'sound'" in methods(film)
    regressors(film, 1)
    film.run("group", reports_only=True, **REPORT)
    assert "the regressors have changed" in page(film) and "regressed on" not in methods(film)


def test_a_report_that_is_not_made_again_says_that_it_is_outdated(film):
    made = page(film.run("group", design="age", **REPORT))
    describe(film, age=range(N)).run("participant")
    assert "This report is outdated" in page(film) and "ips design is outdated" in page(film)
    assert page(describe(film).run("participant")) == made


def test_edited_or_added_runs_mark_the_groups_results(film, caplog):
    film.run("group").add("09", simulate(1, 80, 3)[0], kind="regions")
    film.run("participant")
    assert "does not include sub-09" in caplog.text and "These results may be outdated" in methods(film)
    film.run("group").add("02", simulate(1, 80, 3, seed=5)[0], kind="regions")
    assert "outdated" not in methods(film)
    film.run("group", **REPORT)
    assert "changed after the participant level read it" in page(film) and "(May be outdated)" in page(film)
    film.run("participant", participant_label="02", reports_only=True, **REPORT)
    assert "These results are outdated" in (film.out / "docs/sub-02.html").read_text()
    assert "outdated" not in methods(film.run())


def test_people_left_out_with_overwrite_outdate_a_design_over_tasks(film, caplog):
    film.fill(simulate(N, 80, 3, seed=1), kind="regions", source="task-rest").run(design="task")
    assert "the design was 'task'" in methods(film)
    fewer = [f"{number:02d}" for number in range(2, N + 1)]
    film.run("group", participant_label=fewer, overwrite=True, **REPORT)
    assert "it includes sub-01, whom a later job left out" in caplog.text
    assert "the design was" not in methods(film) and "IPS and the design" not in page(film)
    assert "the design was 'task'" in methods(film.run("group"))
    film.run("group", participant_label=fewer, overwrite=True, design="task")
    assert "the design was 'task'" in methods(film) and len(film["*ipsDesignOverallPeople_stats.tsv"]) == 2 * (N - 1)


def test_a_removed_report_is_named(film, caplog):
    film.run("group", **REPORT).run("group")
    assert "Removed" not in caplog.text and page(film)
    film.run("group", metrics="ppc")
    assert "Removed" in caplog.text and "group.html" in caplog.text and not (film.out / "docs/group.html").exists()
    film.run("participant", participant_label="01", **REPORT).run("participant", overwrite=True)
    assert "Removed the reports whose results have changed" in caplog.text and "sub-01.html" in caplog.messages[-2]


@pytest.mark.parametrize("pattern", ["sub-03*phase_timeseries.json", "*ipsPopulation_stats.json"])
@pytest.mark.trust_checks
def test_a_cut_sidecar_is_written_again_and_an_edited_one_is_kept(film, pattern):
    before, path = contents(film.run("group").out), find(film.out, pattern)
    path.write_text(path.read_text()[:100])
    assert contents(film.run().out) == before
    path.write_text(json.dumps({**json.loads(path.read_text()), "Note": "checked"}))
    assert film.run()[pattern]["Note"] == "checked"


def command(study, *words, before=""):
    script = f"import os, sys\n{before}\nfrom bids_phasesync.cli import main\nsys.exit(main())"
    common = ["group", "--metrics", "ips", "--n-permutations", "39", "--no-reports", "--nprocs", "1", "-q"]
    return subprocess.Popen([sys.executable, "-c", script, study.root, study.out, *common, *words])


def test_two_jobs_at_once_both_reach_the_record(film):
    jobs = [command(film, "--design", "age"), command(film, "--compare", "group")]
    assert [job.wait() for job in jobs] == [0, 0]
    assert {"Lab ips design", "Lab ips comparison"} <= film["*runs_stats.json"]["Analyses"].keys()
    assert not list(film.out.glob(".[lp]*"))


def test_without_locks_the_second_job_is_refused(film, monkeypatch):
    def no_locks(*_):
        raise OSError(38, "Function not implemented")

    def overtaken(*given):
        monkeypatch.setattr(level, "_run_all", run_all)
        film.run("group", compare="group")
        run_all(*given)

    run_all = level._run_all
    monkeypatch.setattr("fcntl.flock", no_locks)
    monkeypatch.setattr(level, "_run_all", overtaken)
    with pytest.raises(OutputError, match="Another job has changed"):
        film.run("group", design="age")
    assert "Lab ips comparison" in film["*runs_stats.json"]["Analyses"]


@pytest.mark.parametrize("stop", ["os.kill(os.getpid(), 9)", "os.kill(os.getpid(), 2)"])
def test_a_job_stopped_while_it_removes_old_results_leaves_none(film, stop):
    fewer = [f"{number:02d}" for number in range(2, N + 1)]
    film.run("group", compare="group")
    hook = (
        "import signal; signal.signal(2, signal.default_int_handler); unlink = os.unlink\n"
        f"os.unlink = lambda path, **named: (unlink(path, **named), str(path).endswith('runs_stats.json') and {stop})"
    )
    assert command(film, "--overwrite", "--participant-label", *fewer, before=hook).wait() in (-9, 130)
    film.run("group", participant_label=fewer)
    clean = film.run("participant", out=film.base / "clean").run(
        "group", out=film.base / "clean", participant_label=fewer
    )
    assert contents(film.out) == contents(clean.base / "clean")


def test_links_are_read_while_another_program_locks_their_file(film):
    import fcntl

    with open(find(film.run("group", metrics="sbps").out, "*desc-sbps_relmat.h5")) as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert "SBPS, links of Lab" in page(film.run("group", reports_only=True, **REPORT))


def test_a_table_that_cannot_be_seen_does_not_let_another_replace_its_results(film):
    """As in a container that lacks its folder."""
    first, second = describe(film, film.base / "first.tsv"), describe(film, film.base / "second.tsv", age=range(N))
    film.run("group", design="age", participants_file=first)
    first.unlink()
    with pytest.raises(UsageError, match="another --participants-file"):
        film.run("group", design="age", participants_file=second)
