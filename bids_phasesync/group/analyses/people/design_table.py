"""A group's design: a row for each person in each condition, with the values that the formula names."""

import shlex
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....errors import DataError, listing
from ....inference.people.design import StudyDesign
from ....inference.people.design_matrix import is_numeric
from ....inference.people.formula import Factor, Factors, columns_in, design_option, parse_formula, with_groups
from ....inference.people.permutations import ExchangeabilityBlocks, numbered
from ....inference.people.population import FEWEST_PEOPLE
from ....inference.people.terms import Values
from ....inference.repeated_runs import People
from ....io.fingerprint import Fingerprint
from ....io.read.participants import Value
from ....io.records import RunRecord
from ....measures.phase_chunk import PhaseChunk
from ....options import Options
from ....parallel import Chunks
from ...assembly.people_columns import entity_named, values_of_people, values_of_runs
from ...group import Group

# A column with this many whole numbers may be codes of groups.
_LIKE_CODES = range(3, 6)


class Row(NamedTuple):
    subject: str
    source: int  # which of the groups its runs are in
    runs: list[RunRecord]


class Condition(NamedTuple):
    """Those whose synchrony is taken with each other: the marked tracks of one of the groups, and whose they are."""

    source: int
    tracks: NDArray
    people: People


@dataclass(frozen=True, eq=False)
class DesignTable:
    """The rows are those of the people who have every value, one condition after another."""

    sources: list[Group]
    rows: list[Row]
    design: StudyDesign

    def conditions(self) -> list[Condition]:
        found = []
        for number in np.unique(self.design.rows.condition):
            rows = [row for row, own in zip(self.rows, self.design.rows.condition, strict=True) if own == number]
            subjects = self.sources[rows[0].source].subjects
            included = np.isin(subjects, [row.subject for row in rows])
            found.append(Condition(rows[0].source, included, People.of(np.array(subjects)[included].tolist())))
        return found

    def chunks(self, of_sources: Sequence[Chunks[PhaseChunk]]) -> Chunks[list[PhaseChunk]]:
        """Divide the same features of the sources among the conditions."""
        conditions = self.conditions()

        def read(part: slice) -> list[PhaseChunk]:
            whole = [source.read(part) for source in of_sources]
            return [whole[condition.source].subjects(condition.tracks) for condition in conditions]

        return Chunks(of_sources[0].parts, read)

    def values_of(self, measure: str) -> Callable[[Sequence[PhaseChunk]], Values]:
        """Return what gives a measure's values of one of those `chunks`. It can be sent to a cluster."""
        return partial(self.design.values_of, measure, [condition.people for condition in self.conditions()])

    def fingerprint(self, options: Options) -> Fingerprint:
        return Fingerprint({"design": options.design, "blocks": options.blocks}, inputs={"design": self.digest()})

    def check_references(self, group: Group) -> None:
        """For synchrony between people, name those who lack a condition, and refuse if too few have all."""
        sources_of = defaultdict(set)
        for row in self.rows:
            sources_of[row.subject].add(row.source)
        most = max(map(len, sources_of.values()))
        if most == 1:  # each condition has its own people
            return
        try:
            if most < len(self.sources):
                raise DataError(
                    f"Nobody has all of {listing(source.name for source in self.sources)}, and synchrony must be with "
                    "the same people in each. Select the conditions that the same people have."
                )
            self.design.check_references()
        except DataError as error:
            raise DataError(f"--design {group.options.design!r}, in {group.name}: {error}") from None
        if lacking := [f"sub-{subject}" for subject, own in sources_of.items() if len(own) < most]:
            group.warnings.add(
                f"Some people lack a condition of the design: {listing(lacking, 10_000)}. In every condition, "
                f"synchrony is therefore taken with the {len(sources_of) - len(lacking)} who have them all."
            )

    def preview(self, options: Options) -> Iterator[str]:
        """Yield the lines that describe it in a dry run."""
        rows, design = self.design.rows, self.design
        blocks = f" in {rows.block.max() + 1} blocks" * bool(options.blocks)
        yield f"design {options.design!r}: {rows.person.max() + 1} people{blocks}, {len(rows)} rows"
        for test in design.tests:
            yield f"  {test.name}, against {test.null}"
            yield from (f"    {label}: {meaning}" for label, meaning in zip(test.labels, test.meanings, strict=True))
        subjects = [f"sub-{row.subject}" for row in self.rows]
        yield from (f"  {line}" for line in design.table.set_axis(subjects).to_string().splitlines())

    def row_means(self, values: Callable[[RunRecord], NDArray]) -> Iterator[NDArray]:
        """Yield each row's mean over its runs, of those that have a value."""
        for row in self.rows:
            found = np.array([values(run) for run in row.runs])
            count = np.isfinite(found).sum(axis=0)
            yield np.nansum(found, axis=0) / np.where(count, count, np.nan)

    def digest(self) -> str:
        design = self.design
        content = (design.terms, [row[:2] for row in self.rows], design.table.to_csv(), design.rows.block.tolist())
        return f"{zlib.crc32(repr(content).encode()):08x}"


