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

PHASE = _run("phase", (SERIES, MASK), "Phase in radians; in an image, as int16 with a scale factor")
_run(PHASE, SERIES, "With `--bands`: the voxels' phase in each band, such as `phase0p01to0p04`", "{}<Band>")
CLEANED = _run(
    "cleaned", TIMESERIES, "Each region's series before the band-pass, from which the group level tries other bands"
)
ENVELOPE = _run("envelope", SERIES, "The envelope. Voxels need `--save envelope`.")
FRAMES = _run(
    "frames",
    TIMESERIES,
    "`time`, `valid`, `censored`, `framewise_displacement`. Its sidecar has `DeviantVolumes`, `TimeOriginDoubts` "
    "and any `OutsideFieldOfView`.",
)
TISSUE = _run("tissue", TIMESERIES, "Any `global_signal`, `white_matter` and `csf` of the confounds")
SPECTRUM = _run("spectrum", TABLE, "For the report: the mean spectrum")
SAMPLE = _run("sample", TIMESERIES, "For the report, with no atlas: the phase of 200 voxels")
COVERAGE = _run(
    "coverage", STATISTICS, "The usable share of each region. The map `region` is the atlas in the run's space."
)
KURAMOTO = _run("kuramoto", (TIMESERIES, TABLE), "An atlas's order parameter; its `mean` and `metastability`")
_run("", (SERIES, STATISTICS), "Each `--connectivity` measure of the links, and its `mean`", "crp")
LOCKING = _run(
    "locking",
    (STATISTICS, TIMESERIES),
    "`eta`, `plv`, `lag`, `p`, `q`, `pfwe`, and `ratio` with `--locking-ratio fit`; the reference and its phase. "
    "The default condition is `All`.",
    "{}<Condition>",
)
STATES = _run("states", TIMESERIES, "`state`, from 1; written by the group level")

RUNS = _group("runs", TABLE, "The runs included; its sidecar lists those left out")
GROUP_MASK = _group("group", MASK, "In `anat/`. BIDS allows no `dir-` there, so `dir-AP` gives `desc-groupAP`.")
REGIONS = _group(
    "regions",
    TABLE,
    "Each region's `x`, `y`, `z`, `network`, `label` and `anatomy`, which every table with a row per region has too",
)
NETWORKS = _of_measure(
    "Networks",
    (SERIES, STATISTICS),
    "The measure [by network](networks.md), with `network` in place of `region`, and for links a matrix of networks. "
    "Likewise `ipsNetworksEpisodes`, `ipsNetworksPopulation`, `ipsNetworksDesign` and the others below.",
)
SEGMENTS = _group(
    "segments",
    TIMESERIES,
    "With `--join-runs`: the `run` and `time` of each row. Joined series hold all runs' volumes in order.",
)
SUBJECTS = _group(
    "subjects",
    TABLE,
    "Each run's `synchrony` with the rest, `best_lag` in seconds (`n/a` if none beats chance), and `outlier`",
)

_of_measure(
    "",
    (SERIES, STATISTICS),
    "The measure at each frame; its time `mean` (for correlations, the whole-run value), that mean's `p`, `q` and "
    "`pfwe`, and the `percent` of significant frames",
)
FRAME_P = {
    "uncorrected": _of_measure(
        "P", SERIES, "Each frame's uncorrected p. For this and the next five, voxels and links need `--save pmaps`."
    ),
    "fdr": _of_measure("Q", SERIES, "Its FDR q"),
    "fwe_space": _of_measure("PfweSpace", SERIES, "Its family-wise p over space"),
    "fwe": _of_measure("Pfwe", SERIES, "Its family-wise p over space and time"),
}
_of_measure("Rayleigh", SERIES, "Its parametric p")
_group("Vtest", SERIES, "The same for coupling", "sbps{}")
ANGLE = _group(
    "Angle",
    SERIES,
    "With `--save angles`: the group's mean phase difference at each frame. Over the run, it is always written, as the "
    "statistic `angle` of `desc-sbps`.",
    "sbps{}",
)
THRESHOLDS = _of_measure(
    "Thresholds", TABLE, "The `threshold` for frames, per `correction` and `alpha`, and the `percent` that pass"
)
EPISODES = _of_measure(
    "Episodes",
    (TABLE, SERIES),
    "The significant [episodes](clusters.md): `region` (for a link, also `other`), `onset` and `duration` in "
    "seconds, `peak`, `mass`, `pfwe`, `peak_time` and `events`. Joined runs add `run` and `onset_in_run`. Voxels "
    "need `--clusters`, and have `episode`, `size`, the peak's `x`, `y`, `z`, `label` and `anatomy`, and an image of "
    "the episodes' numbers.",
)
SURGES = _of_measure(
    "Surges",
    (TABLE, SERIES),
    "The significant [surges](when.md#surges), with the columns and the image of `ipsEpisodes`, and `usual`, the "
    "place's own time mean",
)
CLUSTERS = _of_measure(
    "Clusters",
    TABLE,
    "For each map with findings, so also `ipsPopulationClusters` and so on: `x`, `y`, `z`, `size`, `peak`, `p`, "
    "`label`, `network` and `anatomy`",
)
NULL = _of_measure("Null", TABLE, "Histograms of observed and null frames")
PEAK = _of_measure("Peak", TIMESERIES, "Each run's phase at the strongest voxel or region")
DISTANCE = _group(
    "Distance", STATISTICS, "`window4` to `window32`: the distance from IPS, or for `sbc` from SBPS", "isc{}"
)
WINDOWS = _group("Windows", TABLE, "The percent of significant frames by window", "isc{}")

