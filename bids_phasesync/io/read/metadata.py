"""JSON sidecars, BIDS inheritance, and the timing of a run."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from ...errors import DataError
from .. import names
from .tables import read_text

MAX_TR = 30.0
_MOST_DIGITS = 300  # a float holds 308


def read_json(path: Path) -> dict[str, Any]:
    text = read_text(path)

    def whole_number(digits: str) -> int:
        if len(digits) > _MOST_DIGITS:
            keys = re.findall(r'"([^"]*)"\s*:', text[: text.find(digits)])
            where = f"{keys[-1]} holds" if keys else "it holds"
            raise DataError(
                f"{path}: {where} a number of {len(digits.lstrip('-'))} digits, which is too large. Mend it."
            )
        return int(digits)

    try:
        content = json.loads(text, parse_int=whole_number)
    except (json.JSONDecodeError, RecursionError) as error:
        raise DataError(f"{path}: not valid JSON ({error}). Mend or restore the file.") from None
    if not isinstance(content, dict):
        raise DataError(f"{path}: expected a JSON object in braces. Mend or restore the file.")
    return content


def applicable(root: Path, entities: Mapping[str, str], suffix: str, extension: str) -> list[Path]:
    """Return the files that apply to a run by BIDS inheritance, the most specific last.

    pybids reads every sidecar as it indexes, and fails for the whole dataset if one is not plain UTF-8. It also applies
    a sidecar to runs that differ from it in an entity that it does not know.
    """
    subject = root / f"sub-{entities['sub']}"
    session = subject / f"ses-{entities['ses']}" if "ses" in entities else subject
    wanted, found = names.normalised(entities).items(), []
    for depth, folder in enumerate(dict.fromkeys([root, subject, session, session / "func"])):
        for file in sorted(os.listdir(folder)) if folder.is_dir() else ():
            if file.lower().endswith(suffix + extension) and not file.startswith("."):
                name = names.parse(file)
                tidy = file.lower() == suffix + extension or file.count("_") == len(name.entities)
                if tidy and name.suffix == suffix and names.normalised(name.entities).items() <= wanted:
                    found.append((depth, len(name.entities), name.entities.items() <= entities.items(), folder / file))
    found.sort()
    if extension != ".json" and len(found) > 1 and found[-1][:3] == found[-2][:3]:  # sidecars merge; tables cannot
        raise DataError(f"{found[-1][-1]} and {found[-2][-1].name} both apply to {names.stem(entities)}. Keep one.")
    return [entry[-1] for entry in found]


def merged(paths: Iterable[Path]) -> dict[str, Any]:
    return {key: value for path in paths for key, value in read_json(path).items()}


def inherited(root: Path, entities: Mapping[str, str], suffix: str) -> dict[str, Any]:
    """Return a run's sidecar fields, with BIDS inheritance."""
    return merged(applicable(root, entities, suffix, ".json"))


def number(sidecar: Mapping[str, Any], key: str, source: Path, default: float | None = None) -> float | None:
    value = sidecar.get(key)
    if value is None:
        return default
    if isinstance(value, float) and math.isinf(value):
        raise DataError(f"{source}: {key} in its sidecar is infinite, or too large to read. Mend it.")
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
        raise DataError(f"{source}: {key} in its sidecar is {value!r}. Make it a number, without quotes.")
    return float(value)


def _check_volume_timing(times: Any, tr: float | None, source: Path) -> None:
    try:
        steps = [later - earlier for earlier, later in pairwise(times)]
    except TypeError:
        steps = []
    if not steps or not all(map(math.isfinite, steps)) or max(steps) - min(steps) > 1e-3:
        raise DataError(
            f"{source}: its sidecar has VolumeTiming, and uneven timing is not supported: a band-pass needs evenly "
            "spaced volumes. Leave the run out."
        )
    if tr is None:
        raise DataError(
            f"{source}: its sidecar has VolumeTiming, which is not supported, but the volumes are evenly spaced. "
            f'Give "RepetitionTime": {steps[0]:g} and "StartTime": {times[0]:g} in its place.'
        )


def source_band(sidecar: Mapping[str, Any]) -> tuple[float, float] | None:
    """Return the band in Hz that the filters in `SoftwareFilters` let through, if it names any."""
    filters = sidecar.get("SoftwareFilters")
    low, high = 0.0, math.inf
    for title, fields in filters.items() if isinstance(filters, dict) else ():
        for name, value in fields.items() if isinstance(fields, dict) else ():
            if not re.search("cut.?off", name, re.IGNORECASE) or not isinstance(value, int | float) or value <= 0:
                continue
            # XCP-D names the side in the field of a band-pass, and in the title of a one-sided filter.
            side = re.search("(high|low).?pass", f"{name} {title}".lower())
            if side and side[1] == "high":
                low = max(low, value)
            elif side:
                high = min(high, value)
    return (low, high) if (low, high) != (0, math.inf) else None


def repetition_time(sidecar: Mapping[str, Any], source: Path) -> float:
    """Return the TR in seconds. Headers are not trusted with it: many hold 1, or milliseconds."""
    tr = number(sidecar, "RepetitionTime", source)
    if tr is None and sidecar.get("SamplingFrequency") != "TR":
        rate = number(sidecar, "SamplingFrequency", source)
        tr = round(1 / rate, 9) if rate else None
    if sidecar.get("VolumeTiming") is not None:
        _check_volume_timing(sidecar["VolumeTiming"], tr, source)
    if tr is None:
        expected = source.name.removesuffix(names.parse(source.name).extension) + ".json"
        raise DataError(
            f'{source}: no sidecar gives its RepetitionTime. Put {{"RepetitionTime": SECONDS}} in {expected}.'
        )
    if not 0 < tr <= MAX_TR:
        raise DataError(f"{source}: its RepetitionTime is {tr:g}. Give it in seconds, above 0 and up to {MAX_TR:g}.")
    return tr
