"""A reaction's line up to its rate: the two sides, and where it lies."""

import re
from typing import Any, NamedTuple

import sympy

from closuregen.groundwork.errors import LimitError, ModelError, quote, suggest
from closuregen.groundwork.members import families, separated
from closuregen.model.rate_parser import NAME, STATE
from closuregen.model.reactions import TRIANGLE, Reaction, Step

MAX_NAME = 60
MAX_SITES = 4

ARROW = re.compile(r"-{1,2}>|=>|[→⟶⇒➔➝➞\uf0e0]")
_STATE = re.compile(STATE)
_MULTIPLE = re.compile(rf"(?:([2-9])(?:\s*[*×]\s*|\s+)|2(?=[^\W\d]))({STATE})")
_CLAUSE = re.compile(r"(?<=[\w\])])\s+(on(?=\s+\w)|along(?=\s*(?:[-+]?[0-9]+\s*$|[(\[])|\s+[-+\w]))")
_STEP = re.compile(r"[(\[]?\s*[-+]?[0-9]{1,9}(\s*,\s*[-+]?[0-9]{1,9})*\s*,?\s*[)\]]?")


class ArrowLine(NamedTuple):
    """A reaction's line: all but its rate, and that as text."""

    shape: Reaction
    rate: str


def read_arrow(line: str, declared: list[str]) -> ArrowLine:
    arrow, colon, rate = line.partition(":")
    sides = ARROW.split(arrow)
    if len(sides) != 2:
        raise ModelError("a line holds one reaction, with one arrow and then its rate: S + I -> I + I : beta")
    if not colon:
        raise ModelError(f"the rate is missing; write {arrow.strip()[:60]} : RATE")
    right, *clauses = _CLAUSE.split(sides[1])
    before, after = _side(sides[0], declared), _side(right, declared)
    if len(before) != len(after):
        raise ModelError(
            f"the reaction is lopsided, with {len(before)} on the left and {len(after)} on the right; sites are "
            "never made or destroyed, so name the empty state too, as in A + E -> A + A"
        )
    if len(before) > MAX_SITES:
        raise ModelError(f"a reaction takes up to {MAX_SITES} sites, not {len(before)}; for more, use n(X) in the rate")
    if before == after:
        raise ModelError("the reaction changes nothing")
    shape: dict[str, Any] = {}
    for word, text in zip(clauses[::2], map(str.strip, clauses[1::2]), strict=True):
        key, value = _place(text, len(before)) if word == "on" else ("steps", (_direction(text),) * (len(before) - 1))
        if not value:
            raise ModelError("a direction leads from one site to the next, and this reaction has only one")
        if key == "layers" and "layers" in shape and len(set(shape[key])) == 1:  # as in `on top on second`
            shape["kinds"] = shape.pop(key)[:1] * len(before)
        if shape.setdefault(key, value) is not value or {"bonds", "steps"} <= shape.keys():
            raise ModelError(f"cannot read {quote(f'{word} {text}')}, since the line has said where the reaction lies")
    if "bonds" in shape and len(set(shape.get("layers", ()))) > 1:
        raise ModelError("a triangle lies in one layer")
    if "bonds" in shape and "layers" in shape:
        shape["layers"] = shape["layers"][:1] * len(TRIANGLE)
    return ArrowLine(Reaction(tuple(before), tuple(after), sympy.S.One, **shape), rate)


def _place(text: str, size: int) -> tuple[str, tuple[object, ...]]:
    """The field of a `Reaction` that the words after `on` give. One name may yet turn out to be a kind of site."""
    if text in ("triangle", "triangles"):
        if size != 3:
            raise ModelError(f"a triangle has 3 sites, and this reaction has {size}")
        return "bonds", TRIANGLE
    key, count, mark = ("kinds", size, "+") if "+" in text or size == 1 else ("layers", size - 1, ",")
    names = tuple(map(str.strip, text.split(mark)))
    if len(names) not in (1, count) or not all(re.fullmatch(NAME, name) for name in names):
        raise ModelError(
            f"cannot read {quote(f'on {text}')}; name a layer (on home), a kind of site (on top), the kind of each "
            "site (on top + hollow), or write 'on triangle'"
        )
    return key, names * (count // len(names))


def _direction(text: str) -> Step:
    if not _STEP.fullmatch(text) or (text[0] in "([") != (text[-1] in ")]"):
        raise ModelError(f"a direction is whole numbers, as in 'along 1' or 'along (1, 0)', not {quote(text)}")
    return tuple(map(int, re.findall(r"-?[0-9]+", text)))


def _side(text: str, declared: list[str]) -> list[str]:
    states = []
    for word in map(str.strip, separated(text, "+")):
        if not word:
            raise ModelError("a state is missing beside the arrow or a +; an empty site is a state too, such as E")
        multiple = None if word in declared else _MULTIPLE.fullmatch(word)
        state = checked_name(multiple[2] if multiple else word, "state")
        if declared and state not in declared:
            raise unknown_state(state, declared)
        states += [state] * (int(multiple[1] or 2) if multiple else 1)
    return states


def is_idle(line: str) -> bool:
    """Whether it is a reaction whose sides are the same."""
    sides = [_CLAUSE.split(side)[0] for side in ARROW.split(line.partition(":")[0])]
    return len(sides) == 2 and sides[0].replace(" ", "") == sides[1].replace(" ", "")


def unknown_state(state: str, known: list[str]) -> ModelError:
    if own := families(known).get(state):
        return ModelError(
            f"{state} is a family; a reaction takes one member, such as {own[0]}, or an index in its place"
        )
    return ModelError(f"unknown state {state!r}{suggest(state, known)}")


def checked_name(text: str, kind: str) -> str:
    if not _STATE.fullmatch(text):
        raise ModelError(f"{quote(text)} is no {kind} name; use letters, digits and _")
    if len(text) > MAX_NAME:
        raise LimitError(f"the {kind} name {quote(text)} is longer than the limit of {MAX_NAME} characters")
    return text
