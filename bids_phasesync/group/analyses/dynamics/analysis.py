"""The measures of each run's resting dynamics, and what the group says of them."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....errors import DataError
from ....inference.description import Description, sidecar_fields
from ....inference.dynamics import N_SURROGATES, fcd_gap
from ....inference.excess import excess_test
from ....inference.people.population import FEWEST_TESTED
from ....io import catalog, names
from ....io.fingerprint import Fingerprint
from ....io.networks import Networks
from ....io.records import AnalysisRecord, GroupRecord, RunRecord
from ....io.write.outputs import Outputs
from ....measures.dynamics import DYNAMICS, WHOLE_ATLAS, dynamics_of_run, static_connectivity
from ....messages import progress
from ....reports.findings import counted
from ....reports.page import Section
from ...assembly.features import FeatureSet
from ...assembly.phases import GroupPhases
from ...assembly.places import networks_of
from ...group import Group
from ..base import Analysis, Finished, Tests
from ..people.design import design_in_words
from ..people.design_table import DesignTable, blocks_of_runs
from ..people.estimate_tables import estimate_statistics
from ..people.resting_design import RunsTested, read_resting_design, warn_of_confounds
from ..people.retest import RETEST_METHODS, write_retest
from ..states.inputs import atlases_for, run_analytic
from .limits import bandpass_of, count_units, cycles_of, excess_is_decisive, resting_run, runs_with_surrogates
from .report import EXCESS_IS_DECISIVE, column_of_people, count_without_surrogates, dynamics_section

_ENDS_KEPT_SINCE = 7  # a revision
_MEASURES = "measures of dynamics"
_ABOUT_ROWS = {
    "network": {"Description": f"A network of the atlas, or {WHOLE_ATLAS} for all its regions"},
    "measure": {"Levels": {name: measure.meaning for name, measure in DYNAMICS.items()}},
}


@dataclass(frozen=True)
class Dynamics(Analysis):
    table: DesignTable | None = None

    key = "dynamics"
    report_rank = 0
    spans_conditions = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if not (group.options.dynamics and group.has_own_dynamics):
            return
        atlases = atlases_for(group, "--dynamics")
        table = read_resting_design(group, "dynamics") if group.options.design else None
        yield from (cls(group, FeatureSet(atlas), table=table) for atlas in atlases)

    @property
    def desc(self) -> str:
        return catalog.DYNAMICS

    def depends_on(self) -> Fingerprint:
        options, own = self.group.options, Fingerprint({"dynamics": True})
        if networks := networks_of(self.group, str(self.features.atlas)):
            own.inputs["members"] = networks.digest
        if options.blocks:
            own.extras["blocks"] = options.blocks
            own.inputs["blocks"] = f"{zlib.crc32(repr(blocks_of_runs(self.group).of_run).encode()):08x}"
        if self.table:
            own.extras["design"], own.inputs["design"] = options.design, self.table.digest()
        return own

    def preview(self) -> Iterator[str]:
        return self.table.preview(self.group.options) if self.table else iter(())

    def write(self, phases: GroupPhases, out: Outputs) -> Tests:
        group, atlas = self.group, str(self.features.atlas)
        present = phases.coverage.regions(atlas, in_every_run=True).present
        if present.sum() < 2:
            raise DataError(
                f"{group.name}: fewer than 2 regions of {atlas} are in every run, too few for --dynamics. "
                "Leave out the runs that lack them."
            )
        networks = networks_of(group, atlas)
        networks = networks and networks.with_members([own[present[own]] for own in networks.members])
        compared = runs_with_surrogates(group, atlas, present)
        compared_names = {run.name for run in compared}
        memory = 200 * max(run.n_volumes for run in group.members) * (present.sum() + 128)
        of_runs = out.pool.each(
            lambda run: self._of_run(run, present, networks, run.name in compared_names), group.members, memory
        )
        table = pd.concat(progress(of_runs, len(group.members), "dynamics"), ignore_index=True)

        out = out.using(networks.listing() if networks else {})
        self._write_runs(table, bool(compared), out)
        by_run = _by_run(table, ["value", "excess"] if compared else ["value"])
        write_retest(by_run, group.members, group.options.alpha, out.suffixed(catalog.RELIABILITY))
        tests = []
        if (n_units := count_units(compared, group)) >= FEWEST_TESTED:
            tests.append(self._write_excess(by_run.xs("excess", level="of"), compared, out.suffixed(catalog.EXCESS)))
        elif compared:
            group.warnings.add(
                f"The mean excess over surrogates is not tested, since that needs {FEWEST_TESTED} "
                f"{'blocks' if group.options.blocks else 'people'} with surrogates, and only {n_units} had them."
            )
        return tests + (self._write_design(self.table, by_run, compared, out) if self.table else [])

    def _of_run(
        self, run: RunRecord, present: NDArray, networks: Networks | None, with_surrogates: bool
    ) -> pd.DataFrame:
        atlas, bandpass = str(self.features.atlas), bandpass_of(run, self.group)
        members = [np.cumsum(present)[own] - 1 for own in networks.members] if networks else []
        analytic = run_analytic(run, atlas, present)
        values = dynamics_of_run(np.angle(analytic).astype(float), members, run.tr, fcd_gap(bandpass))
        surrogates = np.full(values.shape, np.nan)
        if with_surrogates:
            resting = resting_run(run, self.group, atlas, present)
            seeds = [self.group.options.random_seed, zlib.crc32(run.name.encode())]
            surrogates = resting.surrogate_dynamics(members, np.random.default_rng(seeds))
        named = [f"{name} (network)" if name == WHOLE_ATLAS else name for name in networks.names] if networks else []
        return pd.DataFrame(
            {
                "name": run.name,
                "network": np.repeat(np.array([WHOLE_ATLAS, *named], object), len(DYNAMICS)),
                "measure": list(DYNAMICS) * len(values),
                "value": values.ravel(),
                "surrogate": surrogates.ravel(),
                "excess": (values - surrogates).ravel(),
                "static_connectivity": static_connectivity(analytic.real.astype(float), members).repeat(len(DYNAMICS)),
            }
        )

    def _write_runs(self, table: pd.DataFrame, with_surrogates: bool, out: Outputs) -> None:
        runs = {run.name: run for run in self.group.members}
        keys = dict.fromkeys(key for run in runs.values() for key in names.without(run.entities, "sub"))
        columns: dict[str, list] = {"participant_id": [f"sub-{runs[name].subject}" for name in table["name"]]}
        columns |= {key: [runs[name].entities.get(key) for name in table["name"]] for key in keys}
        about = {
            "Description": "The measures of each run's dynamics, over its valid frames",
            **_ABOUT_ROWS,
            "surrogate": {"Description": "The mean in stationary surrogates that keep all spectra and cross-spectra"},
            "excess": {"Description": "The value minus the surrogate"},
            "static_connectivity": {"Description": "The mean Pearson r between these regions' band-passed series"},
            "NumberOfSurrogates": N_SURROGATES * with_surrogates,
        }
        out.table("stats", columns | dict(table.drop(columns="name").items()), about)

    def _write_excess(self, by_run: pd.DataFrame, compared: list[RunRecord], out: Outputs) -> Description:
        options = self.group.options
        if len({run.entities.get("task") for run in self.group.members}) > 1 and not self.table:
            self.group.warnings.add(
                "The test of the excess over surrogates averages each person's tasks. To compare them, add "
                "--design task."
            )
        excess = by_run[[run.name for run in self.group.members]].to_numpy(float)
        found, test = excess_test(
            excess,
            cycles_of(compared, self.group),
            blocks_of_runs(self.group),
            options.n_permutations,
            options.random_seed,
            options.alpha,
            bool(options.blocks),
        )
        # The design of the same analysis has another sample, so this one is told with its test.
        details, correction = f"{test.sample} {test.details}".strip(), f"{test.correction}, over all measures"
        test = replace(
            test, tested="the participants' mean excess", value="", sample="", details=details, correction=correction
        )
        statistics = estimate_statistics(
            found, "The mean excess over people", options.alpha, len(compared) < len(self.group.members)
        )
        columns = {name: each.values for name, each in statistics.items() if each.values is not None}
        about = {
            "Description": "Whether each measure differs from its stationary surrogates, in the population",
            **_ABOUT_ROWS,
            **{name: statistics[name].about for name in columns},
            **sidecar_fields([test]),
        }
        out.table("stats", dict(by_run.index.to_frame(index=False).items()) | columns, about)
        return test

    def _write_design(
        self, table: DesignTable, by_run: pd.DataFrame, compared: list[RunRecord], out: Outputs
    ) -> list[Description]:
        with_excess = bool(compared)
        value = _MEASURES + " and their excess over the surrogates" * with_excess
        tested = RunsTested.of(by_run, table, value, self.group, out.pool)
        about: dict[str, object] = {
            **_ABOUT_ROWS,
            "of": {"Description": "value, or excess: the value minus its stationary surrogates"},
        }
        if with_excess:
            about[EXCESS_IS_DECISIVE] = excess_is_decisive(compared, self.group)
        tests = tested.write("The design's tests of the runs' dynamics", out.suffixed(catalog.DESIGN), about)
        values = {column_of_people(*key): row for key, row in zip(tested.rows, tested.values, strict=True)}
        tested.writer.write_rows(out.suffixed(catalog.DESIGN_PEOPLE), values)
        warn_of_confounds(table, self.group)
        of_excess = tested.rows.get_level_values("of") == "excess"  # too few people may have one for it to be tested
        has_p = any(np.isfinite(found.p[of_excess]).any() for found in tested.writer.outcome.features.values())
        family = value if has_p else _MEASURES
        return [replace(test, value="", correction=f"{test.correction}, over all {family}") for test in tests]

    @classmethod
    def section(cls, finished: Finished) -> Section:
        return dynamics_section(finished.result, finished.alpha)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        for each in finished:
            about = group.sidecar("stats", **each.entities)
            by_network = " and within each network" * ("Networks" in about)
            apart = f" at least {1 / (group.band[1] - group.band[0]):.3g} s apart" if group.band else ""
            yield (
                f"The dynamics of each run were measured over all regions{by_network}. The measures were the mean and "
                "the standard deviation (metastability) of the Kuramoto order parameter, the variance of the leading "
                "eigenvector of the phase-locking matrix and the standard deviation of its leading eigenvalue (Hancock "
                f"et al., 2023), the variance of the cosine similarity between the matrices of frames{apart} "
                "(functional connectivity dynamics; Deco et al., 2017), and the mean Frobenius distance between "
                "successive matrices, per second and region."
            )
            if about["NumberOfSurrogates"]:
                yield (
                    f"Each was compared with its mean in {about['NumberOfSurrogates']} phase-randomised surrogates of "
                    "the run, which kept its spectra and cross-spectra (Prichard and Theiler, 1994)."
                )
                if each.revision >= _ENDS_KEPT_SINCE and group.participant_parameters["edge_trim"]:
                    yield (
                        "The surrogates were made before the band-pass. Over the frames that were trimmed from the "
                        "run's ends, they faded into the run itself, so that both had the same edge effects."
                    )
                if n_without := count_without_surrogates(group.table("stats", **each.entities)):
                    yield (
                        f"No surrogates were made of {counted(n_without, 'run')} with too few valid frames, long "
                        "interpolated gaps or almost no power in part of the band."
                    )
            if any(f"_desc-{catalog.DYNAMICS}{catalog.RELIABILITY}_" in name for name in each.outputs):
                yield RETEST_METHODS.format("these measures")
            if "design" in each.fingerprint.extras:
                yield f"For the dynamics, the design was {design_in_words({'blocks': None} | each.fingerprint.extras)}."

    @classmethod
    def subject(cls, finished: AnalysisRecord, group: GroupRecord) -> str:
        return "the dynamics"


def _by_run(table: pd.DataFrame, kinds: list[str]) -> pd.DataFrame:
    """Return a row for each network, measure and kind, in the table's order, and a column for each run."""
    keys = ["network", "measure", "of"]
    long = table.melt(["name", *keys[:2]], kinds, "of", "number")
    order = pd.MultiIndex.from_frame(long[keys].drop_duplicates())
    return long.pivot(index=keys, columns="name", values="number").reindex(order)