POPULATION = _of_measure(
    "Population",
    STATISTICS,
    f"The [population test](people.md): {_ESTIMATES}, and `n` where that varies. Fewer than six people have only "
    "the `effect`.",
)
_group(
    "",
    (SERIES, STATISTICS),
    "Connectivity between subjects, and its population test, with `mean` for `effect`. Likewise `isfc`.",
    "ipc",
)
PEOPLE = _of_measure(
    "People",
    (TABLE, STATISTICS),
    "Each person's value in each region. With `--save people`, maps and matrices of their `mean` are in each "
    "subject's folder.",
)
_of_measure(
    PEOPLE, TIMESERIES, "With `--save people`, in each subject's folder: their synchrony with the others at each frame"
)
PEOPLE_OVERALL = _of_measure(
    "PeopleOverall", TABLE, "Each person's `mean` over all features, and their value at the `strongest`"
)
COMPARE = _of_measure(
    "Compare",
    STATISTICS,
    "`difference`, `p`, `q` and `pfwe`: the alphabetically first group minus the second, as the column `contrast` "
    "and the sidecar's `Contrast` say",
)
DESIGN = _group(
    "Design",
    STATISTICS,
    f"{_ESTIMATES}. Regions have one table, with a row per `term`. Voxels and links add the term to the name, such "
    "as `SameFamily`, `GroupByAge` or `SiteBMinusA`. The sidecar's `Terms` explains each, and a table's "
    "column `contrast` says what is subtracted from what. Likewise `crp`, `locking<Condition>`, and `kuramoto` "
    "with a row per `measure`.",
    "ips{}[<Term>]",
)
OVERALL = _group(
    "Overall",
    TABLE,
    "The same for the mean over all features. For `same()`, also the plain means of `same` and `different` pairs. "
    "`detectable` and `detectable_in_place` are the [smallest effects](trust.md#the-smallest-detectable-effect) that "
    "the design would find.",
    "ipsDesign{}",
)
OVERALL_PEOPLE = _group(
    "OverallPeople",
    TABLE,
    "Each person's `mean_value`. A covariate of that name becomes `mean_value_in_design`.",
    "ipsDesign{}",
)
OVERALL_PAIRS = _group("OverallPairs", TABLE, "Each pair's `mean_value`", "ipsDesign{}")
_group(
    EPISODES,
    (TABLE, SERIES),
    "With [`--over-time`](when.md#designs-over-time): each significant stretch's `term`, `test`, `region`, `onset`, "
    "`duration`, `effect`, `mass`, `pfwe`, `peak_time` and `events`. Voxels have the columns of `ipsEpisodes`, and an "
    "image for each term and test that has findings, such as `GroupSpecific`.",
    "ipsDesign{}[<Term><Test>]",
)
COURSES = _group(
    "Courses",
    TABLE,
    "For the places of each term's strongest stretches: each `group`'s `mean`, `low` and `high` at each `time`",
    "ipsDesign{}",
)

