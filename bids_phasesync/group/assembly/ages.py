"""Ages that were made coarse for privacy: bands such as 20-25, and the cap 89+."""

import re

# The word, also within AgeAtScan or scanAge, but not within image or agency.
_AGE = re.compile(r"(?<![A-Za-z])(age|AGE(?![A-Z]))(?![a-z])|Age(?![a-z])")
_GROUPS = re.compile("group|class|cat", re.IGNORECASE)
_BAND = re.compile(r"(\d+(?:\.\d+)?)\s*(?:[-\u2013]|to)\s*(\d+(?:\.\d+)?)")
_OPEN_ENDED = re.compile(r"(\d+)\s*\+|(?:>=?|\u2265)\s*(\d+)")
# BIDS caps ages here. Above a lower bound, such as 60+, people are too far apart for one number.
_CAP = 89


def holds_ages(column: str) -> bool:
    return bool(_AGE.search(column)) and not _GROUPS.search(column)


def coarse_age(text: str) -> float | None:
    """Return the middle of a band, or the cap. Other text has no number."""
    if (band := _BAND.fullmatch(text)) and float(band[1]) < float(band[2]):
        return (float(band[1]) + float(band[2])) / 2
    if (bound := _OPEN_ENDED.fullmatch(text)) and (age := float(bound[1] or bound[2])) >= _CAP:
        return age
    return None
