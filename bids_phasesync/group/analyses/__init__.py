"""The group analyses, one in each file. To add one, subclass `base.Analysis` in a new file, and list it here."""

from collections.abc import Iterator

from ...io.records import AnalysisRecord, GroupRecord
from ..group import Group
from .bands.analysis import BandsDesign, BandsPopulation
from .base import Analysis
from .dynamics.analysis import Dynamics
from .locking.analysis import Locking
from .overview.mask import Mask
from .overview.regions import Regions
from .overview.segments import Segments
from .overview.subjects import Subjects
from .people.comparison import Comparison
from .people.design import Design
from .people.intersubject_links import IntersubjectLinks
from .people.population import PeopleMaps, Population
from .states.analysis import States
from .stimulus.analysis import RegressorTable, StimulusContrast, StimulusModel
from .synchrony.analysis import Synchrony
from .synchrony.angles import Angles
from .synchrony.window_lengths import WindowLengths
from .timing.over_time import DesignOverTime
from .timing.people import PeopleCourses
from .timing.surges import Surges
from .trust.lags import Lag, LagDesign
from .trust.nuisance import Nuisance
from .trust.reliability import Reliability
from .trust.robustness import DesignRobustness, Robustness

# In the order in which they run, and in which the methods text tells of them.
ANALYSES: tuple[type[Analysis], ...] = (
    Mask,
    Regions,
    Segments,
    Subjects,
    Synchrony,
    Surges,
    Angles,
    Population,
    IntersubjectLinks,
    PeopleMaps,
    PeopleCourses,
    WindowLengths,
    StimulusModel,
    RegressorTable,
    StimulusContrast,
    Comparison,
    Design,
    DesignOverTime,
    BandsPopulation,
    BandsDesign,
    Reliability,
    Robustness,
    DesignRobustness,
    Nuisance,
    Lag,
    LagDesign,
    States,
    Dynamics,
    Locking,
)


def analysis_named(key: str) -> type[Analysis]:
    """Return the analysis that a record names. One from a later release is kept, but has nothing to say."""
    return next((analysis for analysis in ANALYSES if analysis.key == key), Analysis)


def by_class(group: GroupRecord) -> Iterator[tuple[type[Analysis], list[AnalysisRecord]]]:
    """Yield each analysis that a group has results of, with those."""
    for analysis in ANALYSES:
        if finished := [each for each in group.analyses.values() if each.key == analysis.key]:
            yield analysis, finished


def plan_analyses(group: Group) -> list[Analysis]:
    """Return all that the options ask of a group."""
    asked = [analysis for analysis in ANALYSES if analysis.spans_conditions or not group.conditions]
    planned = list[Analysis]()
    for analysis in asked:
        n_warnings = len(group.warnings)
        planned += analysis.plan(group)
        group.planning_warnings[analysis.key] = group.warnings[n_warnings:]
    return [] if all(each.supporting for each in planned) else planned
