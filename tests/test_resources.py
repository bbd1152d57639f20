"""Results depend on no resource, and the limits that the system sets are respected."""

import os
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import Study, contents, simulate
from threadpoolctl import threadpool_info

import bids_phasesync as ps
from bids_phasesync import resources
from bids_phasesync.compile_notice import announcing_compilation
from bids_phasesync.io import scratch
from bids_phasesync.parallel import Pool
from bids_phasesync.workspace import Workspace

pytestmark = [pytest.mark.slow, pytest.mark.trust_checks]

OPTIONS = {
    "seed": ["a=0,0,0", "b=20,20,20"],
    "metrics": ["ips", "sbps", "ipc"],
    "save": "pmaps",
    "compare": "group",
    "design": "group",
    "n_permutations": 99,
}


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("large")).fill(simulate(8, 100, 6000), shape=(20, 20, 15))
    (study.root / "participants.tsv").write_text(
        "participant_id\tgroup\n" + "".join(f"sub-0{i}\t{i % 2}\n" for i in range(1, 9))
    )
    study.expected = contents(study.run(nprocs=1, **OPTIONS).out)
    return study


def test_two_threads_change_nothing(large, tmp_path):
    large.run(out=tmp_path, nprocs=2, **OPTIONS)
    assert contents(tmp_path) == large.expected


def test_little_memory_streams_through_the_work_dir(large, tmp_path, monkeypatch):
    folders, original = set(), scratch.tempfile.TemporaryFile
    monkeypatch.setattr(
        scratch.tempfile, "TemporaryFile", lambda **given: folders.add(given["dir"]) or original(**given)
    )
    monkeypatch.setattr("bids_phasesync.workspace._MATRIX_IN_MEMORY", 1e6)
    large.run(out=tmp_path / "out", mem_mb=300, work_dir=tmp_path / "work", **OPTIONS)
    assert contents(tmp_path / "out") == large.expected
    assert tmp_path / "work" in folders and not list((tmp_path / "work").iterdir())


class Assassin(SchedulerPlugin):
    """Kills a worker at the moment it is given the fourth task."""

    def __init__(self, pids):
        self.pids, self.started = pids, 0

    def start(self, scheduler):
        self.scheduler = scheduler

    def transition(self, key, start, finish, *args, **kwargs):
        self.started += finish == "processing"
        if finish == "processing" and self.started == 4:
            os.kill(self.pids[self.scheduler.tasks[key].processing_on.address], signal.SIGKILL)


def test_a_cluster_changes_nothing_even_when_a_worker_dies(large, tmp_path):
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        pids = client.run(os.getpid)
        cluster.scheduler.add_plugin(assassin := Assassin(pids))
        assassin.start(cluster.scheduler)
        large.run(out=tmp_path, dask_scheduler=cluster.scheduler_address, **OPTIONS)
        assert assassin.started > 20 and not set(pids.values()) <= set(client.run(os.getpid).values())
        phases = ps.instantaneous_phase(simulate(), 2.0)
        np.testing.assert_array_equal(ps.shift_test(phases, client=client).series_p, ps.shift_test(phases).series_p)
    assert contents(tmp_path) == large.expected


def test_the_analyses_of_regions_and_networks_are_alike_with_threads_scratch_and_a_cluster(study, monkeypatch):
    study.fill(simulate(12, 150, 20), kind="regions").events([(40, 30, "a"), (150, 30, "b")])
    (study.root / "participants.tsv").write_text(
        "participant_id\tage\n" + "".join(f"sub-{i:02d}\t{20 + i * i}\n" for i in range(1, 13))
    )
    (study.base / "networks.csv").write_text("name,network\n" + "".join(f"r{i},n{i % 3}\n" for i in range(20)))
    options = {"labels": study.base / "networks.csv", "metrics": ["ips", "sbps"], "design": "age", "over_time": True}
    options |= {
        "bands": [0.04, 0.07, 0.1],
        "dynamics": True,
        "regressors": study.root / "task-film_events.tsv",
        "contrast": "a - b",
    }
    expected = contents(study.run("all", nprocs=1, **options).out)
    monkeypatch.setattr("bids_phasesync.workspace._MATRIX_IN_MEMORY", 1)
    assert (
        contents(study.run("all", out=study.base / "scratch", nprocs=2, mem_mb=700, **options).base / "scratch")
        == expected
    )
    with Client(
        processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None, set_as_default=False
    ) as client:
        assert contents(study.run("all", out=study.base / "dask", client=client, **options).base / "dask") == expected


