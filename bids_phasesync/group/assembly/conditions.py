"""Groups that span others: for a design that compares tasks or sessions in the same people, and for rest."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ...errors import UsageError, listing
from ...inference.people.formula import columns_in
from ...inference.people.population import FEWEST_PEOPLE
from ...io import names
from ...io.read.datasets import Dataset
from ...io.records import RunRecord
from ...options import Options
from ..group import Group
from .joins import joined_entity
from .people_columns import entity_named, is_session_column

_SMALL_GROUP = 8


def spanned_entities(runs: Sequence[RunRecord], dataset: Dataset, options: Options) -> list[str]:
    """Return the entities that tell a design's conditions apart."""
    found = []
    for column in columns_in(options.design) if options.design else ():
        entity = entity_named(column, runs)
        if entity and entity == joined_entity(options):
            raise UsageError(f"--design compares {entity}, and --join-runs joins it. Choose one.")
        if entity or (is_session_column(column, runs, dataset, options) and joined_entity(options) != "ses"):
            found.append(entity or "ses")
    return list(dict.fromkeys(found))


def spanning_groups(groups: Sequence[Group]) -> list[Group]:
    options, spanning = groups[0].options, _for_design(groups)
    _spare_small_groups(groups)
    pools_states = bool(options.states and (options.pool_states or options.design))
    if pools_states or options.dynamics:
        by_space = defaultdict(list)
        for group in groups:
            by_space[tuple(group.entities.get(key) for key in ("tpl", *names.SPATIAL))].append(group)
        for pooled in (pooled for pooled in by_space.values() if len(pooled) > 1):
            spanning += _for_rest(pooled, [*groups, *spanning], pools_states)
    return spanning


def _spare_small_groups(groups: Sequence[Group]) -> None:
    """A run that only a few have should not stop the design of the others."""
    most = max(len(group.people) for group in groups)
    for group in groups if groups[0].options.design else ():
        if group.has_own_design and len(group.people) < min(_SMALL_GROUP, most / 2):
            group.has_own_design = False
            group.warnings.add(f"With {len(group.people)} people, it is too small for a design of its own.")


def _for_rest(pooled: list[Group], others: Sequence[Group], with_states: bool) -> list[Group]:
    """Leave the dynamics of some groups, and perhaps their states, to one that spans them.

    Return that group, unless it is among the `others`.
    """
    spanned = [
        key
        for key in dict.fromkeys(key for group in pooled for key in group.entities)
        if len({names.normalised(group.entities).get(key) for group in pooled}) > 1
    ]
    for group in pooled:
        group.has_own_states, group.has_own_dynamics = not with_states, False
    pool = _spanning(pooled, spanned)
    namesake = next((other for other in others if other.name == pool.name), None)
    if namesake and namesake.run_digests.keys() == pool.run_digests.keys():
        namesake.has_own_states, namesake.has_own_dynamics = with_states, True
        return []
    entities = pool.entities | ({"task": "pooled"} if namesake else {})
    return [replace(pool, entities=entities, has_own_design=False, has_own_states=with_states, has_own_dynamics=True)]


def _for_design(groups: Sequence[Group]) -> list[Group]:
    """Return a group for each set of groups that differ only in the design's conditions, and leave the design to it."""
    runs, dataset, options = [run for group in groups for run in group.members], groups[0].dataset, groups[0].options
    entities, alike = spanned_entities(runs, dataset, options), defaultdict(list)
    for group in groups if entities else ():
        if len(group.people) >= FEWEST_PEOPLE and all(entity in group.first.entities for entity in entities):
            alike[names.stem(names.normalised(names.without(group.entities, *entities)))].append(group)
    spanning = [_spanning(conditions, entities) for conditions in alike.values() if len(conditions) > 1]
    for condition in (condition for group in spanning for condition in group.conditions):
        condition.has_own_design = False

    compared = [column for column in columns_in(options.design) if entity_named(column, runs)] if entities else []
    if compared and not spanning and not options.of_rest:
        raise UsageError(
            f"--design compares {listing(compared)}, but no groups of 3 or more people differ in that alone. The "
            f"groups are {listing(group.name for group in groups)}. Use --join-runs or --group-by to set aside what "
            "else differs."
        )
    for group in groups:
        if any(group.name == other.name for other in spanning):
            raise UsageError(
                f"The runs of {group.name} have no {listing(entities)} in their names, and the design's results would "
                "take their group's name. Leave them out."
            )
        if compared and group.has_own_design:
            group.has_own_design = False
            spared = " and ".join(name for name in ("states", "dynamics") if getattr(options, name))
            group.warnings.add(
                f"Not in the design{f', but for its {spared}' * bool(spared)}: it is too small, or no other group "
                f"differs from it in {listing(compared)} alone."
            )
    return spanning


def _spanning(conditions: list[Group], spanned: Sequence[str]) -> Group:
    first = conditions[0]
    entities = names.without(first.entities, *spanned) | ({"task": "mixed"} if "task" in spanned else {})
    members = [member for condition in conditions for member in condition.members]
    group = Group(entities, members, first.dataset, first.options, conditions=conditions)
    group.has_own_states = group.has_own_dynamics = False
    if all(condition.timeline for condition in conditions):
        group.offsets = [offset for condition in conditions for offset in condition.offsets]
    return group
