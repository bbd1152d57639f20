"""The population test and --design, from files to files."""

import numpy as np
import pandas as pd
import pytest
import reference
from studies import VALID, Study, confounds_table, contents, find, read, simulate

import bids_phasesync as ps
from bids_phasesync.errors import DataError, UsageError

N = 12
PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"sub-{number:02d}" for number in range(1, N + 1)],
        "age": [31, 22, 45, 27, 58, 36, 24, 49, 40, 33, 52, 29],
        "group": ["a", "b"] * 6,
        "site": [1, 2, 3] * 4,
        "family": np.arange(N) // 2,
    }
)
REGIONS = {"kind": "regions"}


def describe(study, table=PEOPLE, name="participants.tsv", **style):
    table.to_csv(study.root / name, **{"sep": "\t", "index": False, "na_rep": "n/a", **style})
    return study


def phases_in(study, source="task-film", subjects=range(1, N + 1)):
    return np.array([study[f"sub-{s:02d}_{source}_*desc-phase_timeseries.tsv"].to_numpy()[VALID] for s in subjects])


@pytest.fixture
def regions(study):
    return describe(study.fill(simulate(N, 120, 5, shared=2), **REGIONS))


def test_the_population_test_and_peoples_values_come_by_default(regions):
    phases = phases_in(regions.run())
    values, table = reference.with_others(reference.pair_synchrony(phases)), regions["*desc-ipsPopulation_stats.tsv"]
    people = regions["*desc-ipsPeople_stats.tsv"].set_index("participant_id")
    np.testing.assert_allclose(people.loc[PEOPLE["participant_id"]], values.T, atol=1e-3)
    assert list(table) == [
        "region",
        "effect",
        "low",
        "high",
        "p",
        "q",
        "pfwe",
        "x",
        "y",
        "z",
        "network",
        "label",
        "anatomy",
    ]
    np.testing.assert_allclose(table["high"], ps.population_test(phases).high, atol=1e-3)
    assert (table["pfwe"] <= 0.05).tolist() == [True, True, False, False, False]
    np.testing.assert_allclose(regions["*desc-ipc_relmat.h5"][VALID], reference.ipc(phases), atol=1e-3)
    links = {name: regions[f"*stat-{name}_desc-ipc_relmat.tsv"].to_numpy() for name in ("mean", "low", "pfwe")}
    assert links["mean"][0, 1] > links["low"][0, 1] > 0.3 and (links["pfwe"] <= 0.05).sum() == 2


@pytest.mark.slow
def test_a_design_equals_the_array_function_and_blocks_change_it(regions):
    formula = "age + C(site) + same(family)"
    phases = phases_in(regions.run(design=formula, n_permutations=99))
    expected, table = ps.design_test(phases, PEOPLE, formula, n_permutations=99), regions["*desc-ipsDesign_stats.tsv"]
    assert list(table)[:8] == ["region", "term", "effect", "low", "high", "p", "q", "pfwe"]
    assert list(table["term"][:6]) == expected.terms and expected.terms[2] == "C(site): 2 - 1"
    np.testing.assert_allclose(table["effect"], expected.effect.T.ravel(), atol=1e-3)
    np.testing.assert_allclose(table["pfwe"], expected.p_fwe.T.ravel(), atol=0.021)
    pairs, overall = reference.pair_synchrony(phases).mean(axis=0), regions["*desc-ipsDesignOverall_stats.tsv"].iloc[-1]
    assert overall["same"] == pytest.approx(pairs[range(0, N, 2), range(1, N, 2)].mean(), abs=1e-3)
    for name in ("sbpsDesignAge", "ipcDesignSameFamily", "isbpsDesignSite3Minus1"):
        assert regions[f"*stat-effect_desc-{name}_relmat.tsv"].shape == (5, 5)

    before = regions["*desc-ipsPopulation_stats.tsv"]
    with pytest.raises(UsageError, match="--overwrite"):
        regions.run("group", design="age", n_permutations=99)
    regions.run("group", design="age", blocks="family", n_permutations=99, overwrite=True)
    families = ps.population_test(phases, people=PEOPLE["family"])
    np.testing.assert_allclose(regions["*desc-ipsPopulation_stats.tsv"]["p"], families.p, atol=2e-3)
    assert not np.allclose(before["p"], families.p) and not list(regions.out.rglob("*SameFamily*"))
    assert "within each block" in regions["*desc-ipsDesign_stats.json"]["Terms"]["age"]["Null"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["nifti", "cifti"])
