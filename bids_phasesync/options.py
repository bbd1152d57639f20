"""Every option, declared once. The parser, the Boutiques descriptor and the option reference derive from this.

Nothing here imports NumPy, so `--help` is quick.
"""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from .errors import PhaseSyncError, UsageError, combined, hint
from .limits import MAX_PERMUTATIONS

LEVELS = ("participant", "group", "all")
MOST_BANDS = 12
CONNECTIVITY = ("crp", "coherence", "plv", "circular", "toroidal", "csw", "pwcsw")
PRESETS: dict[str, dict[str, Any]] = {
    "leida": {
        "band": (0.02, 0.1),
        "state_features": "leida",
        "state_distance": "cosine",
        "pool_states": True,
        "metrics": ("none",),
    }
}


@dataclass(frozen=True)
class Spec:
    """How an option is typed and shown. `words` are values that it takes besides numbers."""

    section: str
    help: str
    type: type = str
    metavar: str | tuple[str, ...] | None = None
    nargs: str | int | None = None
    choices: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    bounds: tuple[float, float] = (0, math.inf)
    aliases: tuple[str, ...] = ()
    shown_default: str = ""
    ranged: bool = False  # whether it also takes LOW-HIGH
    bare: str = ""  # what the flag alone stands for, with nargs "?"


def _option(default: Any, section: str, help: str, **details: Any) -> Any:
    return field(default=default, metadata={"spec": Spec(section, help, **details)})


FILES = "Plain files"
SELECT, CLEAN, PHASE, REGIONS = "Selection", "Cleaning", "Phase", "Regions and seeds"
GROUP, DESIGN, REST, TASK = "Group synchrony", "Group designs", "Within-run dynamics", "Locking to a task"
RESOURCES, JOB = "Resources (results never depend on them)", "The job"


