"""Every output, declared once. Writers and readers name it from here, and `make generated` lists it in the manual."""

from functools import partial

# The forms that an output takes. The files of the first two depend on the layout of its features.
SERIES, STATISTICS = "series `desc-{}`", "statistics of `desc-{}`"
TABLE, TIMESERIES, MATRIX = "`desc-{}_stats.tsv`", "`desc-{}_timeseries.tsv`", "`desc-{}_relmat.tsv`"
MASK = "`desc-{}_mask.nii.gz`"


class Output(str):
    """The `desc` of some files, or what it adds to that of another. `example` shows it in full, at {}."""

    forms: tuple[str, ...]
    content: str
    example: str


OF_RUNS: list[Output] = []
OF_GROUPS: list[Output] = []


def _declare(
    listed: list[Output], desc: str, forms: str | tuple[str, ...], content: str, example: str = "{}"
) -> Output:
    output = Output(desc)
    output.forms, output.content, output.example = (forms,) if isinstance(forms, str) else forms, content, example
    listed.append(output)
    return output


_run, _group = partial(_declare, OF_RUNS), partial(_declare, OF_GROUPS)
_of_measure, _of_states = partial(_group, example="ips{}"), partial(_group, example="states{}")
_ESTIMATES = "`effect`, `low`, `high`, `p`, `q` and `pfwe`"

PHASE = _run("phase", (SERIES, MASK), "The phase in radians. Images store it as int16 with a scale factor.")
_run(PHASE, SERIES, "With `--bands`: the voxels' phase in each band, such as `phase0p01to0p04`", "{}<Band>")
CLEANED = _run(
    "cleaned",
    TIMESERIES,
    "Each region's cleaned series before the band-pass, which the group level uses to try other bands",
)
ENVELOPE = _run("envelope", SERIES, "The envelope, or instantaneous amplitude. Voxels need `--save envelope`.")
FRAMES = _run(
    "frames",
    TIMESERIES,
    "Each frame's `time`, whether it is `valid` or `censored`, and its `framewise_displacement`. The sidecar "
    "has `DeviantVolumes`, `TimeOriginDoubts` and any `OutsideFieldOfView`.",
)
TISSUE = _run("tissue", TIMESERIES, "The `global_signal`, `white_matter` and `csf`, if the confounds have them")
SPECTRUM = _run("spectrum", TABLE, "The mean spectrum, for the report")
SAMPLE = _run("sample", TIMESERIES, "The phase of 200 voxels, for the report of a run that has no atlas")
COVERAGE = _run(
    "coverage",
    STATISTICS,
    "The fraction of each region that is usable. The map `region` is the atlas in the run's space.",
)
KURAMOTO = _run(
    "kuramoto",
    (TIMESERIES, TABLE),
    "The Kuramoto order parameter of an atlas at each frame, and its `mean` and `metastability`",
)
_run("", (SERIES, STATISTICS), "A `--connectivity` measure of every link at each frame, and its time `mean`", "crp")
LOCKING = _run(
    "locking",
    (STATISTICS, TIMESERIES),
    "[Locking to a task](methods.md#locking-to-a-task-laird-et-al-2002): `eta` with its `p`, `q` and `pfwe`, "
    "`plv`, `lag` in radians, and with `--locking-ratio fit` the `ratio`. The time series holds the reference "
    "and its phase. If no condition is named, it is called `All`.",
    "{}<Condition>",
)
STATES = _run("states", TIMESERIES, "The `state` of each frame, numbered from 1. The group level writes this.")

RUNS = _group("runs", TABLE, "The runs that were included. The sidecar lists those that were left out.")
GROUP_MASK = _group(
    "group", MASK, "The group's mask, in `anat/`. BIDS allows no `dir-` entity there, so `dir-AP` gives `desc-groupAP`."
)
REGIONS = _group(
    "regions",
    TABLE,
    "Each region's `x`, `y`, `z`, `network`, `label` and `anatomy`. Every table with a row for each region has "
    "these columns too.",
)
NETWORKS = _of_measure(
    "Networks",
    (SERIES, STATISTICS),
    "The measure [by network](networks.md), with a column `network` in place of `region`. For links, it is a "
    "matrix of networks. The results below have network versions too, such as `ipsNetworksEpisodes`, "
    "`ipsNetworksPopulation` and `ipsNetworksDesign`.",
)
SEGMENTS = _group(
    "segments",
    TIMESERIES,
    "With `--join-runs`: the `run` and `time` of each row of a joined series, which holds the volumes of all "
    "runs in order",
)
SUBJECTS = _group(
    "subjects",
    TABLE,
    "For [quality control](methods.md#each-runs-fit-to-the-group): each run's `synchrony` with the rest, its "
    "`best_lag` in seconds (`n/a` if no lag exceeds chance), and its `outlier` flag",
)