def test_maps_of_a_planted_group_effect_and_of_each_person(study, kind):
    series = simulate(N, 200, shared=0)
    series[1::2, :, :3] += 3 * np.random.default_rng(0).standard_normal((200, 1), dtype="f4")
    describe(study.fill(series, kind=kind)).run(design="group", save="people", n_permutations=199)
    effect, p = (study[f"*stat-{name}_desc-ipsDesignGroup_boldmap.*nii*"] for name in ("effect", "pfwe"))
    assert np.flatnonzero(p <= 0.05).tolist() == [0, 1, 2] and (effect[:3] > 0.2).all()
    own = np.array([study[f"{name}_*stat-mean_desc-ipsPeople_boldmap.*nii*"] for name in PEOPLE["participant_id"]])
    np.testing.assert_allclose(own.mean(axis=0), study["*stat-effect_desc-ipsPopulation_boldmap.*nii*"], atol=1e-6)
    np.testing.assert_allclose(own[1::2].mean(axis=0) - own[::2].mean(axis=0), effect, atol=1e-6)


@pytest.mark.slow
def test_a_comparison_says_that_it_ignores_blocks(regions, caplog):
    regions.run(compare="group", metrics="ips", n_permutations=19)
    assert "ignores --blocks" not in caplog.text
    regions.run("group", compare="group", blocks="family", metrics="ips", n_permutations=19, no_reports=False)
    assert '--design "C(group)" keeps the blocks together' in caplog.text
    assert "ignores --blocks" in (regions.out / "docs/group.html").read_text()


@pytest.mark.trust_checks
def test_tasks_are_compared_within_people(study, caplog):
    study.fill(simulate(N, 120, 5, shared=2), **REGIONS)
    for number, series in enumerate(simulate(N - 1, 150, 5, seed=1, shared=1), 1):
        study.add(f"{number:02d}", series, "task-story", **REGIONS)
    describe(study).run(design="task * group", metrics="ips", n_permutations=199)
    table = study["*task-mixed*desc-ipsDesign_stats.tsv"].query("term == 'task'")
    film, story = (study[f"*task-{name}*desc-ipsPeople_stats.tsv"]["r1"] for name in ("film", "story"))
    change = (story - film).groupby(PEOPLE["group"]).mean().mean()
    assert (table["pfwe"] <= 0.01).tolist() == [False, True, False, False, False]
    assert table["effect"].iloc[1] == pytest.approx(change, abs=0.01)
    assert study["*task-mixed*desc-ipsDesign_stats.json"]["Terms"]["task"]["Effect"] == "story - film"
    assert not list(study.out.rglob("*task-film*Design*"))
    before = contents(study.out)
    study.run("group", design="task * group", metrics="ips", n_permutations=199)
    assert contents(study.out) == before and "Skipping" in caplog.text


