"""Reading a contrast, such as "faces - houses", as a weight for each regressor. The text never runs as code."""

import ast
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...errors import UsageError, hint, listing

_MOST_CHARACTERS = 1000
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_MINUS_SIGNS = "\u2212\u2013\u2014"
_FORM = 'Write sums and differences of regressors, with any weights, such as "a - b" or "(a + b) / 2 - c".'


def tidy(contrast: str) -> str:
    return " ".join(contrast.split())


def contrast_weights(contrast: str, regressors: Sequence[str]) -> NDArray:
    """A name may hold spaces and signs: the longest that fits is taken, and quotes around it settle any doubt."""
    if len(contrast) > _MOST_CHARACTERS:
        raise UsageError(f"--contrast takes at most {_MOST_CHARACTERS} characters. {_FORM}")
    arithmetic = _with_placeholders(tidy(contrast), regressors)
    try:
        weights = _linear(ast.parse(arithmetic, mode="eval").body, len(regressors))
    except (SyntaxError, ValueError, RecursionError):
        raise UsageError(f"--contrast {contrast!r} cannot be read. {_FORM}") from None
    if weights[-1] or not weights.any() or not np.isfinite(weights).all():
        raise UsageError(f"--contrast {contrast!r} compares no regressors, or holds a number by itself. {_FORM}")
    return weights[:-1]


def _with_placeholders(text: str, regressors: Sequence[str]) -> str:
    """Return arithmetic in which each regressor is x0, x1 and so on, and nothing else is a word."""
    index = {tidy(name): number for number, name in enumerate(regressors)}
    names = "|".join(map(re.escape, sorted(index, key=len, reverse=True)))
    # A number before * or after / is a weight, even where a regressor has that name.
    token = re.compile(
        rf"\s*(?:(?P<weight>{_NUMBER}(?=\s*\*)|[*/]\s*{_NUMBER}(?![\w.]))|(?P<quote>['\"`]?)(?P<name>{names})(?P=quote)"
        rf"(?![\w.])|(?P<sign>[-+*/(){_MINUS_SIGNS}]|{_NUMBER}(?![\w.])))"
    )
    pieces, at = [], 0
    while at < len(text):
        if not (match := token.match(text, at)):
            word = re.split(r"\s[-+*/]|[()]", text[at:])[0].strip()
            raise UsageError(
                f"--contrast {text!r}: there is no regressor {word!r}.{hint(word, regressors)} They are "
                f"{listing(map(repr, regressors))}."
            )
        plain = match["weight"] or match["sign"] or ""
        pieces.append(f"x{index[match['name']]}" if match["name"] else re.sub(f"[{_MINUS_SIGNS}]", "-", plain))
        at = match.end()
    return " ".join(pieces)


def _linear(node: ast.expr, n_regressors: int) -> NDArray:
    """Return the weight of each regressor in an expression, and then its constant."""
    unit = np.eye(n_regressors + 1)
    match node:
        case ast.Name(id=name):
            return unit[int(name[1:])]
        case ast.Constant(value=int(value) | float(value)) if abs(value) < 1e30:
            return value * unit[-1]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return (-1 if isinstance(sign, ast.USub) else 1) * _linear(operand, n_regressors)
        case ast.BinOp(left=first, op=operator, right=second):
            left, right = _linear(first, n_regressors), _linear(second, n_regressors)
            if isinstance(operator, ast.Add | ast.Sub):
                return left + right if isinstance(operator, ast.Add) else left - right
            if isinstance(operator, ast.Mult) and not left[:-1].any():
                return left[-1] * right
            if isinstance(operator, ast.Mult | ast.Div) and right[-1] and not right[:-1].any():
                return left * right[-1] if isinstance(operator, ast.Mult) else left / right[-1]
    raise ValueError("not linear")