def design_of(group: Group) -> DesignTable | None:
    """Return the design that is tested in this group, if there is one."""
    if not (group.options.design and group.has_own_design and len(group.members) > 1):
        return None
    return read_design_table(group, group.conditions or [group])


def read_blocks(group: Group) -> dict[str, Value]:
    """Return each subject's block. Without --blocks, everyone is their own."""
    if group.options.blocks:
        return values_of_people(group, group.options.blocks, "--blocks")
    return {run.subject: run.subject for run in group.members}


def blocks_of_runs(group: Group) -> People:
    """Return whose each run is: a block's, or else a person's."""
    blocks = read_blocks(group)
    return People.of(run.subject if blocks[run.subject] is None else (blocks[run.subject],) for run in group.members)


def read_design_table(group: Group, conditions: list[Group]) -> DesignTable:
    """Read and check the design, or raise what is wrong with it. A person's runs in one condition make one row."""
    options = group.options
    terms, blocks = parse_formula(str(options.design)), read_blocks(group)
    numeric = {factor.column for term in terms for factor in term if factor.function in ("", "distance")}
    columns = {name: values_of_runs(group, name, name in numeric) for name in columns_in(options.design)}
    rows, values, unknown = [], [], defaultdict(list)
    for row in _rows_of(conditions):
        found = {
            name: _common_value(name, [of_runs[run.name] for run in row.runs], row) for name, of_runs in columns.items()
        }
        lacking = [name for name, value in {**found, str(options.blocks): blocks[row.subject]}.items() if value is None]
        for name in lacking:
            unknown[name].append(f"sub-{row.subject}")
        if not lacking:
            rows.append(row)
            values.append(found)
    for name, people in unknown.items():
        group.warnings.add(
            f"Left out of the design, having n/a for {name!r}: {listing(dict.fromkeys(people), 10_000)}."
        )
    _check_sizes(conditions, rows)

    table = pd.DataFrame(values)
    for name in (name for name in table if entity_named(name, group.members)):
        table[name] = table[name].astype("category")
    condition = _conditions(group, terms, table, rows)
    order = np.argsort(condition, kind="stable")
    rows, table = [rows[index] for index in order], table.iloc[order]
    structure = ExchangeabilityBlocks(
        numbered([row.subject for row in rows]),
        condition[order],
        numbered([blocks[row.subject] for row in rows]),
    )
    try:
        design = StudyDesign(terms, table, structure, options.n_permutations, options.random_seed, options.alpha)
    except DataError as error:
        raise DataError(f"--design {options.design!r}, in {group.name}: {error}") from None
    _warn_of_terms(group, terms, table)
    for test in design.powerless if options.n_permutations else ():
        group.warnings.add(
            f"{test.name} cannot be significant, because with so few people or blocks its p cannot fall "
            f"below {test.smallest_p_of_signs:.2g}. Its effects are estimates only, and finding nothing is no "
            "evidence against them."
        )
    return DesignTable(conditions, rows, design)