@pytest.mark.slow
def test_a_column_of_sessions_tests_each_runs_own_values(study):
    """A crossover at rest: the drug couples two regions, in the first session of some and the second of others."""
    for session in (1, 2):
        for number, series in enumerate(simulate(N, 150, 4, seed=session, shared=0), 1):
            series[:, 1] += 2 * series[:, 0] * (number % 2 == session % 2)
            study.add(f"{number:02d}", series, f"ses-{session}_task-rest", **REGIONS)
    for number in range(1, N + 1):
        drugs = ["drug", "placebo"] if number % 2 else ["placebo", "drug"]
        sessions = pd.DataFrame({"session_id": ["ses-1", "ses-2"], "given": drugs})
        describe(study, sessions, f"sub-{number:02d}/sub-{number:02d}_sessions.tsv")
    study.run(design="given + ses", metrics="none", connectivity="crp", n_permutations=199)
    effect, p = (study[f"*stat-{name}_desc-crpDesignGiven_relmat.tsv"].to_numpy() for name in ("effect", "pfwe"))
    own = np.array(
        [[study[f"sub-{n:02d}_ses-{s}*mean_desc-crp_relmat.tsv"].iloc[0, 1] for s in (1, 2)] for n in range(1, 13)]
    )
    assert effect[0, 1] == pytest.approx(np.mean((own[:, 1] - own[:, 0]) * np.resize([1, -1], N)), abs=1e-5)
    assert np.argwhere(p <= 0.05).tolist() == [[0, 1], [1, 0]] and not list(study.out.rglob("*ips*"))
    table = study["*desc-kuramotoDesign_stats.tsv"].set_index(["measure", "term"])
    assert table.loc[("mean", "given"), "high"] < 0 and len(table) == 4


@pytest.mark.slow
def test_locking_is_tested_against_mean_fd(study):
    motion, mask = np.linspace(0.05, 0.3, N), np.ones((4, 3, 2), np.uint8)
    for number, (series, fd) in enumerate(zip(simulate(N), motion, strict=True), 1):
        study.add(f"{number:02d}", series, confounds=confounds_table(120).assign(framewise_displacement=fd), mask=mask)
    study.with_atlas().events([(onset, 9, "a") for onset in range(5, 230, 18)])
    study.run(design="mean_fd", task_locking=True, metrics="none", n_permutations=19)
    eta = np.array([study[f"{name}_*stat-eta_desc-lockingAll_boldmap.nii.gz"] for name in PEOPLE["participant_id"]])
    slopes = study["*stat-effect_desc-lockingAllDesignMeanFd_boldmap.nii.gz"]
    np.testing.assert_allclose(slopes, np.polyfit(motion, eta, 1)[0], atol=1e-4)
    assert len(study["*desc-lockingAllDesign_stats.tsv"]) == 4


def test_people_with_no_value_are_left_out_and_named(regions, caplog):
    describe(regions, PEOPLE.assign(age=PEOPLE["age"].mask(PEOPLE.index == 11))).run(design="age", metrics="ips")
    expected = ps.design_test(phases_in(regions)[:11], PEOPLE[:11], "age", n_permutations=0).effect[0]
    np.testing.assert_allclose(regions["*desc-ipsDesign_stats.tsv"]["effect"], expected, atol=1e-4)
    assert "n/a for 'age': sub-12" in caplog.text and len(regions["*desc-ipsDesign_stats.json"]["People"]) == 11


@pytest.mark.slow
def test_a_table_from_a_european_spreadsheet_gives_the_same(regions):
    table = PEOPLE.assign(age=PEOPLE["age"] + 0.5, group=["=\u00e9", "<b>"] * 6)
    describe(regions, table).run(design="age * group", metrics="ips")
    before = contents(regions.out, data_only=True)
    describe(regions, table, "people.csv", sep=";", decimal=",", encoding="cp1252")
    options = {"participants_file": regions.root / "people.csv", "overwrite": True, "no_reports": False}
    regions.run("group", design="age * group", metrics="ips", **options)
    assert contents(regions.out, data_only=True) == before
    page = (regions.out / "docs/group.html").read_text()
    assert "&lt;b&gt;" in page and "People by age:group" in page and "Freedman D" in page