@dataclass(frozen=True)
class Options:
    """The checked options of one job. `given` names those that the user set."""

    input_dir: Path
    output_dir: Path
    level: str
    given: frozenset[str] = frozenset()

    participant_label: tuple[str, ...] = _option(
        (),
        SELECT,
        "The participants to analyse, with or without 'sub-'.",
        nargs="+",
        metavar="LABEL",
        shown_default="all",
    )
    session_label: tuple[str, ...] = _option(
        (), SELECT, "The sessions to analyse, with or without 'ses-'.", nargs="+", metavar="LABEL", shown_default="all"
    )
    task_id: tuple[str, ...] = _option(
        (), SELECT, "The tasks to analyse.", nargs="+", metavar="LABEL", shown_default="all"
    )
    space: str | None = _option(
        None,
        SELECT,
        "The space of the images to read, as NAME or NAME:res-2. With --files, it states which space they are in.",
        metavar="NAME",
        shown_default="MNI152NLin2009cAsym, else the one standard space, else the only space",
    )
    bids_filter_file: Path | None = _option(
        None,
        SELECT,
        'A JSON file that selects runs by their entities, such as {"bold": {"run": 1}}.',
        type=Path,
        metavar="FILE",
    )
    input_format: str = _option(
        "auto",
        SELECT,
        "The format to read if the dataset has several. auto takes the first of these that the selected runs have.",
        choices=("auto", "nifti", "cifti", "regions", "gifti"),
    )

    files: str | None = _option(
        None,
        FILES,
        "Read plain matrices or images under INPUT_DIR in place of a BIDS dataset. Give a pattern such as "
        '"{group}/sub{sub}.mat", or a table with the columns file and participant_id.',
        metavar="PATTERN|TABLE",
    )
    tr: float | None = _option(
        None,
        FILES,
        "The repetition time of the files that --files names.",
        type=float,
        bounds=(0.001, 30),
        metavar="SECONDS",
        shown_default="the table's column tr, or a JSON sidecar's; never a header's",
    )
    time_axis: str | None = _option(
        None,
        FILES,
        "Give rows if each row of a matrix is a volume, and columns if each column is.",
        choices=("rows", "columns"),
        shown_default="what the files clearly show",
    )
    variable: str | None = _option(
        None,
        FILES,
        "The variable that holds the series in a .mat or .npz file.",
        metavar="NAME",
        shown_default="its only matrix",
    )

    denoise_strategy: str | None = _option(
        None,
        CLEAN,
        "The confounds to regress out before the band-pass, in addition to the mean and linear trend.",
        choices=("none", "motion", "basic", "simple", "simple+gsr", "compcor"),
        shown_default="basic; none for region series and --files, apart from the confounds that a table of files lists",
    )
    confound_columns: tuple[str, ...] = _option(
        (),
        CLEAN,
        "Further confound columns to regress out, in addition to those of the strategy.",
        nargs="+",
        metavar="COLUMN",
    )
    dummy_scans: int | str = _option(
        "auto",
        CLEAN,
        "The number of volumes to leave out at the start of each run. auto takes those that fMRIPrep marks as "
        "non-steady-state.",
        type=int,
        words=("auto",),
        metavar="N|auto",
    )
    drop_last: int = _option(
        0, CLEAN, "The number of volumes to leave out at the end of each run.", type=int, metavar="N"
    )
    fd_thresh: float | None = _option(
        None,
        CLEAN,
        "Censor and interpolate frames whose framewise displacement exceeds this. 0 turns it off.",
        type=float,
        metavar="MM",
    )
    max_censored: float = _option(
        0.25,
        CLEAN,
        "Treat a run as bad if more than this fraction of its frames is censored, or is deviant.",
        type=float,
        bounds=(0, 1),
        metavar="FRACTION",
    )
    keep_transients: bool = _option(
        False,
        CLEAN,
        "Keep volumes that lie far off the rest of their run, and trim no further after a transient at either end. Use "
        "this only to reproduce an analysis that kept them: a transient that several runs share looks like synchrony.",
        type=bool,
    )
    smoothing_fwhm: float = _option(
        0.0,
        CLEAN,
        "The full width at half maximum of Gaussian smoothing. Surfaces are smoothed along their mesh.",
        type=float,
        bounds=(0, 50),
        metavar="MM",
    )

    band: tuple[float, float] = _option(
        (0.04, 0.07),
        PHASE,
        "The frequency band, in Hz, in which the phase is taken.",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
    )
    bands: tuple[float, ...] = _option(
        (),
        PHASE,
        "Also test synchrony in several adjacent bands, separately and together. Give their edges in Hz, such as "
        "0.01 0.04 0.07 0.1. Voxels need this at the participant level; for regions, the group level is enough.",
        type=float,
        nargs="+",
        metavar="EDGE",
    )
    filter: str = _option(
        "butterworth",
        PHASE,
        "The band-pass filter. fir is the Parks-McClellan filter of Glerean et al.",
        choices=("butterworth", "fir", "none"),
    )
    edge_trim: float | None = _option(
        None,
        PHASE,
        "The time at each end of a run that is marked as invalid, because the filter is unreliable there.",
        type=float,
        metavar="SECONDS",
        shown_default="1/(HIGH-LOW), or 0 with no filter",
    )
    save: tuple[str, ...] = _option(
        (),
        PHASE,
        "Write further large outputs. envelope: the voxels' envelope, which voxelwise correlations need. pmaps: the "
        "p at every frame of every voxel and link. people: each participant's map or matrix, and their IPS time "
        "course in regions and networks. angles: the mean angle of SBPS at every frame.",
        nargs="+",
        choices=("envelope", "pmaps", "people", "angles"),
    )

    atlas: tuple[str, ...] = _option(
        (),
        REGIONS,
        "The regions to analyse: power264, seitzman300, dosenbach160, schaefer100 to schaefer1000 (except 700 and "
        "900), a label image, either hemisphere's .label.gii or .annot, a table of coordinates, or none. If the "
        "input is region series, this selects which of its atlases to read.",
        nargs="+",
        metavar="NAME|FILE",
        shown_default="power264 in an MNI152 space, else none",
    )
    seed: tuple[str, ...] = _option(
        (),
        REGIONS,
        "Seed regions: NAME=X,Y,Z in mm, NAME=L:VERTEX or NAME=R:VERTEX, or NAME=FILE for a mask or a table of "
        "coordinates.",
        nargs="+",
        metavar="NAME=WHERE",
    )
    labels: str | None = _option(
        None,
        REGIONS,
        "An atlas, as for --atlas, whose names are used to label peaks and regions. For region series, it also "
        "gives the regions' positions and networks; so does a table with name or index, x, y, z and network.",
        metavar="NAME|FILE",
        shown_default="the runs' atlas",
    )
    sphere_radius: float = _option(
        4.0,
        REGIONS,
        "The radius of the spheres around coordinates and vertices.",
        type=float,
        bounds=(0, 50),
        metavar="MM",
    )
    region_summary: str = _option(
        "mean",
        REGIONS,
        "How a region's voxels are combined: their mean, or their first principal component.",
        choices=("mean", "pca"),
    )
    min_coverage: float = _option(
        0.5,
        REGIONS,
        "A region is n/a if less than this fraction of it is usable.",
        type=float,
        bounds=(0, 1),
        metavar="FRACTION",
    )
    skip_voxelwise: bool = _option(False, REGIONS, "Analyse only regions, which is much faster.", type=bool)

    metrics: tuple[str, ...] = _option(
        (),
        GROUP,
        "The group measures to compute, or none.",
        nargs="+",
        choices=("ips", "ppc", "sbps", "isbps", "ipc", "isc", "sbc", "isfc", "none"),
        shown_default="ips, plus sbps, isbps and ipc given regions or seeds",
    )
    n_permutations: int = _option(
        1000,
        GROUP,
        "The number of permutations in each test. With 0, only parametric tests are run.",
        type=int,
        bounds=(0, MAX_PERMUTATIONS),
        metavar="N",
    )
    random_seed: int = _option(0, GROUP, "The seed of all random draws.", type=int, bounds=(0, 2**32 - 1), metavar="N")
    alpha: float = _option(
        0.05,
        GROUP,
        "The significance level for thresholds, episodes, clusters and the percentage of significant frames.",
        type=float,
        bounds=(1e-12, 0.999),
        metavar="P",
    )
    sbps_null: str = _option(
        "coupling",
        GROUP,
        "The null for sbps and sbc. coupling tests whether two regions are coupled at all. timing tests whether "
        "their coupling at one moment differs from its usual level.",
        choices=("coupling", "timing"),
    )
    clusters: bool = _option(
        False,
        GROUP,
        "Add cluster tests for voxels and vertices: episodes and surges in space and time, and TFCE for maps.",
        type=bool,
    )
    group_by: tuple[str, ...] = _option(
        (),
        GROUP,
        "The entities on which runs must agree to be analysed together, as sharing a stimulus.",
        nargs="+",
        metavar="ENTITY",
        shown_default="every entity but sub",
    )
    join_runs: str | None = _option(
        None,
        GROUP,
        "Analyse a stimulus that was split over several runs as one. Give task or ses if it was split over tasks or "
        "sessions.",
        nargs="?",
        metavar="ENTITY",
        bare="run",
    )
    min_subjects: float = _option(
        1.0,
        GROUP,
        "Keep each voxel, region or link that at least this fraction of the participants have.",
        type=float,
        bounds=(0.01, 1),
        metavar="FRACTION",
    )

    design: str | None = _option(
        None,
        DESIGN,
        'A formula of the variables that synchrony may depend on, such as "group + age", "task" or "same(family)".',
        metavar="FORMULA",
    )
    over_time: bool = _option(
        False,
        DESIGN,
        "Also test the design on IPS at each frame, in regions and networks, and with --clusters in voxels.",
        type=bool,
    )
    blocks: str | None = _option(
        None,
        DESIGN,
        "A column, such as family, that marks which participants are related. The tests then allow for their "
        "dependence.",
        metavar="COLUMN",
    )
    regressors: Path | None = _option(
        None,
        DESIGN,
        "Regress synchrony on the stimulus. Give BIDS events, a table with a row for each volume, or ratings at any "
        "sampling rate, as a table with a column time or as a BIDS _stim.tsv.gz.",
        type=Path,
        metavar="FILE",
    )
    contrast: tuple[str, ...] = _option(
        (), DESIGN, 'Test differences between --regressors, such as "faces - houses".', nargs="+", metavar="CONTRAST"
    )
    compare: str | None = _option(
        None,
        DESIGN,
        "Test whether one of the two groups in this column of participants.tsv is more synchronous within itself "
        "than the other.",
        metavar="COLUMN",
    )
    participants_file: Path | None = _option(
        None,
        DESIGN,
        "The table of participants for --design, --blocks and --compare.",
        type=Path,
        metavar="FILE",
        shown_default="the dataset's",
    )
    align_event: str | None = _option(
        None,
        DESIGN,
        "Align the runs to their first event of this type. The times of --regressors then also count from it.",
        metavar="TRIAL_TYPE",
    )

    connectivity: tuple[str, ...] = _option(
        (),
        REST,
        "Measure time-varying coupling between all pairs of regions within each run. crp is recommended.",
        nargs="+",
        choices=CONNECTIVITY,
    )
    window: int = _option(
        30,
        REST,
        "The length, in frames, of the sliding window of all windowed measures, including isc and sbc.",
        type=int,
        bounds=(3, 2000),
        metavar="SAMPLES",
    )
    decomposition: str = _option(
        "bandpass",
        REST,
        "With bemd, --connectivity uses bivariate empirical mode decomposition of each pair of regions in place of "
        "the band-pass.",
        choices=("bandpass", "bemd"),
    )
    states: int | str | None = _option(
        None,
        REST,
        "Find recurring states of coupling by k-means, at the group level. Give the number of states, a range of "
        "numbers, or auto to choose by the Davies-Bouldin index.",
        ranged=True,
        type=int,
        words=("auto",),
        bounds=(2, 50),
        metavar="K|LOW-HIGH|auto",
    )
    state_features: str = _option(
        "crp",
        REST,
        "What is clustered: the links of a within-run measure, or with leida each frame's leading eigenvector.",
        choices=(*CONNECTIVITY, "leida"),
    )
    state_distance: str = _option(
        "euclidean", REST, "The distance between frames that k-means uses.", choices=("euclidean", "cosine")
    )
    pool_states: bool = _option(
        False,
        REST,
        "Find one set of states across all tasks, sessions and runs, so that they can be compared. --design implies "
        "this.",
        type=bool,
    )
    states_from: Path | None = _option(
        None,
        REST,
        "Assign every frame to the states in another study's output folder, instead of finding new states. The "
        "regions and the band must be the same.",
        type=Path,
        metavar="OUTPUT_DIR",
    )
    dynamics: bool = _option(
        False,
        REST,
        "Measure each run's metastability, eigenvector variance, functional connectivity dynamics (FCD) and speed "
        "of change, for the whole atlas and by network, and compare them with stationary surrogates.",
        type=bool,
    )
    preset: str | None = _option(
        None,
        REST,
        "leida is short for --band 0.02 0.1 --state-features leida --state-distance cosine --pool-states --metrics "
        "none. Options that you give yourself take precedence.",
        choices=("leida",),
    )

    task_locking: tuple[str, ...] | None = _option(
        None,
        TASK,
        "Measure phase locking to each of these trial types. If you name none, all events are pooled.",
        nargs="*",
        metavar="CONDITION",
    )
    events_dir: Path | None = _option(
        None,
        TASK,
        "The folder that holds the events files.",
        type=Path,
        metavar="DIR",
        shown_default="the input or its raw dataset",
    )
    locking_null: str = _option(
        "ar",
        TASK,
        "The null for task locking. ar uses autoregressive surrogates. wavelet is that of Laird et al., and is too "
        "liberal. shuffle reorders the events, and suits only randomised designs.",
        choices=("ar", "wavelet", "shuffle"),
    )
    locking_ratio: str = _option(
        "1",
        TASK,
        "Test locking at the task's own frequency (1), or at a fitted ratio of frequencies (fit).",
        choices=("1", "fit"),
    )

    nprocs: int | None = _option(
        None,
        RESOURCES,
        "The number of threads.",
        type=int,
        bounds=(1, 4096),
        metavar="N",
        aliases=("--n-cpus",),
        shown_default="the CPUs that this process may use",
    )
    mem_mb: int | None = _option(
        None,
        RESOURCES,
        "The memory that the job may use.",
        type=int,
        bounds=(1, math.inf),
        metavar="MB",
        shown_default="4000, or a lower cgroup or Slurm limit",
    )
    work_dir: Path | None = _option(
        None,
        RESOURCES,
        "Folder for scratch files.",
        type=Path,
        metavar="DIR",
        aliases=("-w",),
        shown_default="the temporary folder if it is on disk and has room, else OUTPUT_DIR",
    )
    dask_scheduler: str | None = _option(
        None, RESOURCES, "Run the permutations on this Dask cluster.", metavar="ADDRESS"
    )

    skip_bad_runs: bool = _option(False, JOB, "Leave out bad runs and record why, instead of failing.", type=bool)
    overwrite: bool = _option(
        False, JOB, "Replace existing results, even if they were made with other options.", type=bool
    )
    dry_run: bool = _option(False, JOB, "Check the inputs and show what would be done, but write nothing.", type=bool)
    reports_only: bool = _option(False, JOB, "Only make the reports, from existing results.", type=bool)
    no_reports: bool = _option(False, JOB, "Do not make reports.", type=bool)
    skip_bids_validation: bool = _option(
        False,
        JOB,
        "Has no effect. It is accepted because BIDS App runners pass it.",
        type=bool,
        aliases=("--skip-bids-validator",),
    )
    verbose: bool = _option(False, JOB, "Print more detail.", type=bool, aliases=("-v",))
    quiet: bool = _option(False, JOB, "Print only warnings and errors.", type=bool, aliases=("-q",))

    @property
    def has_measures(self) -> bool:
        return "none" not in self.metrics

    @property
    def of_rest(self) -> bool:
        """Whether analyses are asked for whose runs need not share a stimulus."""
        return bool(self.states or self.dynamics)