_of_measure(
    "",
    (SERIES, STATISTICS),
    "The measure at each frame. The statistics are its time `mean` (for correlations, the whole-run value), the "
    "`p`, `q` and `pfwe` of that mean in the shift test, and the `percent` of frames that are significant.",
)
FRAME_P = {
    "uncorrected": _of_measure(
        "P",
        SERIES,
        "Each frame's uncorrected p. For this and the next five rows, voxels and links need `--save pmaps`.",
    ),
    "fdr": _of_measure("Q", SERIES, "Each frame's FDR q"),
    "fwe_space": _of_measure("PfweSpace", SERIES, "Each frame's FWE p, corrected over space"),
    "fwe": _of_measure("Pfwe", SERIES, "Each frame's FWE p, corrected over space and time"),
}
_of_measure("Rayleigh", SERIES, "Each frame's parametric p, from the Rayleigh test")
_group("Vtest", SERIES, "Each frame's parametric p for coupling, from the V test", "sbps{}")
ANGLE = _group(
    "Angle",
    SERIES,
    "With `--save angles`: the group's mean phase difference at each frame. The mean over the whole run is "
    "always written, as the statistic `angle` of `desc-sbps`.",
    "sbps{}",
)
THRESHOLDS = _of_measure(
    "Thresholds",
    TABLE,
    "The `threshold` that a frame must pass, for each `correction` and `alpha`, and the `percent` of frames "
    "that pass it",
)
EPISODES = _of_measure(
    "Episodes",
    (TABLE, SERIES),
    "The significant [episodes](clusters.md#episodes): `region` (for a link, also `other`), `onset` and "
    "`duration` in seconds, `peak`, `mass`, `pfwe`, `peak_time` and `events`. Joined runs add `run` and "
    "`onset_in_run`. Voxels need `--clusters`; their table has the `episode` number, its `size`, and its peak's "
    "`x`, `y`, `z`, `label` and `anatomy`, and their series is an image of the episode numbers.",
)
SURGES = _of_measure(
    "Surges",
    (TABLE, SERIES),
    "The significant [surges](when.md#surges), with the same columns and image as `ipsEpisodes`. The column "
    "`usual` is the location's own time mean.",
)
CLUSTERS = _of_measure(
    "Clusters",
    TABLE,
    "The [clusters](clusters.md#tables-of-clusters) of a map: `x`, `y`, `z`, `size`, `peak`, `p`, `label`, "
    "`network` and `anatomy`. Every map with significant results has one, such as `ipsPopulationClusters`.",
)
NULL = _of_measure("Null", TABLE, "Histograms of the frames' values, in the data and under the null")
PEAK = _of_measure("Peak", TIMESERIES, "Each run's phase at the strongest voxel or region")
DISTANCE = _group(
    "Distance",
    STATISTICS,
    "How far the windowed correlation is from IPS (for `sbc`, from SBPS), for each window length from `window4` "
    "to `window32`",
    "isc{}",
)
WINDOWS = _group("Windows", TABLE, "The percentage of significant frames for each window length", "isc{}")

