"""The container's files, the binds of Slurm and Brainlife jobs, and what the app says in a container.

`make apptainer-test` and `make container-test` run the real engines. Here, a stand-in prints its arguments.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from input_studies import put
from studies import simulate

import bids_phasesync as ps
from bids_phasesync import containers


@pytest.fixture(scope="module")
def definition(repository):
    _, *parts = re.split(r"^%(\w+)\n", (repository / "apptainer.def").read_text(), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def test_the_definition_and_the_dockerfile_make_the_same_image(repository, definition):
    docker = (repository / "Dockerfile").read_text()
    assert "install-image.sh /source" in docker and "install-image.sh /source" in definition["post"]
    variables = re.compile(r"(\w+)=(\S+)")
    assert variables.findall(definition["environment"]) == variables.findall(
        re.search(r"(?s)\nENV (.*?)\nUSER", docker)[1]
    )
    assert set(variables.findall(definition["arguments"])) > set(re.findall(r"ARG (\w+)=(\S+)", docker))
    copied = {name for line in re.findall(r"^COPY (\w.*) \S+$", docker, re.MULTILINE) for name in line.split()}
    assert copied == {line.split()[0] for line in definition["files"].strip().splitlines()}
    assert copied == set(re.findall(r"^!(.*)", (repository / ".dockerignore").read_text(), re.MULTILINE))


@pytest.mark.slow
def test_the_definition_shuts_out_the_hosts_python_path(definition, tmp_path):
    (tmp_path / "argparse.py").write_text("raise SystemExit(1)")
    unset, host = definition["environment"].splitlines()[0], {**os.environ, "PYTHONPATH": str(tmp_path)}
    subprocess.run(["sh", "-c", f"{unset}\n{definition['test']}"], env=host, check=True)
    script = ["sh", "-c", f"{unset}\n{definition['runscript']}", "run", "--version"]
    assert ps.__version__ in subprocess.check_output(script, env=host, text=True)


def test_scripts_parse_and_versions_agree(repository, definition):
    for script in (repository / "main", *repository.glob("examples/slurm/*.s*"), *repository.glob("scripts/*.sh")):
        subprocess.run(["bash", "-n", script], check=True)
    assert f'version="{ps.__version__}"' in (repository / "Dockerfile").read_text()
    assert f"version {ps.__version__}" in definition["labels"]
    assert f"version: {ps.__version__}" in (repository / "CITATION.cff").read_text()


@pytest.mark.parametrize("script", ["apptainer-test.sh", "container-test.sh"])
def test_without_its_engine_a_test_says_how_to_install_it(repository, tmp_path, script):
    for tool in ("dirname", "cat"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    command = [shutil.which("bash"), repository / "scripts" / script]
    result = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert result.returncode == 69 and "install" in result.stderr


class Launch:
    """What a script asks of Apptainer."""

    def __init__(self, base, command, cwd="job", **variables):
        put(base / "bin/apptainer", '#!/bin/sh\nprintf "%s\\n" "$@"; env | grep ^APPTAINERENV_\n')
        (base / "bin/apptainer").chmod(0o755)
        for folder in (cwd, "scratch"):
            (base / folder).mkdir(parents=True, exist_ok=True)
        given = {"PATH": f"{base}/bin:{os.environ['PATH']}", "PHASESYNC_IMAGE": "image.sif", "HOME": "/nonexistent"}
        given |= {"TMPDIR": str(base / "scratch"), **variables}
        self.words = subprocess.check_output(["bash", *command], cwd=base / cwd, env=given, text=True).splitlines()
        binds = (after.split(":") for word, after in zip(self.words, self.words[1:], strict=False) if word == "--bind")
        self.modes = {str(Path(source).relative_to(base)): mode for source, _, mode in binds}


@pytest.fixture
def base(tmp_path_factory):
    return tmp_path_factory.mktemp("cluster").resolve()


@pytest.fixture
def job(repository, base):
    def launch(source, *options, **variables):
        for folder in (source, "out"):
            (base / folder).mkdir(parents=True, exist_ok=True)
        words = [repository / "examples/slurm/job.sbatch", "list", base / source, base / "out", "group", *options]
        return Launch(base, words, **variables)

    return launch


ALWAYS = {"job": "ro", "out": "rw", "scratch": "rw"}


@pytest.mark.parametrize(
    ("source", "bound"),
    [("my study/derivatives/fmriprep", "my study"), ("s/derivatives/v23/fmriprep", "s"), ("fmriprep", "fmriprep")],
)
def test_the_slurm_job_shows_apptainer_the_raw_dataset(job, source, bound):
    assert job(source).modes == {**ALWAYS, bound: "ro"}


def test_the_slurm_job_binds_what_its_options_name(job, base):
    for name in ("atlases/a.nii.gz", "lists/a.tsv", "seeds/v1.nii", "film/run-1/sound.tsv", "events/x", "work/x"):
        put(base / name, "")
    (base / "atlases/a.tsv").symlink_to("../lists/a.tsv")
    options = [
        "--atlas",
        "power264",
        "../atlases/a.nii.gz",
        "--seed",
        f"V1={base}/seeds/v1.nii",
        "--design",
        "$(age) *",
    ]
    options += [f"--regressors={base}/film/run-1/sound.tsv", "--events_dir", f"{base}/events", "-w", f"{base}/work/new"]
    launch = job("in", *options, SLURM_CPUS_PER_TASK="3")
    named = dict.fromkeys(["in", "atlases", "lists", "seeds", "film", "events"], "ro")
    assert launch.modes == {**ALWAYS, **named, "work": "rw"}
    assert launch.words[launch.words.index("group") + 1 :][: len(options)] == options
    assert {"APPTAINERENV_SLURM_CPUS_PER_TASK=3", f"APPTAINERENV_TMPDIR={base}/scratch"} <= set(launch.words)


def test_the_slurm_job_binds_where_the_datasets_links_lead(job, base):
    links = {
        "none": "",
        "raw": (base / "raw dätä").as_uri(),
        "preprocessed": "../earlier",
        "gone": "/no/such",
        "web": "doi:1/2",
    }
    put(base / "in/dataset_description.json", json.dumps({"DatasetLinks": links}, indent=2))
    for name in (
        "raw dätä/x",
        "earlier/x",
        "old/sub-01/func/b.nii",
        "disk/sub-02/func/c",
        "super/.git/annex/objects/k",
    ):
        put(base / name, "")
    for folder in ("in/sub-01/func", "aliases"):
        (base / folder).mkdir(parents=True)
    (base / "aliases/disk").symlink_to(base / "disk")
    (base / "in/sub-02").symlink_to(base / "aliases/disk/sub-02")
    (base / "in/sub-01/func/b.nii").symlink_to(base / "old/sub-01/func/b.nii")
    (base / "in/sub-01/func/m.nii").symlink_to("../../../super/.git/annex/objects/k")
    (base / "in/sub-01/func/loop").symlink_to("loop")
    bound = ["in", "raw dätä", "earlier", "old", "aliases", "disk", "super/.git/annex/objects"]
    assert job("in").modes == {**ALWAYS, **dict.fromkeys(bound, "ro")}


def test_a_path_that_bind_would_split_is_mounted(job, base):
    assert f'type=bind,"source={base}/a,b:c","destination={base}/a,b:c",ro' in job("a,b:c").words


def test_brainlife_binds_its_inputs_and_keeps_out_the_clones_code(repository, base):
    for name in ("archive/5f/bold.nii.gz", "ä atlases/a.nii", "seeds/v1.nii", "flow/task/x"):
        put(base / name, "")
    (base / "flow/5f").symlink_to(base / "archive/5f")
    config = {
        "bold": ["../5f/bold.nii.gz"],
        "atlas": [f"{base}/ä atlases/a.nii"],
        "seed": f"a=1,2,3 b={base}/seeds/v1.nii",
    }
    put(base / "flow/task/config.json", json.dumps(config))
    launch = Launch(base, [repository / "main"], cwd="flow/task")
    named = dict.fromkeys(["flow", "archive/5f", "ä atlases", "seeds"], "ro")
    assert launch.modes == {**named, "flow/task": "rw", "scratch": "rw"}
    assert "python3 -I -m bids_phasesync.runners.brainlife" in " ".join(launch.words)


def test_whatever_imports_the_package_in_the_image_gets_its_kernels(tmp_path):
    for level in ("x86-64-v3", "generic"):
        put(tmp_path / level / "kernel", "")
    script = "import bids_phasesync.kernels.shift, numba, os; print(os.listdir(numba.config.CACHE_DIR))"
    given = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    said = subprocess.check_output([sys.executable, "-c", script], env={**given, "PHASESYNC_KERNELS": str(tmp_path)})
    assert b"'kernel'" in said


@pytest.mark.parametrize(
    ("sign", "name"),
    [(".dockerenv", "Docker"), ("run/.containerenv", "Podman"), (".singularity.d/x", "Apptainer"), ("x", None)],
)
def test_each_engine_is_known_by_its_sign(tmp_path, sign, name):
    put(tmp_path / sign, "")
    assert containers.engine(tmp_path) == name


@pytest.mark.parametrize(("engine", "option"), [("Apptainer", "--bind"), ("Docker", "-v"), (None, "")])
def test_errors_about_paths_give_the_engines_flag(study, monkeypatch, engine, option):
    monkeypatch.setattr(containers, "engine", lambda *_: engine)
    study.fill(simulate(2, 60)).run("participant")
    gone, fresh = study.base / "gone", study.base / "fresh"
    blocked = shutil.copy(study.paths[0], study.base / "file") / "out"

    def advice(source=study.root, out=fresh, level="participant", **options):
        with pytest.raises(ps.PhaseSyncError) as error:
            ps.run(source, out, level, **{"atlas": "none", **options})
        said = re.findall(r"running in (\w+), where that path may not be mounted. Add (\S+) (\S+)", str(error.value))
        assert [each[:2] for each in said] == [(engine, option)] * bool(engine)
        return said[0][2] if said else None

    found = [
        advice(gone),
        advice(atlas=gone / "a.nii.gz"),
        advice(events_dir=gone),
        advice(bids_filter_file=gone / "f"),
    ]
    written, general = (
        [advice(out=blocked), advice(work_dir=blocked)],
        advice(out=study.out, level="group", design="age"),
    )
    study.paths[0].unlink()
    study.paths[0].symlink_to(gone / "bold.nii.gz")
    found.append(advice())
    if engine:
        assert set(found) == {f"{gone}:{gone}:ro"} and set(written) == {f"{blocked}:{blocked}"}
        assert general == "FOLDER:FOLDER:ro"


def test_results_that_would_vanish_with_the_container_get_a_warning(tmp_path, monkeypatch):
    put(tmp_path / ".dockerenv", "")
    put(tmp_path / "proc/self/mounts", "overlay / overlay rw 0 0\n/dev/sda /my\\040out ext4 rw 0 0\n")
    assert containers.warning_of_lost_results(Path("/tmp/out"), tmp_path) is None
    monkeypatch.setenv("PHASESYNC_KERNELS", "/opt/kernels")
    assert "vanish" in containers.warning_of_lost_results(Path("/tmp/out"), tmp_path)
    assert containers.warning_of_lost_results(Path("/my out/a"), tmp_path) is None


@pytest.mark.parametrize("link", ["sub-03", "sub-02/ses-b"])
def test_a_folder_that_links_to_nowhere_is_not_left_out_in_silence(study, monkeypatch, caplog, link):
    monkeypatch.setattr(containers, "engine", lambda *_: "Apptainer")
    (study.fill(simulate(2)).root / link).symlink_to(study.base / "archive/x")
    study.run("participant", dry_run=True)
    assert f"not here: {link}." in caplog.text and f"--bind {study.base}/archive:" in caplog.text


def test_the_slurm_job_binds_earlier_tables_but_none_of_the_images_own_files(job, base):
    put(base / "tables/people.tsv", "")
    (base / "tables/shell").symlink_to("/usr/bin/env")
    record = {"Analyses": {"a": {"Files": {"participants_file": "../tables/people.tsv"}}}}
    put(base / "out/tpl-A/func/tpl-A_desc-runs_stats.json", json.dumps(record, indent=2))
    assert job("in").modes == {**ALWAYS, "in": "ro", "tables": "ro"}


def test_a_raw_dataset_is_bound_under_a_folder_named_like_a_subject(job, base):
    put(base / "raw/x", "")
    put(base / "sub-study/in/sourcedata/x", "")
    (base / "sub-study/in/sourcedata/raw").symlink_to(base / "raw")
    assert job("sub-study/in").modes["raw"] == "ro"
