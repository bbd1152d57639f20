"""Random sequences of jobs, edits and kills in one folder. Whatever is then presented as current equals a fresh run."""

import itertools
import json
import multiprocessing
import os
import shutil
import signal

import numpy as np
import pandas as pd
import pytest
from studies import Study, contents, simulate

from bids_phasesync.errors import PhaseSyncError
from bids_phasesync.group.reruns.current import current_results
from bids_phasesync.io.read.input_folder import find_dataset
from bids_phasesync.io.records import read_groups
from bids_phasesync.options import make_options

pytestmark = pytest.mark.slow

N_FRAMES, N_STEPS = 70, 14
QUESTIONS = [
    {},
    {"blocks": "family"},
    {"compare": "group"},
    {"design": "age"},
    {"design": "task"},
    {"design": "group + age", "metrics": "ppc"},
    {"regressors": "regressors.tsv"},
    {"states": 2, "metrics": "none"},
    {"states": 2, "metrics": "none", "design": "age"},
    {"align_event": "start"},
]


class Sequence:
    def __init__(self, folder, seed):
        self.rng, self.study = np.random.default_rng(seed), Study(folder, {"n_permutations": 19, "nprocs": 1})
        self.n_people, self.jobs, self.steps, self.fresh = 0, [], [], {}
        for _ in range(8):
            self.add_person()
        self.edit_regressors()
        self.edit_events()
        self.study.run("participant")

    def pick(self, items):
        return items[self.rng.integers(len(items))]

    # The edits

    def add_person(self):
        self.n_people += 1
        for task in "ab":
            self.write_run(self.n_people, task)
        self.edit_people()

    def write_run(self, subject, task):
        series = simulate(1, N_FRAMES, 3, self.rng.integers(2**31))[0] + simulate(1, N_FRAMES, 3)[0]
        self.study.add(f"{subject:02d}", series, f"task-{task}", kind="regions")

    def edit_run(self):
        self.write_run(1 + self.rng.integers(self.n_people), self.pick("ab"))

    def edit_people(self):
        path, numbers = self.study.root / "participants.tsv", np.arange(self.n_people)
        columns = {"age": 20 + numbers, "group": np.array(["a", "b"])[numbers % 2], "family": np.maximum(numbers, 1)}
        table = pd.read_csv(path, sep="\t") if path.exists() else []
        if len(table) != self.n_people:
            table = pd.DataFrame({"participant_id": [f"sub-{number + 1:02d}" for number in numbers], **columns})
        column = self.pick(list(columns))
        table.assign(**{column: self.rng.permutation(table[column])}).to_csv(path, sep="\t", index=False)

    def edit_regressors(self):
        table = pd.DataFrame({"sound": self.rng.standard_normal(N_FRAMES)})
        table.to_csv(self.study.base / "regressors.tsv", sep="\t", index=False)

    def edit_events(self):
        self.study.events(
            [(2 * self.rng.integers(4), 0, "start"), (50, 30, self.pick(["x", "y"]))], "task-a_events.tsv"
        )
        shutil.copy(self.study.root / "task-a_events.tsv", self.study.root / "task-b_events.tsv")

    def damage_a_result(self):
        paths = sorted(path for path in self.study.out.glob("tpl-*/func/*") if "desc-runs" not in path.name)
        if paths:
            path = self.pick(paths)
            path.write_bytes(path.read_bytes()[:20])

    # The jobs

    def draw_job(self):
        job = {"metrics": "ips", **self.pick(QUESTIONS), "overwrite": bool(self.rng.random() < 0.4)}
        if "regressors" in job:
            job["regressors"] = self.study.base / job["regressors"]
        if self.rng.random() < 0.15:
            job["participant_label"] = [f"{number:02d}" for number in range(2, 9)]
        return job

    def participant_job(self):
        self.study.run("participant")

    def group_job(self):
        job, before, sizes = self.draw_job(), self.presented(), self.group_sizes()
        self.steps.append(job)
        try:
            self.study.run("group", **job)
        except PhaseSyncError as error:
            assert "--overwrite" in str(error) or "participant level" in str(error), self.steps
            return
        self.jobs.append(job)
        now, expected = contents(self.study.out, data_only=True), self.fresh_run(job)
        if not job["overwrite"] and not self.participants_are_stale():
            grown = {group for group, size in self.group_sizes().items() if size > sizes.get(group, 0)}
            for (group, name), files in before.items():
                asked_for = group in grown or ("blocks" in job and name.endswith("population"))
                assert asked_for or files.items() <= now.items(), f"{name} is replaced unasked after {self.steps}"
            of_groups = {name: digest for name, digest in expected.items() if name.startswith("tpl-")}
            assert of_groups.items() <= now.items(), ("not what was asked for", self.steps)

    def killed_job(self):
        level, job = ("participant", {}) if self.rng.random() < 0.25 else ("group", self.draw_job())
        remaining = int(self.rng.geometric(1 / 25))
        self.steps.append((level, job, remaining))

        def run():
            calls = itertools.count(1)

            def dying(function):
                return lambda *given, **named: (
                    os.kill(os.getpid(), signal.SIGKILL) if next(calls) == remaining else function(*given, **named)
                )

            os.replace, os.unlink = dying(os.replace), dying(os.unlink)
            try:
                self.study.run(level, **job)
            except PhaseSyncError:
                os._exit(0)

        process = multiprocessing.get_context("fork").Process(target=run)
        process.start()
        process.join()
        assert process.exitcode in (0, -signal.SIGKILL), self.steps
        self.jobs += [job] * (level == "group")

    # What must hold

    def fresh_run(self, job):
        """Return the data of both levels in an empty folder, or nothing if that job is now refused."""
        inputs = str(sorted(contents(self.study.root).items())) + (self.study.base / "regressors.tsv").read_text()
        if self.fresh.get("inputs") != inputs:
            shutil.rmtree(self.study.base / "runs", ignore_errors=True)
            self.study.run("participant", out=self.study.base / "runs")
            self.fresh = {"inputs": inputs}
        if (key := str({**job, "overwrite": False})) not in self.fresh:
            out = self.study.base / "fresh"
            shutil.rmtree(out, ignore_errors=True)
            shutil.copytree(self.study.base / "runs", out)
            self.study.run("group", out=out, **job)
            self.fresh[key] = contents(out, data_only=True)
        return self.fresh[key]

    def participants_are_stale(self):
        def phases(folder):
            return {name: digest for name, digest in contents(folder, True).items() if "desc-phase" in name}

        return phases(self.study.out) != phases(self.study.base / "runs")

    def presented(self):
        """Return the data files of each analysis that a report would show without a mark."""
        options = make_options(self.study.root, self.study.out, "group", {})
        groups, data = current_results(find_dataset(self.study.root), options).groups, contents(self.study.out, True)
        return {
            (record.name, name): {
                file: data[file] for file in analysis.outputs if file.startswith("tpl-") and file in data
            }
            for record, doubtful in groups
            for name, analysis in record.analyses.items()
            if name not in doubtful and not self.lacks_someone(record)
        }

    def group_sizes(self):
        return {record.name: record.n_runs for record in read_groups(self.study.out)}

    def lacks_someone(self, record):
        """A group that was made before someone had participant results names them as left out."""
        return "no results" in (record.other_runs or {}).values()

    def check(self):
        for which, files in self.presented().items():
            assert any(files.items() <= self.fresh_run(job).items() for job in self.jobs[::-1]), (
                f"{which} after {self.steps}"
            )

    def check_nothing_is_left_over(self):
        listed = {
            name
            for path in self.study.out.rglob("*desc-runs_stats.json")
            for analysis in json.loads(path.read_text())["Analyses"].values()
            for name in analysis["Outputs"]
        }
        found = {name for name in contents(self.study.out) if name.startswith("tpl-") and "desc-runs" not in name}
        assert found <= listed, self.steps


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, marks=[pytest.mark.trust_checks] * (seed % 4 == 0))
        for seed in range(int(os.environ.get("PHASESYNC_SEQUENCES", "2")))
    ],
)
def test_what_is_presented_as_current_equals_a_fresh_run(tmp_path, seed):
    sequence = Sequence(tmp_path, seed)
    edits = ["edit_people"] * 3 + ["edit_regressors", "edit_events", "edit_run", "add_person", "damage_a_result"]
    for _ in range(N_STEPS):
        kind = sequence.pick(["group_job"] * 5 + ["edit"] * 3 + ["killed_job"] * 2 + ["participant_job"])
        step = sequence.pick(edits) if kind == "edit" else kind
        sequence.steps.append(step)
        getattr(sequence, step)()
        if kind in ("group_job", "participant_job"):
            sequence.check_nothing_is_left_over()
        sequence.check()
    sequence.study.run("participant").run("group", metrics="ips", overwrite=True)
    sequence.jobs.append({"metrics": "ips"})
    sequence.check()
    assert sum(name.endswith("ips population") for _, name in sequence.presented()) == 2