RELIABILITY = _of_measure(
    "Reliability",
    TABLE,
    "How well results [repeat](trust.md#reliability): what it is `of`, the number of people `n`, `r` with its interval "
    "from `low` to `high`, and whether that is `predicted`",
)
ROBUSTNESS = _of_measure(
    "Robustness",
    TABLE,
    "For each [`variant`](trust.md#robustness) of the analysis: `map_r`, `time_course_r`, and the mean `effect`",
)
_group(ROBUSTNESS, TABLE, "For each `variant` and `term`: the overall `effect`, `low`, `high` and `p`", "ipsDesign{}")
NUISANCE = _group(
    "nuisance",
    (TIMESERIES, TABLE),
    "The [motion and tissue signals](trust.md#shared-motion-and-tissue-signals) that people share at each frame; each "
    "`signal`'s tests, with `onset`, `duration`, `peak_time`, `value` and `pfwe`",
)
LAG = _group("lag", TABLE, "Each person's [`lag`](trust.md#haemodynamic-delay) in seconds", "{}People")
_group(
    LAG,
    TABLE,
    "The design's terms on the lag, and on synchrony before and after each person's lag is removed",
    "{}DesignOverall",
)
_group(LAG, TABLE, "The lags that were tested, as `mean_value`", "{}DesignOverallPeople")
BANDS = _of_measure(
    "Bands", TIMESERIES, "With [`--bands`](bands.md): the measure in each band at each frame, as a mean over all places"
)
_group(
    BANDS,
    STATISTICS,
    "The population test with a row per `band`, which is also `all`. Voxels add the band to the name, such as "
    "`0p01to0p04` or `All`. `ipsBandsPopulationOverall` is of the mean over all places.",
    "ips{}Population[<Band>]",
)
_group(BANDS, STATISTICS, "The same for a design, and `ipsBandsDesignOverall`", "ips{}Design[<Term><Band>]")

MODEL = _group(
    "Model",
    STATISTICS,
    "`beta`, `p`, `q` and `pfwe`. Voxels and links add the regressor to the name.",
    "ips{}[<Regressor>]",
)
CONTRAST = _group(
    "Contrast",
    STATISTICS,
    "The same for each `contrast`. Voxels and links add it to the name, such as `FacesMinusHouses`.",
    "ips{}[<Contrast>]",
)
REGRESSORS = _group("regressors", TIMESERIES, "The model's regressors")
_group(
    LOCKING,
    STATISTICS,
    "`eta`, `plv` and `lag` as means over runs; the `consistency` of the lag, with its `p`, `q` and `pfwe`",
    "{}<Condition>",
)

_group(
    STATES,
    TABLE,
    "Per run and state: `occupancy`, `dwell_time` in seconds, `visits`, and transition probabilities `to_<N>`",
)
STATE = _group("state", MATRIX, "A centroid; for LEiDA its outer product", "{}<N>")
CENTROIDS = _of_states("Centroids", (TABLE, STATISTICS), "Each centroid's value per region")
DAVIES_BOULDIN = _of_states("DaviesBouldin", TABLE, "The index for each number of states")
_of_states(NETWORKS, TABLE, "Each state's `name`, and its r with each network, if the regions have them")
SURROGATES = _of_states(
    "Surrogates", TABLE, "Each `property`: `observed`, the mean and range of the `surrogates`, `p` and `pfwe`"
)
_of_states(DESIGN, TABLE, f"`k`, `state`, `measure`, `term`, {_ESTIMATES}")
TRANSITIONS_DESIGN = _of_states("TransitionsDesign", TABLE, "The same with `to` in place of `measure`")
DESIGN_PEOPLE = _of_states("DesignPeople", TABLE, "The values that were tested")
STABILITY = _of_states(
    "Stability",
    TABLE,
    "For each `k`, how well the states of two halves of the people agree: `adjusted_rand`, from its `lowest` to its "
    "`highest`, and the `agreement` of their frames",
)
_RETEST = "`icc` between a person's runs of one `task`, with its interval from `low` to `high`, in `n` people"
_of_states(RELIABILITY, TABLE, f"For each `k`, `state` and `measure`: the {_RETEST}")

DYNAMICS = _group(
    "dynamics",
    TABLE,
    "With [`--dynamics`](dynamics.md), a row for each run, `network` and `measure`: its `value`, its mean in the "
    "stationary surrogates (`surrogate`), the `excess` over that, and the network's `static_connectivity`",
)
_of_dynamics = partial(_group, example="dynamics{}")
EXCESS = _of_dynamics("Excess", TABLE, f"Whether the excess differs from 0 in the population: {_ESTIMATES}")
_of_dynamics(DESIGN, TABLE, f"`network`, `measure`, `of` (`value` or `excess`), `term`, {_ESTIMATES}")
_of_dynamics(DESIGN_PEOPLE, TABLE, "The values that were tested")
_of_dynamics(RELIABILITY, TABLE, f"For each `network`, `measure` and `of`: the {_RETEST}")
