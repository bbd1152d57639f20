"""The catalog of outputs, and so the manual's list, is exactly what the app writes."""

import re

import pandas as pd
import pytest
from studies import simulate

from bids_phasesync.io import catalog, names

pytestmark = [pytest.mark.slow, pytest.mark.trust_checks]

ANY_MEASURE = "(?:ips|sbps|isc|ipc|crp|kuramoto|lockingAll)(?:Envelope)?(?:Networks)?"
SUFFIXES = {
    catalog.SERIES: {"bold", "timeseries", "relmat"},
    catalog.STATISTICS: {"boldmap", "stats", "relmat"},
    catalog.TABLE: {"stats"},
    catalog.TIMESERIES: {"timeseries"},
    catalog.MATRIX: {"relmat"},
    catalog.MASK: {"mask"},
}


def declares(output, desc, suffix):
    pattern = re.sub(r"\[?<\w+>\]?", "[A-Za-z0-9]*", output.example.format(output))
    if output == catalog.CLUSTERS:
        pattern = f".+{output}"
    fits = re.fullmatch(re.sub("^(ips|sbps|ipc|isc|crp)", ANY_MEASURE, pattern), desc)
    return bool(fits) and any(suffix in SUFFIXES[form] for form in output.forms)


def test_every_file_is_declared_and_every_declared_output_is_written(study):
    for run in (1, 2):
        study.fill(simulate(8, seed=run), source=f"task-film_run-{run}")
    study.with_atlas().events([(onset, 10, "go") for onset in (10, 33, 50, 77, 110, 131, 160, 185)])
    (study.base / "atlas-Lab_dseg.tsv").write_text("index\tname\n1\tVis_1\n2\tVis_2\n3\tDefault_1\n7\tDefault_2\n")
    people = {"participant_id": [f"sub-0{i}" for i in range(1, 9)], "g": list("abababab"), "age": range(8)}
    pd.DataFrame(people).to_csv(study.root / "participants.tsv", sep="\t", index=False)
    pd.DataFrame(simulate(1, 240)[0, :, -2:], columns=["sound", "light"]).to_csv(
        study.base / "sound.tsv", sep="\t", index=False
    )
    study.run("participant", task_locking=True, connectivity="crp", save="envelope", bands=[0.04, 0.07, 0.1])
    study.run("participant", out=study.base / "no atlas", atlas="none", participant_label="01")
    asked = {"compare": "g", "design": "age + distance(age)", "regressors": study.base / "sound.tsv", "states": 2}
    asked |= {"contrast": "sound - light", "over_time": True}
    study.run(
        "group", metrics=["ips", "sbps", "isc", "ipc"], join_runs="run", save=["pmaps", "people", "angles"], **asked
    )

    for level in ("participant", "group"):
        study.run(
            level, out=study.base / "rest", skip_voxelwise=True, metrics="none", states=2, dynamics=True, design="age"
        )

    paths = [
        *study.out.glob("*/*/*.json"),
        *(study.base / "rest").glob("*/*/*.json"),
        *(study.base / "no atlas").glob("*/*/*.json"),
    ]
    written = {(name.entities["desc"], name.suffix) for name in (names.parse(path.name) for path in paths)}
    declared = [*catalog.OF_RUNS, *catalog.OF_GROUPS]
    assert [file for file in written if not any(declares(output, *file) for output in declared)] == []
    assert [output for output in declared if not any(declares(output, *file) for file in written)] == []
