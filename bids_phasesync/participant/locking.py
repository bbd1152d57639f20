"""A run's locking to its task."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..inference.corrections.step_down import StepDown
from ..inference.description import sidecar_fields
from ..inference.driver import drive
from ..inference.locking.null import CHUNK, LockingChunk, LockingPlan, analyse_locking
from ..io import catalog
from ..io.scratch import Readable
from ..io.write.layouts import MapLayout, RegionLayout, Statistic, significance
from ..io.write.outputs import Outputs
from ..measures.locking import Locking, n_bins
from ..parallel import Chunks, spans
from ..signal.design import response
from ..signal.phase import RADIANS_PER_CODE, PhaseExtractor
from ..workspace import Workspace
from .checked_run import CheckedRun


def _chunks(series: Readable, usable: NDArray) -> Chunks[NDArray]:
    tile = getattr(series, "tile", CHUNK)

    def read(columns: slice) -> NDArray:
        first = columns.start // tile * tile  # a scratch matrix is read by whole tiles
        return series[:, first : first + tile][:, columns.start - first : columns.stop - first][:, usable[columns]]

    return Chunks([columns for columns in spans(len(usable), CHUNK) if usable[columns].any()], read)


def _analyse(plan: LockingPlan, series: NDArray, first: int) -> list[LockingChunk]:
    return analyse_locking(plan, series)


def write_locking(
    checked: CheckedRun,
    extractor: PhaseExtractor,
    series: Readable,
    usable: NDArray,
    layout: MapLayout | RegionLayout,
    out: Outputs,
    workspace: Workspace,
) -> None:
    """Test the `usable` columns of (frames, features) raw series against each condition."""
    if checked.events is None:
        return
    options, conditions, timeline = checked.options, checked.settings.conditions, checked.timeline(extractor.valid)
    designs = [checked.events.of(condition).until(timeline.times[-1]) for condition in conditions]
    fit = options.locking_ratio == "fit"
    plan = LockingPlan.of(
        extractor, designs, timeline.times, options.locking_null, fit, options.n_permutations, options.random_seed
    )
    tests, parts = [StepDown(options.n_permutations) for _ in designs], []
    memory = 1e7 + CHUNK * (160 * timeline.n_frames + 24 * len(designs) * options.n_permutations)
    title = f"{checked.run.name} locking"
    for _, results in drive(partial(_analyse, plan), _chunks(series, usable), workspace.pool, memory, title):
        parts.append([result.values for result in results])
        for test, result in zip(tests, results, strict=True):
            test.add(result.exceedances)

    for index, (condition, label) in enumerate(conditions.items()):
        values = Locking(*map(np.concatenate, zip(*(part[index] for part in parts), strict=True)))
        statistics = {
            "eta": Statistic(values.eta, "Entropy index of the phase difference to the reference"),
            "plv": Statistic(values.plv, "Phase-locking value to the reference"),
            "lag": Statistic(values.lag, "Mean phase lag; positive is later than the reference", "rad"),
            **({"ratio": Statistic(values.ratio, "Fitted frequency ratio to the reference")} if fit else {}),
            **significance(tests[index].result() if options.n_permutations else None, "eta"),
        }
        about = {
            "Condition": condition,
            "EventsFile": checked.events.path.name,
            "NumberOfEvents": len(designs[index].onsets),
            "NumberOfBins": n_bins(timeline.n_valid),
            **sidecar_fields([plan.description]),
            "Null": plan.null,  # by the option's word, as it was released
        }
        condition_out = out.using(about, desc=catalog.LOCKING + label)
        layout.statistics(condition_out, statistics, {})
        phase = extractor.in_place((plan.references[index, 0] * RADIANS_PER_CODE + np.pi) % (2 * np.pi) - np.pi)
        described = {"Description": "The predicted response, and its phase after the filter", "phase": {"Units": "rad"}}
        condition_out.numbers(
            "timeseries",
            ["reference", "phase"],
            np.column_stack([response(designs[index], timeline.times), phase]),
            described,
        )
