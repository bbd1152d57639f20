"""Groups in which a person has several runs."""

import numpy as np
import pytest
from studies import simulate

from bids_phasesync.signal.design import Events, response

ONSETS = np.arange(6.0, 230, 20)


@pytest.mark.slow
def test_responses_of_ones_own_are_neither_synchrony_nor_consistent_locking(study, caplog):
    rng, events = np.random.default_rng(0), Events(ONSETS, np.full(len(ONSETS), 10.0), np.ones(len(ONSETS)))
    for person, delay in enumerate(np.arange(8) * 2.5):  # spread evenly over a cycle, but for a little jitter
        own = [response(events, 2.0 * np.arange(120) - delay - rng.normal(0, 3)) for _ in range(5)]
        repeated = np.column_stack(own) + 2 * simulate(1, n_features=5, seed=person, shared=0)[0]
        for run in range(3):
            noise = 0.3 * simulate(1, n_features=5, seed=100 + 3 * person + run, shared=0)[0]
            study.add(f"{person}", repeated + noise, f"task-film_run-{run}", kind="regions")
    (study.root / "participants.tsv").write_text("participant_id\tg\n" + "".join(f"{i}\t{i % 2}\n" for i in range(8)))
    study.events([(onset, 10, "a") for onset in ONSETS])
    study.run(group_by="task", task_locking=True, compare="g", metrics=["ips", "isc"], n_permutations=99)
    for desc in ("ips", "isc", "ipsCompare"):
        assert study[f"tpl*desc-{desc}_stats.tsv"]["pfwe"].min() > 0.05
    assert study["tpl*lockingAll_stats.tsv"]["pfwe"].min() > 0.05 and "keep a person's runs together" in caplog.text
    phases = np.array([study[f"sub-{i}*run-{run}*desc-phase_timeseries.tsv"] for i in range(8) for run in range(3)])
    assert study["tpl*desc-ips_timeseries.tsv"].iloc[50, 0] == pytest.approx(
        abs(np.exp(1j * phases[:, 50, 0]).mean()), abs=1e-4
    )


def test_one_persons_runs_are_tested_as_runs(study, caplog):
    for run, series in enumerate(simulate(6)):
        study.add("01", series, f"task-film_run-{run}", kind="regions")
    assert (study.run(group_by="task", metrics="ips")["tpl*desc-ips_stats.tsv"]["pfwe"][:6] <= 0.05).all()
    assert "not about people" in caplog.text
