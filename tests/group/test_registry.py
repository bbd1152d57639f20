"""A new group analysis is one class and one registration. This one is the example in docs/contributing.md."""

import re

import numpy as np
import pytest

from bids_phasesync.group import analyses


@pytest.mark.slow
def test_the_manuals_analysis_is_run_resumed_reported_and_cited(study, repository, monkeypatch, caplog):
    (source,) = re.findall(r"```python\n(.*?)```", (repository / "docs/contributing.md").read_text(), re.DOTALL)
    module = dict.fromkeys(["__package__", "__name__"], f"{analyses.__name__}.synchrony")
    exec(source, module)
    monkeypatch.setattr(analyses, "ANALYSES", (*analyses.ANALYSES, module["Spread"]))
    study.fill(kind="regions").run("participant").run("group", metrics="ips", no_reports=False)
    np.testing.assert_allclose(
        study["*desc-ipsSpread_stats.tsv"]["sd"], study["*desc-ips_timeseries.tsv"].std(ddof=0), atol=1e-5
    )
    assert "Spread of IPS, regions of Lab" in (study.out / "docs/group.html").read_text()
    assert "standard deviation over time" in (study.out / "logs/CITATION.md").read_text()
    study.run("group", metrics="ips")
    assert "Skipping 5 analyses" in caplog.text


def test_every_path_in_the_guide_exists(repository):
    paths = re.findall(r"`((?:\w+/)+(?:\w+\.py)?|\w+\.py)`", (repository / "docs/contributing.md").read_text())
    roots = [
        repository,
        *(repository / "bids_phasesync" / folder for folder in ("", "io", "group", "inference", "group/analyses")),
    ]
    missing = {path for path in paths if not any((root / path).exists() for root in roots)}
    assert len(paths) > 50 and missing == {"data/", "tools/build_datasets.py"}  # those of the real recordings
