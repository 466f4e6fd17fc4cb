"""How wide a piece of maths will be, in points at 10 pt. The estimate errs on the wide side."""

import re
from collections.abc import Iterator

_TOKEN = re.compile(r"\\begin\{smallmatrix\}.*?\\end\{smallmatrix\}|\\[A-Za-z]+|\\.|\S")
_BRACED = r"\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}"
_LIMITS = re.compile(rf"\\sum_{_BRACED}(?:\^{_BRACED})?")
_SPACES = {r"\,": 1.7, r"\!": -1.7, r"\;": 2.8, r"\quad": 10.0, r"\qquad": 20.0}
_SILENT = {r"\mathrm", r"\operatorname", r"\text", r"\middle", r"\limits", r"\tilde", r"\hat", r"\bar", r"\dot"}
_SILENT |= {r"\widehat", r"\widetilde", r"\overline", r"\mathcal"}
_SIZED = re.compile(r"\\(left|right|[bB]igg?[lr]?)$")
_OPERATORS = {"+", "-", "=", r"\times", r"\approx", r"\to", "<", ">", r"\geq", r"\leq", r"\neq"}
_LETTERS = {r"\sum": 16.5, r"\prod": 15.0, r"\max": 20.5, r"\min": 18.5, r"\exp": 17.0, r"\log": 15.0, r"\mid": 8.5}
_LETTERS |= dict.fromkeys([r"\sin", r"\cos", r"\tanh", r"\sinh", r"\cosh"], 21.0) | {r"\sqrt": 10.0, r"\cdot": 5.0}
_LETTERS |= dict.fromkeys("Iijlft()[]|,.'", 4.0) | dict.fromkeys("MWmw", 10.3) | {"S": 6.2, "R": 7.5}


def width(tex: str) -> float:
    r"""The width of some maths.

    >>> width(r"\frac{a}{b + c}") < width("b + c + d")
    True
    """
    return _group(iter(_TOKEN.findall(_LIMITS.sub(_with_limits, tex))))


def _with_limits(match: re.Match[str]) -> str:
    """A sum is as wide as its sign, or as the wider of the limits that stand below and above it."""
    if match[2] is None and "," not in match[1]:  # such a sum may be in a fraction, with its limit at the side
        return match[0]
    return max(r"\sum ", *(rf"{{}}_{{{limit}}}\," for limit in match.groups("")), key=width)


def _group(tokens: Iterator[str]) -> float:
    total = 0.0
    for token in tokens:
        if token == "}":
            break
        total += _item(token, tokens)
    return total


def _item(token: str, tokens: Iterator[str]) -> float:
    def argument() -> float:
        return _item(next(tokens, "{"), tokens)

    if token == "{":
        return _group(tokens)
    if token in "^_":
        return 0.8 * argument() + 0.5
    if token in (r"\frac", r"\tfrac", r"\binom"):
        return max(argument(), argument()) + (15.0 if token == r"\binom" else 2.4)
    if token.startswith(r"\begin"):
        rows = [row.split("&") for row in token[len(r"\begin{smallmatrix}") : -len(r"\end{smallmatrix}")].split(r"\\")]
        columns = range(max(map(len, rows)))
        return 3.4 + sum(2.8 + 0.8 * max(width(row[at]) for row in rows if at < len(row)) for at in columns)
    if token in _SILENT:
        return 0.0
    if _SIZED.match(token):
        return 4.0
    if token in _OPERATORS:
        return 13.4
    return _SPACES.get(token) or _LETTERS.get(token) or (7.9 if token.isupper() else 5.0 if token.isdigit() else 6.2)
