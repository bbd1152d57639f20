"""Reading a design formula. It is users' text: it names columns and three functions, and never runs as Python."""

import re
import shlex
from typing import NamedTuple

from ...errors import UsageError, hint

FUNCTIONS = ("C", "same", "distance")
MAX_TERMS = 255  # the full product of eight names
_PLAIN_NAME = r"[^\W\d][\w.]*"
_NAME = rf"`[^`]+`|{_PLAIN_NAME}"
_FACTOR = re.compile(rf"(?P<function>[^\W\d]\w*)\s*\(\s*(?P<argument>{_NAME})\s*\)|(?P<name>{_NAME})")
_GRAMMAR = (
    "A formula is column names, C(name), same(name) and distance(name), joined by +, and by : or * for "
    "interactions. Put backticks around a name with spaces, hyphens or brackets, and in a shell, single quotes around "
    "the whole formula."
)


class Factor(NamedTuple):
    """A column, as it is or inside one of the `FUNCTIONS`."""

    column: str
    function: str = ""

    def __str__(self) -> str:
        return f"{self.function}({self.column})" if self.function else self.column

    @property
    def typed(self) -> str:
        """As a formula must spell it."""
        name = self.column if re.fullmatch(_PLAIN_NAME, self.column) else f"`{self.column}`"
        return f"{self.function}({name})" if self.function else name

    @property
    def of_pairs(self) -> bool:
        return self.function in ("same", "distance")


# Those of one term. A main effect has one factor, and an interaction several.
Factors = tuple[Factor, ...]


def term_name(term: Factors) -> str:
    return ":".join(map(str, term))


def _factor(match: re.Match) -> Factor:
    return Factor((match["argument"] or match["name"]).strip("`"), match["function"] or "")


def design_option(formula: str) -> str:
    """Return the option that gives a formula, quoted for a shell, which would run whatever is in backticks."""
    return f"--design {shlex.quote(formula)}" if re.search(r'[`$"!\\]', formula) else f'--design "{formula}"'


def with_groups(formula: str, column: str) -> str:
    """Return a formula that takes one of its columns as groups, in place of numbers."""
    return _FACTOR.sub(lambda at: Factor(column, "C").typed if _factor(at) == Factor(column) else at[0], formula)


def _count_terms(skeleton: str) -> int:
    """Count a formula's terms, repeats included, without expanding it. `:` binds before `*`, and that before `+`."""
    outer: list[tuple[int, int, int]] = []
    added, crossed, current = 0, 1, 1  # a * b has (1 + a) (1 + b) - 1 terms, and a : b has a b
    for sign in re.findall(r"[()+*]", skeleton):
        if sign == "(":
            outer.append((added, crossed, current))
            added, crossed, current = 0, 1, 1
        elif sign == "*":
            crossed, current = crossed * (1 + current), 1
        elif sign == "+":
            added, crossed, current = added + crossed * (1 + current) - 1, 1, 1
        elif outer:
            inner = added + crossed * (1 + current) - 1
            added, crossed, current = outer.pop()
            current *= inner
    return max(each + product * (1 + last) - 1 for each, product, last in [*outer, (added, crossed, current)])


def parse_formula(text: str) -> list[Factors]:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    factors: dict[Factor, str] = {}

    def placeholder(match: re.Match) -> str:
        function = match["function"] or ""
        if function and function not in FUNCTIONS:
            raise UsageError(f"The design {text!r} has no function {function!r}.{hint(function, FUNCTIONS)} {_GRAMMAR}")
        return factors.setdefault(_factor(match), f"x{len(factors)}_")

    # formulaic sees only placeholders and operators, and expands the products.
    skeleton = _FACTOR.sub(placeholder, text.strip().removeprefix("~"))
    unreadable = UsageError(f"The design {text!r} cannot be read. {_GRAMMAR}")
    if not factors or not re.fullmatch(r"[\s(]*x\d+_[\s)]*([+:*][\s(]*x\d+_[\s)]*)*", skeleton):
        raise unreadable
    if _count_terms(skeleton) > MAX_TERMS:
        raise UsageError(
            f"The design {text!r} has more than {MAX_TERMS} terms, since * stands for every interaction of what it "
            "joins. Join the names with +, and add the interactions that you need with :."
        )
    try:
        expanded = [term for term in Formula(skeleton) if str(term) != "1"]
    except FormulaicError:
        raise unreadable from None
    by_placeholder = {name: factor for factor, name in factors.items()}
    terms = [tuple(by_placeholder[str(factor)] for factor in term.factors) for term in expanded]
    for term in terms:
        if len(term) > 1 and any(factor.of_pairs for factor in term):
            raise UsageError(f"{term_name(term)}: same() and distance() cannot be part of an interaction. Use +.")
    return terms


def columns_in(text: str | None) -> list[str]:
    """Return the columns that a formula names, if there is one."""
    return list(dict.fromkeys(factor.column for term in (parse_formula(text) if text else ()) for factor in term))