SPECS: dict[str, Spec] = {item.name: item.metadata["spec"] for item in fields(Options) if item.metadata}
DEFAULTS: dict[str, Any] = {item.name: item.default for item in fields(Options) if item.metadata}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def spoken(value: Any) -> str:
    """Return a value as it is typed on the command line."""
    if isinstance(value, list | tuple | dict):
        return " ".join(map(spoken, value)) or "none"
    if value is None or isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:g}" if isinstance(value, float) else str(value)


def default_text(name: str) -> str:
    return SPECS[name].shown_default or spoken(DEFAULTS[name])


def _scalar(name: str, spec: Spec, value: Any) -> Any:
    if spec.type is bool:
        if not isinstance(value, bool):
            raise UsageError(f"{flag(name)} is on or off: give True or False, not {value!r}.")
        return value
    text = str(value)
    if spec.type is Path:
        return Path(os.path.expanduser(text)).absolute()
    if spec.choices and text not in spec.choices:
        raise UsageError(f"{flag(name)} takes {', '.join(spec.choices)}, not {text!r}.{hint(text, spec.choices)}")
    if spec.type is str or text in spec.words:
        return text
    if spec.ranged and (ends := re.fullmatch(r"(\d+)[-\u2013](\d+)", text)):
        first, last = (_scalar(name, spec, end) for end in ends.groups())
        if first > last:
            raise UsageError(f"{flag(name)} takes a range from its lower end, such as {last}-{first}.")
        return first if first == last else f"{first}-{last}"
    low, high = spec.bounds
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not (math.isfinite(number) and low <= number <= high and number == spec.type(number)):
        span = f"from {low:.10g} to {high:.10g}" if high < math.inf else f"of {low:g} or more"
        kind = " or ".join(
            [f"a {'whole ' if spec.type is int else ''}number {span}", *["LOW-HIGH"] * spec.ranged, *spec.words]
        )
        raise UsageError(f"{flag(name)} takes {kind}, not {text!r}.")
    return spec.type(number)