POPULATION = _of_measure(
    "Population",
    STATISTICS,
    f"The [population test](people.md#does-it-hold-in-the-population): {_ESTIMATES}, and the number of "
    "participants `n` if that varies. With fewer than six participants, there is only the `effect`.",
)
_group(
    "",
    (SERIES, STATISTICS),
    "Connectivity between participants at each frame, and its population test, in which the effect is called "
    "`mean`. `isfc` has the same files.",
    "ipc",
)
PEOPLE = _of_measure(
    "People",
    (TABLE, STATISTICS),
    "Each participant's value in each region. With `--save people`, each participant's folder also has maps and "
    "matrices of it, as the statistic `mean`.",
)
_of_measure(
    PEOPLE,
    TIMESERIES,
    "With `--save people`, in each participant's folder: their synchrony with the others at each frame",
)
PEOPLE_OVERALL = _of_measure(
    "PeopleOverall", TABLE, "Each participant's `mean` over all features, and their value at the `strongest` feature"
)
COMPARE = _of_measure(
    "Compare",
    STATISTICS,
    "With `--compare`: `difference`, `p`, `q` and `pfwe`. The difference is the alphabetically first group "
    "minus the second, as the column `contrast` and the sidecar's `Contrast` state.",
)
DESIGN = _group(
    "Design",
    STATISTICS,
    f"With `--design`: each term's {_ESTIMATES}. Regions have one table with a column `term`. Voxels and links "
    "add the term to the name, such as `SameFamily`, `GroupByAge` or `SiteBMinusA`. The sidecar's `Terms` "
    "explains each term, and the column `contrast` gives the direction of each difference. There are also "
    "designs for `crp`, `locking<Condition>` and `kuramoto`, the last with a column `measure`.",
    "ips{}[<Term>]",
)
OVERALL = _group(
    "Overall",
    TABLE,
    "The design's tests of the mean over all features. For `same()`, it also has the unadjusted means of the "
    "`same` and `different` pairs. `detectable` and `detectable_in_place` are the [smallest "
    "effects](trust.md#the-smallest-detectable-effect) that the design could detect.",
    "ipsDesign{}",
)
OVERALL_PEOPLE = _group(
    "OverallPeople",
    TABLE,
    "Each participant's mean over all features, as `mean_value`. A covariate with that name becomes "
    "`mean_value_in_design`.",
    "ipsDesign{}",
)
OVERALL_PAIRS = _group(
    "OverallPairs", TABLE, "Each pair of participants' mean over all features, as `mean_value`", "ipsDesign{}"
)
_group(
    EPISODES,
    (TABLE, SERIES),
    "With [`--over-time`](when.md#designs-over-time): each significant period's `term`, `test`, `region`, "
    "`onset`, `duration`, `effect`, `mass`, `pfwe`, `peak_time` and `events`. Voxels have the columns of "
    "`ipsEpisodes`, and an image for each term and test that has significant results, such as `GroupSpecific`.",
    "ipsDesign{}[<Term><Test>]",
)
COURSES = _group(
    "Courses",
    TABLE,
    "Time courses at the locations of each term's strongest periods: each `group`'s `mean`, `low` and `high` at "
    "each `time`",
    "ipsDesign{}",
)

RELIABILITY = _of_measure(
    "Reliability",
    TABLE,
    "[Reliability](trust.md#reliability): what is correlated (`of`), the number of participants `n`, the "
    "correlation `r` with its interval from `low` to `high`, and whether it is `predicted` or measured",
)
ROBUSTNESS = _of_measure(
    "Robustness",
    TABLE,
    "For each [`variant`](trust.md#robustness) of the analysis: its correlations with your results, `map_r` and "
    "`time_course_r`, and its mean `effect`",
)
_group(ROBUSTNESS, TABLE, "For each `variant` and `term`: the overall `effect`, `low`, `high` and `p`", "ipsDesign{}")
NUISANCE = _group(
    "nuisance",
    (TIMESERIES, TABLE),
    "The [shared motion and tissue signals](trust.md#shared-motion-and-tissue-signals) at each frame, and the "
    "tests of each `signal`, with `onset`, `duration`, `peak_time`, `value` and `pfwe`",
)
LAG = _group(
    "lag", TABLE, "Each participant's [`lag`](trust.md#haemodynamic-delay) behind the others, in seconds", "{}People"
)
_group(
    LAG,
    TABLE,
    "The effect of each term on the lag, and on synchrony before and after each participant's lag is removed",
    "{}DesignOverall",
)
_group(LAG, TABLE, "The lags that were tested, as `mean_value`", "{}DesignOverallPeople")
BANDS = _of_measure(
    "Bands",
    TIMESERIES,
    "With [`--bands`](bands.md): the measure in each band at each frame, averaged over all locations",
)
_group(
    BANDS,
    STATISTICS,
    "The population test for each `band`, and for their mean, `all`. Voxels add the band to the name, such as "
    "`0p01to0p04` or `All`. `ipsBandsPopulationOverall` tests the mean over all locations.",
    "ips{}Population[<Band>]",
)
_group(
    BANDS,
    STATISTICS,
    "The design's tests in each band. `ipsBandsDesignOverall` tests the mean over all locations.",
    "ips{}Design[<Term><Band>]",
)

