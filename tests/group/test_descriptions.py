"""Sidecars and the methods text tell of the tests that ran, and of no others."""

import numpy as np
import pytest
from studies import simulate

import bids_phasesync as ps

pytestmark = pytest.mark.slow


def methods(study, n_people=6, kind="regions", **options):
    study.fill(simulate(n_people, 90, 3 if kind == "regions" else 24), kind=kind).run("participant").run(
        "group", **options
    )
    return (study.out / "logs/CITATION.md").read_text()


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {"metrics": "ppc", "n_permutations": 0},
            ["For PPC, each frame and the time mean were not tested"],
            ["Rayleigh", "V test", "shifts"],
        ),
        ({"metrics": "sbps", "n_permutations": 0}, ["null of the V test", "Student's t"], ["Rayleigh", "sign flips"]),
        (
            {"metrics": ["ips", "ppc"]},
            [
                "For IPS and PPC, each frame was tested",
                "The time mean was tested",
                "For IPS, each frame was tested (one-sided) against the null of the Rayleigh",
            ],
            ["harmonics", "third or fifth"],
        ),
        (
            {"metrics": "sbps", "sbps_null": "timing"},
            ["The time mean was not tested", "both regions together"],
            ["kept continuous where the end met the start"],
        ),
        ({"metrics": "ipc"}, ["39 random sign flips of their values"], ["circular shifts", "episode"]),
    ],
)
def test_the_methods_name_the_tests_that_ran(study, options, said, unsaid):
    text = methods(study, **options)
    assert [words for words in said if words not in text] == [] == [words for words in unsaid if words in text]


@pytest.mark.parametrize(("n_people", "approximated"), [(32, False), (33, True)])
def test_the_harmonics_of_ppc_are_stated_where_they_are_used(study, n_people, approximated):
    assert ("first 4 harmonics" in methods(study, n_people, metrics="ppc")) == approximated
    assert ("Approximation" in study["*desc-ppc_stats.json"]["Tests"][0]) == approximated


def test_episodes_of_envelope_coupling_take_signs_and_its_frames_shifts(study):
    text = methods(study, metrics="sbc", window=10)
    assert study["*desc-sbcEnvelopeEpisodes_stats.json"]["Null"].startswith("Random sign flips")
    assert "circular shifts" in study["*desc-sbcEnvelopeThresholds_stats.json"]["Null"]
    assert "circular shifts" in study["*desc-sbcEpisodes_stats.json"]["Null"]
    of_envelope = text.partition("For SBC of the envelope, each window")[2].partition("\n")[0]
    assert "Each episode was tested (two-sided) by its mass against 39 random sign flips" in of_envelope


def test_clusters_take_signs_but_not_those_of_envelopes(study):
    study.defaults["save"] = "envelope"
    methods(study, kind="nifti", metrics="isc", window=10, clusters=True)
    for name, signs in (("isc", True), ("iscEnvelope", False)):
        for pattern in (f"*stat-ptfce_desc-{name}_boldmap.json", f"*desc-{name}Episodes_stats.json"):
            assert study[pattern]["Null"].startswith("Random sign flips") == signs
        assert "circular shifts" in study[f"*stat-pfwe_desc-{name}_boldmap.json"]["Null"]


def test_a_model_states_as_many_shifts_as_a_run_has(study):
    (study.base / "sound.tsv").write_text("sound\n" + "\n".join(map(str, np.random.default_rng(0).random(90))))
    assert "against 55 circular shifts of the design" in methods(
        study, metrics="ips", regressors=study.base / "sound.tsv", n_permutations=200
    )


@pytest.mark.parametrize("blocks", [None, "family"])
def test_a_population_that_is_too_small_is_said_to_be_untested(study, caplog, blocks):
    study.root.mkdir()
    (study.root / "participants.tsv").write_text(
        "participant_id\tfamily\n" + "".join(f"sub-0{s}\t{s // 2}\n" for s in range(1, 9))
    )
    text, units = (
        methods(study, 8 if blocks else 5, metrics="ips", blocks=blocks, no_reports=False),
        "blocks" if blocks else "people",
    )
    table, page = study["*ipsPopulation_stats.tsv"], (study.out / "docs/group.html").read_text()
    assert table["effect"].notna().all() and table[["low", "high", "p", "q", "pfwe"]].isna().all(axis=None)
    assert (
        f"no test of it holds with 5 {units}" in caplog.text and f"the mean over {units} was not tested" in text.lower()
    )
    assert f"A test needs 6 or more {units}" in page and "The largest value was in" in page


@pytest.mark.parametrize(("measure", "fewest"), [("sbps", 3), ("sbc", 6)])
def test_the_timing_null_gives_no_p_for_too_few_people(study, caplog, measure, fewest):
    text = methods(study, fewest - 1, metrics=measure, sbps_null="timing", window=10, no_reports=False)
    assert f"The timing null needs {fewest} or more people" in text and "is given without a test" in caplog.text
    assert "fwe" not in set(study[f"*desc-{measure}Thresholds_stats.tsv"]["correction"])
    analytic = ps.analytic_signal(simulate(fewest, 90, 3), 2.0)

    def test(some):
        return ps.shift_test(np.angle(some), measure, 19, sbps_null="timing", envelope=np.abs(some), window=10)

    assert np.isfinite(test(analytic).series_p_fwe).any()
    with pytest.warns(UserWarning, match=f"needs {fewest} or more people"):
        assert np.isnan(test(analytic[1:]).series_p_fwe).all()


def test_a_comparison_that_cannot_reach_alpha_says_so(study, caplog):
    study.root.mkdir()
    (study.root / "participants.tsv").write_text(
        "participant_id\tg\n" + "".join(f"sub-0{s}\t{s % 2}\n" for s in range(1, 7))
    )
    methods(study, metrics="ips", compare="g")
    assert "Groups of 3 and 3 can be split in so few ways that --compare has no p below about 0.1" in caplog.text