def _value(name: str, value: Any) -> Any:
    if name not in SPECS:
        raise UsageError(f"There is no option {name!r}.{hint(name, SPECS)}")
    spec = SPECS[name]
    if spec.nargs is None:
        return _scalar(name, spec, value)
    if spec.nargs == "?":
        return (spec.bare if value else None) if isinstance(value, bool) else _scalar(name, spec, value)
    if spec.nargs == "*" and isinstance(value, bool):
        return () if value else None
    many = isinstance(value, Iterable) and not isinstance(value, str)
    items = tuple(_scalar(name, spec, item) for item in (value if many else [value]))
    if isinstance(spec.nargs, int):
        if len(items) != spec.nargs:
            raise UsageError(f"{flag(name)} takes {spec.nargs} values, not {len(items)}.")
        return items
    if spec.nargs == "+" and not items:
        raise UsageError(f"{flag(name)} needs at least one value; leave it out for the default.")
    return tuple(dict.fromkeys(items))


def _contradictions(options: Options) -> Iterable[str]:
    if options.level not in LEVELS:
        yield f"The level is participant, group or all, not {options.level!r}.{hint(options.level, LEVELS)}"
    if not 0 < options.band[0] < options.band[1]:
        yield f"--band needs 0 < LOW < HIGH, in Hz, not {spoken(options.band)}."
    edges = options.bands
    if edges and not (3 <= len(edges) <= 1 + MOST_BANDS and edges[0] > 0 and list(edges) == sorted(edges)):
        yield (
            f"--bands needs the edges of 2 to {MOST_BANDS} adjacent bands, above 0 Hz and rising, such as 0.01 0.04 "
            f"0.07 0.1, not {spoken(edges)}. For one band, use --band."
        )
    if "none" in options.atlas and len(options.atlas) > 1:
        yield "--atlas none cannot stand beside another atlas."
    if options.reports_only and options.no_reports:
        yield "--reports-only and --no-reports exclude each other."
    if options.decomposition == "bemd" and not options.connectivity and options.level != "group":
        yield "--decomposition bemd works on pairs of regions: add --connectivity crp, or another measure."
    if options.participants_file and not (options.compare or options.design or options.blocks):
        yield "--participants-file is for --design, --blocks or --compare: name its columns with one of those."
    if not options.has_measures and (len(options.metrics) > 1 or options.regressors or options.compare):
        yield "--metrics none cannot stand beside a measure, nor beside --regressors or --compare, which need one."
    if options.contrast and not options.regressors:
        yield "--contrast compares regressors: give their table as --regressors."
    if options.over_time and not options.design:
        yield "--over-time tests the terms of a design at each moment: add --design, such as --design group."
    if options.over_time and options.metrics and "ips" not in options.metrics:
        yield "--over-time tests IPS: add ips to --metrics."
    if options.over_time and not options.n_permutations:
        yield "--over-time has only permutation tests, so --n-permutations cannot be 0."
    for name in ("tr", "time_axis", "variable"):
        if name in options.given and not options.files and options.level != "group":
            yield f"{flag(name)} is for --files. A BIDS dataset has its TR in its sidecars."
    for name in ("design", "blocks", "join_runs", "labels", "files", "variable"):
        if getattr(options, name) == "":
            yield f"{flag(name)} is empty. Give it a value, or leave it out."
    for name in ("state_features", "state_distance", "pool_states"):
        if name in options.given and options.states is None and not (options.preset or options.states_from):
            yield f"{flag(name)} is for --states: add --states K or --states auto."


def make_options(
    input_dir: os.PathLike | str, output_dir: os.PathLike | str, level: str, values: Mapping[str, Any]
) -> Options:
    """Check and convert options given by name, and list all that are wrong. None means the default."""
    checked, problems = {}, list[PhaseSyncError]()
    for name, value in values.items():
        name = "nprocs" if name == "n_cpus" else name
        try:
            if value is not None or name not in SPECS:
                checked[name] = _value(name, value)
        except UsageError as error:
            problems.append(error)
    checked = PRESETS.get(checked.get("preset", ""), {}) | checked
    folders = [Path(os.path.expanduser(folder)).resolve() for folder in (input_dir, output_dir)]
    given = frozenset(name for name, value in checked.items() if value is not False and value is not None)
    options = Options(folders[0], folders[1], level, given, **checked)
    problems += map(UsageError, _contradictions(options))
    if problems:
        raise combined(problems)
    return options
