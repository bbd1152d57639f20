"""--min-subjects: one person's dropout does not remove a place from everyone."""

import numpy as np
import pandas as pd
import pytest
import reference
from studies import SHAPE, VALID, simulate

import bids_phasesync as ps


@pytest.mark.slow
def test_regions_and_links_are_taken_among_those_who_have_them(study):
    series = simulate(10, 120, 5, shared=2)
    phases = np.angle([reference.analytic(each.astype(float), 2.0)[VALID] for each in series])
    series[[8, 9], :, 0], series[7, :, 1], series[:4, :, 4] = np.nan, np.nan, np.nan
    study.fill(series, kind="regions").run()
    assert study["*desc-ips_stats.tsv"]["mean"].notna().tolist() == [False, False, True, True, False]
    assert "of the people had it" not in (study.out / "logs/CITATION.md").read_text()

    people = pd.DataFrame({"participant_id": range(1, 11), "g": list("ab" * 5), "age": np.arange(10) % 7})
    people.to_csv(study.root / "participants.tsv", sep="\t", index=False)
    asked = {"metrics": ["ips", "sbps", "ipc", "isc"], "compare": "g", "design": "age + same(g)", "states": 2}
    study.run("group", min_subjects=0.8, overwrite=True, no_reports=False, **asked)
    np.testing.assert_allclose(
        study["*desc-ips_timeseries.tsv"]["r0"][VALID], reference.ips(phases[:8])[:, 0], atol=1e-3
    )
    assert "at least 80% of the people had it" in (study.out / "logs/CITATION.md").read_text()
    table = study["*desc-ipsPopulation_stats.tsv"]
    assert table["n"][:4].tolist() == [8, 9, 10, 10] and table.loc[4, "effect":"n"].isna().all()
    assert (study["*desc-ips_stats.tsv"]["pfwe"][:4] <= 0.05).tolist() == [True, True, False, False]
    assert study["*desc-ipsPeople_stats.tsv"]["r0"].isna().tolist() == [False] * 8 + [True] * 2
    links = study["*stat-mean_desc-sbps_relmat.tsv"].to_numpy()
    assert np.isnan(links[0, 1]) and abs(links[0, 2] - reference.sbps(phases[:8])[:, 1].mean()) < 1e-3
    expected = ps.design_test(phases[:8], people[:8], "age + same(g)", n_permutations=0).effect[:, 0]
    np.testing.assert_allclose(study["*desc-ipsDesign_stats.tsv"]["effect"][:2], expected, atol=1e-3)


@pytest.mark.slow
def test_voxels_outside_one_mask_are_kept(study):
    series, mask = simulate(6), np.ones(SHAPE, np.uint8)
    mask[0, 0, 0] = 0
    study.fill(series).events([(onset, 9, "a") for onset in range(5, 230, 18)]).add("06", series[5], mask=mask)
    study.run(min_subjects=0.8, denoise_strategy="none", task_locking=True, seed="a=12,8,4", no_reports=False)
    phases = np.angle([reference.analytic(each.astype(float), 2.0)[VALID] for each in series])
    np.testing.assert_allclose(study["*desc-ips_bold.nii.gz"][VALID, 0], reference.ips(phases[:5])[:, 0], atol=1e-3)
    assert study["*stat-n_desc-ipsPopulation_boldmap.nii.gz"].tolist() == [5] + [6] * 23
    eta = [study[f"sub-0{number}*stat-eta_desc-lockingAll_boldmap.nii.gz"][0] for number in range(1, 6)]
    assert abs(study["tpl*stat-eta_desc-lockingAll_boldmap.nii.gz"][0] - np.mean(eta)) < 1e-6


def test_features_that_few_have_are_not_found_more_often():
    found = []
    for seed in range(4):
        phases = ps.instantaneous_phase(simulate(12, 150, 400, seed, shared=0), 2.0)
        phases[:6, :, :200] = np.nan
        result = ps.shift_test(phases, n_permutations=99, min_subjects=0.5)
        frames = result.series_p[17:-17] <= 0.05
        found.append([frames[:, :200].mean(), frames[:, 200:].mean(), (result.p_fwe <= 0.05).sum()])
    few, all_of_them, family_wise = np.mean(found, axis=0)
    assert 0.03 < few < 0.06 and 0.04 < all_of_them < 0.065 and family_wise <= 0.5