@pytest.fixture(scope="module")
def extracted(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("designs")).fill(simulate(N, 120, 3), **REGIONS)
    extra = {"text": ["20", "30 years"] * 6, "months": 12 * PEOPLE["age"], "half": [0] * 6 + [1] * 6}
    return describe(study, PEOPLE.assign(**extra)).run("participant")


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        (["--design", "agee"], 65, "Did you mean 'age'"),
        (["--design", "text"], 65, "numbers stored as text, such as '30 years'"),
        (["--design", "age + months"], 65, "collinear"),
        (["--design", "task"], 65, "do not differ in it"),
        (["--design", "mean_fd"], 65, "no run came with framewise displacement"),
        (["--design", "exec('1')"], 64, "cannot be read"),
        (["--design", "group", "--participant-label", "01", "02", "03", "04", "05", "06"], 65, "so few ways"),
        (["--design", "age", "--participant-label", "01", "02"], 65, "too few people"),
        (["--blocks", "half"], 65, "divides"),
        (["--blocks", "famly"], 65, "Did you mean 'family'"),
        (["--metrics", "none"], 64, "nothing to do"),
        (["--metrics", "none", "ips"], 64, "cannot stand beside"),
    ],
)
def test_a_bad_design_is_refused_before_any_work(extracted, capsys, words, code, said):
    assert extracted.command("group", *words) == code
    assert said in capsys.readouterr().err and not list(extracted.out.glob("tpl-*"))


def test_a_dry_run_prints_the_design(extracted, capsys):
    assert extracted.command("group", "--design", "group", "--blocks", "family", "--dry-run") == 0
    said = capsys.readouterr().out
    assert "12 people in 6 blocks" in said and "group: b - a" in said and "sub-12" in said
    assert not list(extracted.out.glob("tpl-*"))


def test_a_changed_table_redoes_the_design_alone(regions):
    regions.run(design="age", metrics="ips")
    kept, before = find(regions.out, "*ipsPopulation_stats.tsv").stat().st_mtime_ns, regions["*ipsDesign_stats.tsv"]
    describe(regions, PEOPLE.assign(age=-PEOPLE["age"])).run("group", design="age", metrics="ips")
    np.testing.assert_allclose(read(regions.out, "*ipsDesign_stats.tsv")["effect"], -before["effect"], rtol=1e-5)
    assert find(regions.out, "*ipsPopulation_stats.tsv").stat().st_mtime_ns == kept
    with pytest.raises(DataError, match="no row for sub-12"):
        describe(regions, PEOPLE[:11]).run("group", design="age", metrics="ips")


@pytest.mark.slow
@pytest.mark.parametrize("n_reversed", [0, 1, 6])
def test_a_crossovers_effect_does_not_depend_on_its_orders(study, n_reversed):
    given = {"drug": simulate(N, 150, 3, shared=1), "placebo": simulate(N, 150, 3, seed=1, shared=0)}
    for number in range(N):
        order, label = ["drug", "placebo"][:: -1 if number < n_reversed else 1], f"{number + 1:02d}"
        for session, treatment in enumerate(order, 1):
            study.add(label, given[treatment][number], f"ses-{session}_task-film", **REGIONS)
        describe(study, pd.DataFrame({"session_id": [1, 2], "given": order}), f"sub-{label}/sub-{label}_sessions.tsv")
    table = study.run(design="given", metrics="ips", n_permutations=99)["*desc-ipsDesign_stats.tsv"]
    assert table["effect"][0] == pytest.approx(-0.95, abs=0.12) and table["pfwe"][0] == 0.01
    assert "within each person" in study["*desc-ipsDesign_stats.json"]["Terms"]["given"]["Null"]


@pytest.mark.trust_checks
def test_results_with_and_without_measures_stand_beside_each_other(regions):
    regions.run(design="age", metrics="none").run("group", metrics=["ips", "ppc"], design="age")
    regions.run("group", design="group", metrics="none", overwrite=True)
    assert len(regions["*desc-ips_stats.tsv"]) == 5 and set(regions["*kuramotoDesign_stats.tsv"]["term"]) == {"group"}
    assert not list(regions.out.rglob("*ppcDesign*"))
