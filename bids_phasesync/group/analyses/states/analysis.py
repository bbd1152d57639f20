"""Recurring states across a group's runs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....errors import DataError, listing
from ....inference.description import Description
from ....inference.repeated_runs import People
from ....inference.states.clustering import RESTARTS, Sample, assign, cluster, sample_frames
from ....inference.states.frames import Frames
from ....inference.states.stability import FEWEST_UNITS, N_SPLITS, split_half_stability
from ....inference.states.surrogate_check import MOST_SURROGATES, PROPERTIES, Run, check_states, runs_to_check
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.layouts import RegionLayout
from ....io.write.outputs import Outputs
from ....measures.pairwise import MEASURES
from ....messages import log
from ....reports.page import Section
from ...assembly.features import FeatureSet
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, Finished, Tests
from ..people.design import design_in_words
from ..people.design_table import DesignTable, blocks_of_runs
from ..people.resting_design import read_resting_design
from ..people.retest import RETEST_METHODS, write_retest
from .design import use_by_run, write_state_design
from .inputs import (
    atlases_for,
    check_inputs,
    numbers_of_states,
    run_analytic,
    run_frames,
    state_window,
    windowed_states,
)
from .repeats import comparable_repeats, repeats_elsewhere
from .report import states_section
from .source import SourceStates, source_states
from .tables import (
    Found,
    dynamics_of,
    write_centroids,
    write_check,
    write_davies_bouldin,
    write_dynamics,
    write_sequences,
    write_stability,
)
from .written import WrittenStates


@dataclass(frozen=True)
class States(Analysis):
    table: DesignTable | None = None
    source: SourceStates | None = None  # with --states-from

    key = "states"
    report_rank = 0
    spans_conditions = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if not (group.options.states and group.has_own_states):
            return
        atlases = atlases_for(group, "--states")
        check_inputs(group, atlases)
        table = read_resting_design(group, "states") if group.options.design else None
        sources = source_states(group, atlases) if group.options.states_from else dict.fromkeys(atlases)
        yield from (cls(group, FeatureSet(atlas), table=table, source=source) for atlas, source in sources.items())

    @property
    def desc(self) -> str:
        return catalog.STATES

    @property
    def _cosine(self) -> bool:
        return self.group.options.state_distance == "cosine"

    @property
    def _window(self) -> int | None:
        return state_window(self.group) if windowed_states(self.group) else None

    def depends_on(self) -> Fingerprint:
        options = self.group.options
        window = {"window": self._window} if self._window else {}
        distance = {"state_distance": "cosine"} if self._cosine else {}  # release 0.1.0 recorded none
        settings = {"states": options.states, "state_features": options.state_features, **window, **distance}
        own = Fingerprint(settings)
        if self.source:
            own.settings["states_from"], own.inputs["states"] = True, self.source.digest
        if repeats := repeats_elsewhere(self.group):
            own.inputs["repeats"] = {run.name: run.digest() for run in repeats}
        if self.table:
            own.extras.update(design=options.design, blocks=options.blocks)
            own.inputs["design"] = self.table.digest()
        return own

    def preview(self) -> Iterator[str]:
        return self.table.preview(self.group.options) if self.table else iter(())

    def write(self, phases: GroupPhases, out: Outputs) -> Tests:
        group, atlas, features = self.group, str(self.features.atlas), self.group.options.state_features
        regions = self._regions(phases)
        runs, volumes = zip(*(run_frames(run, atlas, regions.present, group) for run in group.members), strict=True)
        if self.source:
            sample, found = None, self._assign(runs, self.source.centroids, out)
        else:
            sample = self._sample(runs, out)
            found = self._cluster(runs, sample, out)
        about = {
            "StateFeatures": features,
            "StateDistance": group.options.state_distance,
            "NumberOfStates": list(found) if len(found) > 1 else next(iter(found)),
            **({"StatesFrom": self.fingerprint.files["states_from"]} if self.source else {"Restarts": RESTARTS}),
            "Window": self._window,
        }
        out, dynamics = out.using(about), dynamics_of(found, group.members)
        write_centroids(found, regions, features, out)
        write_sequences(found, volumes, group, out)
        write_dynamics(dynamics, out)
        self._write_retest(found, dynamics, regions.present, out.suffixed(catalog.RELIABILITY))
        tests = []
        if sample:
            write_davies_bouldin(found, out)
            self._write_stability(sample, list(found), out.suffixed(catalog.STABILITY))
        if sample and group.options.n_permutations and group.parameters["decomposition"] != "bemd":
            tests += self._check(list(found), regions.present, out.suffixed(catalog.SURROGATES))
        if self.table:
            tests += write_state_design(self.table, dynamics, group, out)
        return tests

    def _regions(self, phases: GroupPhases) -> RegionLayout:
        atlas = str(self.features.atlas)
        regions = phases.coverage.regions(atlas, in_every_run=True)
        if self.source and (lacking := np.flatnonzero(self.source.present & ~regions.present)).size:
            raise DataError(
                f"{self.group.name}: the states of --states-from need regions of {atlas} that some runs lack: "
                f"{listing(regions.names[index] for index in lacking.tolist())}. Leave out the runs that lack them."
            )
        if len(regions) < 2:
            raise DataError(
                f"{self.group.name}: fewer than 2 regions of {atlas} are in every run, too few for states. "
                "Leave out the runs that lack them."
            )
        return replace(regions, present=self.source.present) if self.source else regions

    @contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            where = f"{self.group.name}, atlas {self.features.atlas}"
            raise DataError(f"{where}: {error}. Choose other --states or --state-features.") from error

    def _sample(self, runs: Sequence[Frames], out: Outputs) -> Sample:
        with self._explaining_failure():
            return sample_frames(runs, out.pool)

    def _assign(self, runs: Sequence[Frames], centroids: Mapping[int, NDArray], out: Outputs) -> Found:
        with self._explaining_failure():
            return {k: assign(runs, centres, self._cosine, out.pool) for k, centres in centroids.items()}

    def _write_retest(self, found: Found, dynamics: pd.DataFrame, present: NDArray, out: Outputs) -> None:
        """Repeats in other groups have states of their own, so for this they are labelled with this group's."""
        group, atlas = self.group, str(self.features.atlas)
        repeats = comparable_repeats(group, atlas, present)
        if repeats:
            frames = [run_frames(run, atlas, present, group)[0] for run in repeats]
            labelled = self._assign(frames, {k: states.centroids for k, states in found.items()}, out)
            dynamics = pd.concat([dynamics, dynamics_of(labelled, repeats)])
            out = out.using({"RunsOfOtherGroups": [run.name for run in repeats]})
        write_retest(use_by_run(dynamics), [*group.members, *repeats], group.options.alpha, out)

    def _write_stability(self, sample: Sample, ks: list[int], out: Outputs) -> None:
        """Relatives stay in one half where the design has blocks."""
        group = self.group
        units = np.array(
            (blocks_of_runs(group) if self.table else People.of(run.subject for run in group.members)).of_run
        )
        if units.max() + 1 >= FEWEST_UNITS and (
            found := split_half_stability(sample, units, ks, self._cosine, group.options.random_seed, out.pool)
        ):
            write_stability(found, out)

    def _cluster(self, runs: Sequence[Frames], sample: Sample, out: Outputs) -> Found:
        options, ks = self.group.options, numbers_of_states(self.group.options)
        with self._explaining_failure():
            found = cluster(runs, ks, options.random_seed, out.pool, self._cosine, sample)
        k, states = next(iter(found.items()))
        log.info("  %s states of %s", options.states if ks else k, options.state_features)
        if not ks and k in (low := min(states.davies_bouldin), high := max(states.davies_bouldin)):
            self.group.warnings.add(
                f"--states auto chose {k} for {self.features.atlas}, at the edge of its range of {low} to {high}, so "
                "the index shows no best number. Ask for a range, such as --states 2-12."
            )
        return found

    def _check(self, ks: list[int], present: NDArray, out: Outputs) -> list[Description]:
        options, parameters, members = self.group.options, self.group.parameters, self.group.members
        chosen = [
            members[i] for i in runs_to_check([run.timeline.n_valid for run in members], [run.tr for run in members])
        ]
        runs = [Run(run_analytic(run, str(self.features.atlas), present), run.tr) for run in chosen]
        try:
            check = check_states(
                runs,
                ks,
                options.state_features,
                band=None if parameters["filter"] == "none" else parameters["band"],
                window=state_window(self.group),
                cosine=self._cosine,
                n_surrogates=min(options.n_permutations, MOST_SURROGATES),
                seed=options.random_seed,
                pool=out.pool,
            )
        except ValueError as error:
            self.group.warnings.add(f"The states of {self.features.atlas} have no check against surrogates: {error}.")
            return []
        write_check(check, ks, [run.name for run in chosen], out)
        beyond = [name for name, p in zip(PROPERTIES, check.p_fwe.min(axis=0), strict=True) if p <= options.alpha]
        log.info("  beyond stationary surrogates: %s", ", ".join(beyond) or "nothing")
        return [check.description]

    @classmethod
    def section(cls, finished: Finished) -> Section:
        return states_section(WrittenStates(finished.group, finished.analysis.entities), finished.runs, finished.alpha)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        for each in finished:
            features, k = (each.settings[name] for name in ("state_features", "states"))
            what = "leading eigenvectors (Cabral et al., 2017)" if features == "leida" else MEASURES[features].title
            count = "their number chosen by the Davies-Bouldin index" if k == "auto" else f"k = {k}"
            distance = "the cosine distance, " * ("state_distance" in each.settings)
            if "states_from" in each.settings:
                yield (
                    f"Each frame's {what} was assigned to the nearest of the states ({count}) that had been found in "
                    f"a separate analysis, by the {each.settings.get('state_distance', 'Euclidean')} distance."
                )
            else:
                yield (
                    f"Recurring states of the {what} were found by k-means with {distance}{RESTARTS} restarts and "
                    f"{count} (Honari et al., 2021)."
                )
            states = WrittenStates(group, each.entities)
            if states.has(catalog.STABILITY):
                yield (
                    "Their stability was the adjusted Rand index between the states of two disjoint halves of the "
                    f"participants, averaged over {N_SPLITS} random splits."
                )
            if states.has(catalog.RELIABILITY):
                yield RETEST_METHODS.format("occupancy and dwell time")
                if "RunsOfOtherGroups" in states.sidecar(catalog.RELIABILITY):
                    yield "For this, each frame of the participants' other runs was assigned to the nearest state."
            if "design" in each.fingerprint.extras:
                yield f"For the states, the design was {design_in_words(each.fingerprint.extras)}."

    @classmethod
    def subject(cls, finished: AnalysisRecord, group: GroupRecord) -> str:
        return "the states"
