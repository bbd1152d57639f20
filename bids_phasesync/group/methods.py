"""A group's methods text. What it says of tests comes from the descriptions that they returned alone."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import pandas as pd

from ..inference.description import Description, capitalised, value_sentence
from ..io import catalog, names
from ..io.read.metadata import read_json
from ..io.records import AnalysisRecord, GroupRecord
from ..reports.findings import counted, in_brackets
from ..reports.methods import joined
from ..reports.region_names import in_standard_space
from ..reports.titles import entities_in_words
from .analyses import analysis_named, by_class
from .reruns.current import Presented

Aspect = TypeVar("Aspect")
_LONG_PARAGRAPH = 500  # characters
_FOR = re.compile(r"For .+?, (?=(the|a|each|to) )")


def group_methods(presented: Presented) -> list[str]:
    """Return a paragraph on the group, and one for each kind of analysis."""
    group = presented.record
    opening, of_analyses = [*_of_the_group(group), *_of_places(group)], []
    for analysis, finished in by_class(group):
        if written := [each for each in finished if each.outputs]:
            sentences = [*dict.fromkeys(analysis.methods(written, group)), *_of_tests(written, group)]
            of_analyses.append(
                [*sentences, *_of_earlier_tests([each for each in written if each.tests is None], group)]
            )
    if any(test.scheme for each in group.analyses.values() for test in each.tests or ()):
        opening.append(f"The significance level was {group.parameters['alpha']:g}.")
    if doubtful := [name for name in group.analyses if name in presented.doubtful]:
        which = "These results" if len(doubtful) == len(group.analyses) else f"The results of {joined(doubtful)}"
        opening.insert(0, f"({which} may be outdated. Rerun the group level before you report them.)")
    return [text for sentences in (opening, *of_analyses) for text in _paragraphs(sentences)]


def _paragraphs(sentences: Sequence[str]) -> list[str]:
    """A sentence need not say again what the one before was for. A long paragraph ends where that changes."""
    written, subject = list[str](), ""
    for sentence in sentences:
        start = _FOR.match(sentence)
        if start and start[0] == subject:
            sentence = capitalised(sentence[start.end() :])
        if not written or (start and start[0] != subject and len(written[-1]) > _LONG_PARAGRAPH):
            written.append(sentence)
        else:
            written[-1] += f" {sentence}"
        subject = start[0] if start else subject
    return written


def _of_the_group(group: GroupRecord) -> Iterator[str]:
    which = in_brackets(entities_in_words(group.entities))
    yield (
        f"The group analysis{which} included {counted(group.n_runs, 'run')} of "
        f"{counted(group.n_subjects, 'participant')}."
    )
    if group.n_subjects == 1 < group.n_runs:
        yield "In the tests, that person's runs took the place of participants."
    if event := group.parameters["align_event"]:
        yield f"Runs were aligned to their first '{event}' event by interpolating the analytic signal."
    if (share := group.parameters["min_subjects"]) < 1:
        yield (
            f"A voxel, region or link was kept if at least {100 * share:g}% of the people had it, and was analysed "
            "among those."
        )


def _of_places(group: GroupRecord) -> Iterator[str]:
    of_networks = [each for each in group.analyses.values() if each.networks and each.outputs]
    if atlases := list(dict.fromkeys(each.entities["atlas"] for each in of_networks)):
        links = ", and links were averaged within and between networks" * any(each.linked for each in of_networks)
        yield (
            f"The networks of {joined(atlases)} were tested as a family of their own. A network's value was the mean "
            f"of its regions' values{links}."
        )
        if group.parameters["min_subjects"] < 1:
            yield "A network consisted of the same regions in everyone who had it."
    if any(each.measure == "isbps" for each in of_networks):
        yield "A network's ISBPS was taken over all its regions at once (Glerean et al., 2012, equation 12)."
    endings = tuple(f"{name}_stats.tsv" for name in (catalog.REGIONS, catalog.CLUSTERS, catalog.EPISODES))
    tables = (names.parse(Path(name).name) for name in group.sizes if name.endswith(endings))
    if in_standard_space(group) and any(_has_positions(group.table("stats", **each.entities)) for each in tables):
        yield "Anatomical names are from the atlases of Desikan et al. (2006) and Fischl et al. (2002)."


def _has_positions(rows: pd.DataFrame) -> bool:
    return "x" in rows and bool(rows["x"].notna().any())


def _of_tests(finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
    """Tell once of each sample, each kind of value and each distinct test, with all that it was applied to."""

    def applied_to(aspect: Callable[[Description], Aspect]) -> dict[Aspect, str]:
        found: dict[Aspect, list[AnalysisRecord]] = defaultdict(list)
        for analysis in finished:
            for each in dict.fromkeys(map(aspect, analysis.tests or ())):
                found[each].append(analysis)
        return {each: _subjects(analyses, finished, group) for each, analyses in found.items() if each}

    samples = applied_to(lambda test: test.sample)
    yield from (f"For {where}: {sample}" if len(samples) > 1 else sample for sample, where in samples.items())
    yield from (value_sentence(value, where) for value, where in applied_to(lambda test: test.value).items())
    alike: dict[tuple[Description, str], list[str]] = defaultdict(list)
    for test, where in applied_to(lambda test: replace(test, value="", sample="")).items():
        alike[replace(test, tested=""), where].append(test.tested)
    previous, first_with = None, dict[tuple[str, ...], str]()
    for (alone, where), tested in alike.items():
        test = replace(alone, tested=joined(tested))
        first = first_with.setdefault((test.tested, test.correction, test.details), where)
        if first != where and test.correction:
            test = replace(test, correction=f"the same method as for {first}", details="")
        yield test.sentences(where, previous, several=len(tested) > 1)
        previous = test


def _subjects(some: Sequence[AnalysisRecord], among: Sequence[AnalysisRecord], group: GroupRecord) -> str:
    """Name some analyses' measures, and where they were taken unless that is everywhere.

    Networks have sentences of their own wherever their test differs, so the others need not exclude them.
    """
    subject = analysis_named(some[0].key).subject
    if all(each.networks for each in some):
        own = joined(list(dict.fromkeys(subject(each, group) for each in some)))
        return own + " by network"
    partly = {subject(each, group) for each in among if each not in some and not each.networks}
    named = [
        (subject(each, group), each.entities.get("atlas", "voxels or vertices")) for each in some if not each.networks
    ]
    return joined(list(dict.fromkeys(f"{name} in {place}" if name in partly else name for name, place in named)))


def _of_earlier_tests(finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
    """Releases up to 0.2.0 stored no descriptions, so quote the nulls that their sidecars name."""
    applied_to: dict[str, list[AnalysisRecord]] = defaultdict(list)
    for analysis in finished:
        sidecars = (read_json(group.root / name) for name in analysis.outputs if name.endswith(".json"))
        entries = (entry for about in sidecars for entry in (about, *about.get("Terms", {}).values()))
        nulls = (
            f'"{entry["Null"]}" ({entry["NumberOfPermutations"]} draws)'
            for entry in entries
            if "Null" in entry and entry.get("NumberOfPermutations")
        )
        for null in dict.fromkeys(nulls):
            applied_to[null].append(analysis)
    for null, analyses in applied_to.items():
        yield f"For {_subjects(analyses, finished, group)}, an earlier release recorded the null as {null}."
