"""Recurring states across a group's runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from numpy.typing import NDArray

from ....errors import DataError, UsageError
from ....inference.description import Description
from ....inference.states.clustering import RESTARTS, cluster
from ....inference.states.frames import Frames
from ....inference.states.surrogate_check import MOST_SURROGATES, PROPERTIES, Run, check_states, runs_to_check
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.outputs import Outputs
from ....measures.pairwise import MEASURES
from ....messages import log
from ....reports.page import Section
from ...assembly.features import FeatureSet
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, Finished, Tests
from ..people.design import design_in_words
from ..people.design_table import DesignTable
from .design import read_state_design, write_state_design
from .inputs import check_inputs, numbers_of_states, run_analytic, run_frames, state_window, windowed_states
from .report import WrittenStates, states_section
from .tables import Found, dynamics_of, write_centroids, write_check, write_dynamics, write_sequences


@dataclass(frozen=True)
class States(Analysis):
    table: DesignTable | None = None

    key = "states"
    report_rank = 0
    spans_conditions = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if not (group.options.states and group.has_own_states):
            return
        atlases = [atlas for atlas, regions in group.atlases.items() if len(regions) > 1]
        if not atlases:
            raise UsageError("--states needs regions. Rerun the participant level with --atlas.")
        check_inputs(group, atlases)
        table = read_state_design(group) if group.options.design else None
        yield from (cls(group, FeatureSet(atlas), table=table) for atlas in atlases)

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
        if self.table is None:
            return Fingerprint(settings)
        return Fingerprint(
            settings, {"design": options.design, "blocks": options.blocks}, {"design": self.table.digest()}
        )

    def preview(self) -> Iterator[str]:
        return self.table.preview(self.group.options) if self.table else iter(())

    def write(self, phases: GroupPhases, out: Outputs) -> Tests:
        group, atlas, features = self.group, str(self.features.atlas), self.group.options.state_features
        regions = phases.coverage.regions(atlas, in_every_run=True)
        if len(regions) < 2:
            raise DataError(
                f"{group.name}: fewer than 2 regions of {atlas} are in every run, too few for states. "
                "Leave out the runs that lack them."
            )
        runs, volumes = zip(*(run_frames(run, atlas, regions.present, group) for run in group.members), strict=True)
        found = self._cluster(runs, out)
        about = {
            "StateFeatures": features,
            "StateDistance": group.options.state_distance,
            "NumberOfStates": list(found) if len(found) > 1 else next(iter(found)),
            "Restarts": RESTARTS,
            "Window": self._window,
        }
        out, dynamics = out.using(about), dynamics_of(found, group.members)
        write_centroids(found, regions, features, out)
        write_sequences(found, volumes, group, out)
        write_dynamics(dynamics, out)
        tests = []
        if group.options.n_permutations and group.parameters["decomposition"] != "bemd":
            tests += self._check(list(found), regions.present, out.suffixed(catalog.SURROGATES))
        if self.table:
            tests += write_state_design(self.table, dynamics, group, out)
        return tests

    def _cluster(self, runs: Sequence[Frames], out: Outputs) -> Found:
        options, ks = self.group.options, numbers_of_states(self.group.options)
        try:
            found = cluster(runs, ks, options.random_seed, out.pool, self._cosine)
        except ValueError as error:
            where = f"{self.group.name}, atlas {self.features.atlas}"
            raise DataError(f"{where}: {error}. Choose other --states or --state-features.") from error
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
            yield (
                f"Recurring states of the {what} were found by k-means with {distance}{RESTARTS} restarts and {count} "
                "(Honari et al., 2021)."
            )
            if "design" in each.fingerprint.extras:
                yield f"For the states, the design was {design_in_words(each.fingerprint.extras)}."

    @classmethod
    def subject(cls, finished: AnalysisRecord, group: GroupRecord) -> str:
        return "the states"