MODEL = _group(
    "Model",
    STATISTICS,
    "With `--regressors`: each regressor's `beta`, `p`, `q` and `pfwe`. Voxels and links add the regressor to "
    "the name.",
    "ips{}[<Regressor>]",
)
CONTRAST = _group(
    "Contrast",
    STATISTICS,
    "With `--contrast`: the same statistics for each `contrast`. Voxels and links add it to the name, such as "
    "`FacesMinusHouses`.",
    "ips{}[<Contrast>]",
)
REGRESSORS = _group("regressors", TIMESERIES, "The regressors, as they were fitted")
_group(
    LOCKING,
    STATISTICS,
    "The means of `eta`, `plv` and `lag` (in radians) over runs, and the `consistency` of the lag with its `p`, "
    "`q` and `pfwe`",
    "{}<Condition>",
)

_group(
    STATES,
    TABLE,
    "For each run and state: `occupancy`, `dwell_time` in seconds, the number of `visits`, and the transition "
    "probabilities `to_<N>`",
)
STATE = _group(
    "state",
    MATRIX,
    "A state's centroid as a matrix. For LEiDA, it is the outer product of the centroid with itself.",
    "{}<N>",
)
CENTROIDS = _of_states("Centroids", (TABLE, STATISTICS), "Each state's value in each region")
DAVIES_BOULDIN = _of_states(
    "DaviesBouldin", TABLE, "The Davies-Bouldin index for each number of states; lower is better"
)
_of_states(
    NETWORKS,
    TABLE,
    "Each state's [`name`](states.md#names) and its correlation with each network, if the regions have networks",
)
SURROGATES = _of_states(
    "Surrogates",
    TABLE,
    "The [surrogate test](states.md#surrogates) of each `property`: its `observed` value, its mean in the "
    "`surrogates`, the range from `low` to `high` that holds 95% of them, `p` and `pfwe`",
)
_of_states(
    DESIGN, TABLE, f"The design's tests of occupancy and dwell time: `k`, `state`, `measure`, `term`, {_ESTIMATES}"
)
TRANSITIONS_DESIGN = _of_states(
    "TransitionsDesign",
    TABLE,
    "The design's tests of transition probabilities, with the next state `to` in place of `measure`",
)
DESIGN_PEOPLE = _of_states("DesignPeople", TABLE, "Each participant's values, as they were tested")
STABILITY = _of_states(
    "Stability",
    TABLE,
    "For each `k`, [how well the states of two halves of the sample "
    "agree](states.md#are-the-states-reproducible): the mean `adjusted_rand` index, its `lowest` and `highest` "
    "values, and the `agreement` between their frames",
)
_RETEST = "`icc` between repeated runs of one `task`, with its interval from `low` to `high`, in `n` participants"
_of_states(RELIABILITY, TABLE, f"Test-retest reliability for each `k`, `state` and `measure`: the {_RETEST}")

DYNAMICS = _group(
    "dynamics",
    TABLE,
    "With [`--dynamics`](dynamics.md), for each run, `network` and `measure`: its `value`, its mean in "
    "stationary surrogates (`surrogate`), the `excess` of the value over that mean, and the network's "
    "`static_connectivity`",
)
_of_dynamics = partial(_group, example="dynamics{}")
EXCESS = _of_dynamics(
    "Excess",
    TABLE,
    f"Whether the excess differs from 0 in the population: {_ESTIMATES}. "
    "If some runs have no surrogates, `n` counts the people who have an excess",
)
_of_dynamics(
    DESIGN, TABLE, f"The design's tests: `network`, `measure`, `of` (`value` or `excess`), `term`, {_ESTIMATES}"
)
_of_dynamics(DESIGN_PEOPLE, TABLE, "Each participant's values, as they were tested")
_of_dynamics(RELIABILITY, TABLE, f"Test-retest reliability for each `network`, `measure` and `of`: the {_RETEST}")