def _rows_of(conditions: Sequence[Group]) -> list[Row]:
    runs_of = defaultdict(list)
    for number, condition in enumerate(conditions):
        for run in condition.members:
            runs_of[run.subject, number].append(run)
    return [Row(subject, number, runs) for (subject, number), runs in runs_of.items()]


def _conditions(group: Group, terms: Sequence[Factors], table: pd.DataFrame, rows: Sequence[Row]) -> NDArray:
    """Number each row's condition: its group, and in a crossover also what the person was given in that session."""
    subjects = np.array([row.subject for row in rows])
    factors = dict.fromkeys(factor for term in terms for factor in term if not factor.of_pairs)
    crossed = list(
        dict.fromkeys(each.column for each in factors if _was_given(each, table[each.column], subjects, group))
    )
    sources = numbered([row.source for row in rows])
    cells = numbered(list(zip(sources, *(table[name] for name in crossed), strict=True)))
    if cells.max() > sources.max() and any(term[0].of_pairs for term in terms):
        group.warnings.add(
            f"With same() or distance(), synchrony is taken with everyone in a session, whatever their "
            f"{listing(crossed)}. That dilutes its effect, so test it in a design of its own."
        )
        return sources
    people = numbered(subjects)
    others = np.bincount(cells, ExchangeabilityBlocks(people, cells, people).complete[people])
    if crossed and (alone := [f"sub-{subject}" for subject in subjects[others[cells] < FEWEST_PEOPLE]]):
        group.warnings.add(
            f"Too few others have the same {listing(crossed)} in a session for the design to take their synchrony "
            f"with {listing(dict.fromkeys(alone))}."
        )
    return cells


def _was_given(factor: Factor, values: pd.Series, subjects: NDArray, group: Group) -> bool:
    """Whether a column says what people were given in each session of a crossover.

    Numbers do so if there are two of them, or if most people had the same ones in some order, as doses are.
    """
    of_people = values.groupby(subjects)
    if (of_people.nunique() > 1).mean() < 0.5:
        return False
    if factor.function == "C" or not is_numeric(values) or values.nunique() == 2:
        return True
    if Counter(tuple(sorted(own)) for _, own in of_people).most_common(1)[0][1] > len(of_people) / 2:
        return True
    if values.nunique() <= max(_LIKE_CODES):
        group.warnings.add(
            f"The design takes synchrony with everyone in a session, whatever their {factor.column}. If that is what "
            "they were given, this dilutes its effect: name its values with words, or put the column inside C()."
        )
    return False


def _common_value(column: str, values: list[Value], row: Row) -> Value:
    """Return the value of a person's runs: their mean, if they are numbers."""
    if len(set(values)) == 1 or None in values:
        return None if None in values else values[0]
    if any(isinstance(value, str) for value in values):
        raise DataError(
            f"sub-{row.subject} has runs with different values of {column!r} that are analysed as one. Leave out "
            "--join-runs or --group-by, or that term."
        )
    return float(np.mean(np.array(values)))


def _check_sizes(conditions: Sequence[Group], rows: Sequence[Row]) -> None:
    for number, condition in enumerate(conditions):
        if (count := sum(row.source == number for row in rows)) < FEWEST_PEOPLE:
            raise DataError(
                f"{condition.name} has too few people for --design: {count} with every value, and it needs "
                f"{FEWEST_PEOPLE} or more. Fill in their values, or leave these runs out of the selection."
            )


def _warn_of_terms(group: Group, terms: Sequence[Factors], table: pd.DataFrame) -> None:
    for factor in dict.fromkeys(factor for term in terms for factor in term):
        values = table[factor.column]
        if factor.function == "same" and not group.options.blocks and len(terms) > 1:
            group.warnings.add(
                f"If people who share their {factor.column} are not independent, the design's other terms need "
                f"--blocks {shlex.quote(factor.column)}."
            )
        whole_numbers = values.dtype == float and (values % 1 == 0).all()
        if not factor.function and whole_numbers and values.nunique() in _LIKE_CODES and len(values) > 10:
            advice = design_option(with_groups(str(group.options.design), factor.column))
            group.warnings.add(f"The design takes {factor} as a number. If its values name groups, write {advice}")
