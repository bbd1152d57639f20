"""A participant's place in the group, which the group level adds to that participant's finished report."""

import html
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..io.write.staging import write_text

_SECTION = re.compile(r'<section id="group">.*?</section>', re.DOTALL)
_BEFORE = '<section id="warnings"'


def participant_report(subject: str) -> str:
    return f"docs/sub-{subject}.html"


def _page(root: Path, subject: str) -> str:
    with suppress(FileNotFoundError):
        return (root / participant_report(subject)).read_text("utf-8", errors="replace")
    return ""


def _with_section(page: str, section: str) -> str:
    return _SECTION.sub("", page, count=1).replace(_BEFORE, section + _BEFORE, 1)


def set_standing(root: Path, subject: str, sentences: Sequence[str]) -> bool:
    """Put the sentences at the top of a participant's report, with a link to the group's, and say if it exists.

    With no sentences, any earlier ones are removed.
    """
    text = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in sentences)
    section = f'<section id="group"><h2>In the group</h2>{text}<p><a href="group.html#quality">Group report</a></p>'
    page = _page(root, subject)
    if (changed := _with_section(page, f"{section}</section>" * bool(sentences))) != page:
        write_text(root, participant_report(subject), changed)
    return bool(page)


def clear_standings(root: Path) -> None:
    for path in root.glob(participant_report("*")):
        set_standing(root, path.stem.removeprefix("sub-"), [])


def with_earlier_standing(root: Path, subject: str, page: str) -> str:
    """Carry the section over to a report that is made again. Whatever outdates the group's results removes it."""
    earlier = _SECTION.search(_page(root, subject))
    return _with_section(page, earlier[0]) if earlier else page