@pytest.mark.parametrize(("threads", "memory", "expected"), [(1, 99, 1), (3, 99, 3), (3, 25, 2)])
def test_a_pool_keeps_to_its_threads_and_memory(threads, memory, expected):
    together = threading.Barrier(expected, timeout=30)

    def task(_):
        together.wait()
        return threading.get_ident(), max(
            item["num_threads"] for item in threadpool_info() if item["user_api"] == "blas"
        )

    results = list(Pool(threads, memory=memory).each(task, range(6), size=10))
    assert len({ident for ident, _ in results}) == expected and {blas for _, blas in results} == {1}


@pytest.mark.parametrize(
    ("files", "environment", "cpus", "memory"),
    [
        ({}, {}, 16, 4000),
        ({"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000", "a/b/memory.max": str(2**30)}, {}, 3, 1024),
        ({"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, {}, 2, 4000),
        ({"memory/memory.limit_in_bytes": str(2**31)}, {"SLURM_CPUS_PER_TASK": "5"}, 5, 2048),
        ({}, {"SLURM_CPUS_PER_TASK": "2", "SLURM_MEM_PER_CPU": "700"}, 2, 1400),
        ({}, {"PBS_NUM_PPN": "2", "NCPUS": "1"}, 2, 4000),
        ({}, {"PBS_JOBID": "7", "NCPUS": "3"}, 3, 4000),
    ],
)
def test_defaults_follow_affinity_cgroups_and_slurm(tmp_path, monkeypatch, files, environment, cpus, memory):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(os, "environ", environment)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": "0::/a/b\n2:cpu,cpuacct:/\n3:memory:/x\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (resources.available_cpus(tmp_path), resources.available_memory_mb(tmp_path)) == (cpus, memory)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(1, 20), st.integers(1, 30), st.integers(1, 9), st.integers(1, 7))
def test_a_scratch_matrix_reads_back_in_either_order(tmp_path_factory, rows, columns, tile, step):
    values = np.arange(rows * columns, dtype=np.int16).reshape(rows, columns)
    matrix = scratch.Matrix(values.shape, np.int16, tile, tmp_path_factory.getbasetemp())
    for part in scratch.spans(rows, step):
        matrix[part, :] = values[part]
    np.testing.assert_array_equal(np.hstack([matrix[:, part] for part in matrix.tiles]), values)
    np.testing.assert_array_equal(matrix[step:, :], values[step:])
    np.testing.assert_array_equal(matrix.columns(np.arange(0, columns, step)), values[:, ::step])


def test_a_job_says_when_it_cannot_keep_to_its_memory(study, caplog, monkeypatch):
    peaks = iter([300, 480, 300, 720])
    monkeypatch.setattr("bids_phasesync.workspace.peak_memory_mb", lambda: next(peaks))
    study.fill(kind="regions").run("participant", mem_mb=500)
    assert "--mem-mb" not in caplog.text
    study.run("group", mem_mb=500)
    assert "took 720 MB at its peak, more than --mem-mb 500" in caplog.text


def test_region_phases_that_go_through_scratch_give_the_same_results(study, monkeypatch):
    options = {"metrics": ["ips", "sbps", "sbc"], "window": 8, "join_runs": "run", "overwrite": True}
    for run in (1, 2):
        study.fill(simulate(n_features=5, seed=run, shared=2), kind="regions", source=f"task-film_run-{run}")
    in_memory, stacks = contents(study.run("participant").run("group", **options).out, data_only=True), []
    monkeypatch.setattr(
        Workspace, "stack", lambda _, *given: stacks.append(scratch.Stack(*given, study.base)) or stacks[-1]
    )
    assert contents(study.run("group", **options).out, data_only=True) == in_memory and len(stacks) >= 2


def test_only_region_phases_that_are_too_large_go_through_scratch(tmp_path):
    workspace = Workspace(SimpleNamespace(work_dir=tmp_path), Pool(memory=4e6))
    assert [type(workspace.stack((n, 10, 100), np.int16)) for n in (400, 600)] == [np.ndarray, scratch.Stack]


def test_the_peak_counts_memory_that_was_given_back():
    script = "from bids_phasesync.resources import peak_memory_mb as peak; a = peak(); b'x' * 2**27; print(peak() - a)"
    assert int(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(128, abs=8)


def test_the_peak_counts_all_copies_together_and_what_they_share_once():
    script = """
import time
from bids_phasesync.forked import each_forked, watching_memory
from bids_phasesync.resources import resident_memory_mb
shared = b"x" * 2**28
def work(item):
    own = b"y" * 2**27 * bool(item)
    time.sleep(0.3)
with watching_memory() as peaks:
    list(each_forked(work, range(5), 2))
print(max(peaks) - resident_memory_mb())
"""
    assert int(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(2 * 128, abs=30)


def test_a_job_says_once_that_it_is_compiling(caplog):
    caplog.set_level("INFO", "bids_phasesync")
    with announcing_compilation():
        assert [numba.njit(lambda x: x + 1)(value) for value in (1, 1.5)] == [2, 2.5]
    assert caplog.text.count("Compiling") == 1
