"""The text format of models."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import sympy

from closuregen.groundwork.errors import LimitError, ModelError, quote, suggest, warn
from closuregen.groundwork.files import plain
from closuregen.model.definitions import Definitions, PlacedError
from closuregen.model.rate_parser import NAME
from closuregen.model.reactions import Reaction

MAX_STATES = 200
MAX_REACTIONS = 2000
MAX_LINE = 10_000
MAX_NAME = 60

_ARROW = re.compile(r"-{1,2}>|=>|[→⟶⇒➔➝➞\uf0e0]")
_REVERSIBLE = re.compile(r"<-{0,2}>|<=>|[↔⇌⇄⟷]")
_DECLARATION = re.compile(r"states\s*:(.*)", re.IGNORECASE)
_DEFAULT = re.compile(rf"({NAME})\s*=(.*)")
_STATE = re.compile(r"\w+")
_DOUBLED = re.compile(r"2(?:\s*[*×]\s*|\s+|(?=[^\W\d]))(\w+)")


@dataclass
class Parts:
    """What a model's text says."""

    states: list[str] = field(default_factory=list)
    reactions: list[Reaction] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    defaults: dict[str, sympy.Expr] = field(default_factory=dict)


def parse(text: str, source: str) -> Parts:
    """Read a model. Messages begin with `source` and the line."""
    declarations, reactions, defaults = _sorted_lines(text, source)
    parts = Parts()
    for index, (place, line) in enumerate(declarations):
        with _at(place):
            if index:
                raise ModelError("the states are listed twice")
            parts.states = _declared_states(line)
    declared = list(parts.states)
    arrows = []
    for place, line in reactions:
        with _at(place):
            arrows.append(_arrow(line, declared))
            parts.states = list(dict.fromkeys([*parts.states, *arrows[-1][0], *arrows[-1][1]]))
            if len(parts.states) > MAX_STATES:
                raise LimitError(f"more than the limit of {MAX_STATES} states")
    equalities = [(place, line.partition("=")[0].strip(), line.partition("=")[2]) for place, line in defaults]
    definitions = Definitions(equalities, parts.states)
    for (place, _), (before, after, rate) in zip(reactions, arrows, strict=True):
        with _at(place):
            known = len(parts.parameters)
            parts.reactions.append(_reaction(before, after, _rate(rate, parts, definitions), place))
        for name in parts.parameters[known:]:
            if name in ("t", "time", "Time"):
                warn(f"{place}: {name!r} is a constant parameter here, and not the time; rates cannot change with time")
    for place, name, _ in equalities:
        with _at(place):
            _add_default(name, parts, definitions)
    if not declared:
        _warn_of_similar_states(parts.states, source)
    return parts


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except PlacedError as cause:
        raise ModelError(str(cause)) from None
    except (ModelError, LimitError) as cause:
        raise type(cause)(f"{place}: {cause}") from None


def _sorted_lines(text: str, source: str) -> list[list[tuple[str, str]]]:
    """The declarations, the reactions and the defaults, each with its place."""
    declarations, reactions, defaults = kinds = [list[tuple[str, str]]() for _ in range(3)]
    titles: list[str] = []
    for number, line in enumerate(plain(text).split("\n"), start=1):
        place, line = f"{source}:{number}", line.partition("#")[0].strip(" \t;,")
        if not line or line.startswith("```"):
            continue
        with _at(place):
            if len(line) > MAX_LINE:
                raise LimitError(f"the line is longer than the limit of {MAX_LINE:,} characters")
            if _REVERSIBLE.search(line):
                raise ModelError("write a reversible reaction as two lines, each with its own rate")
            if _ARROW.search(line):
                reactions.append((place, line))
            elif _DECLARATION.fullmatch(line):
                declarations.append((place, line))
            elif _DEFAULT.fullmatch(line):
                defaults.append((place, line))
            elif _is_title(line) and not any(kinds) and not titles:
                titles.append(f"{place}: {quote(line)} was taken for a title, and skipped")
            else:
                raise ModelError(
                    f"cannot read {quote(line)}; a line is a reaction (S + I -> I + I : beta), a default (gamma = 1), "
                    "a definition (q = n(I) / degree) or the states (states: S, I), and a comment begins with #"
                )
    if not reactions:
        raise ModelError(f"{source}: the model is empty; it needs a reaction, such as I -> S : gamma")
    if len(reactions) > MAX_REACTIONS:
        raise LimitError(f"{source}: {len(reactions):,} reactions are more than the limit of {MAX_REACTIONS:,}")
    for title in titles:
        warn(title)
    return kinds


def _is_title(line: str) -> bool:
    """Words, with no sign of being a reaction, a default or the states gone wrong."""
    return bool(re.search(r"[^\W\d_]{3}", line)) and not re.search(r"[:=+<>]|^states?\b", line, re.IGNORECASE)


def _name(text: str, kind: str) -> str:
    if not _STATE.fullmatch(text):
        raise ModelError(f"{quote(text)} is no {kind} name; use letters, digits and _")
    if len(text) > MAX_NAME:
        raise LimitError(f"the {kind} name {quote(text)} is longer than the limit of {MAX_NAME} characters")
    return text


def _declared_states(line: str) -> list[str]:
    states = [_name(word, "state") for word in re.split(r"[\s,;]+", line.partition(":")[2]) if word]
    if len(states) > MAX_STATES:
        raise LimitError(f"more than the limit of {MAX_STATES} states")
    if not states:
        raise ModelError("no state follows 'states:'")
    if twice := [state for state in states if states.count(state) > 1]:
        raise ModelError(f"the state {twice[0]!r} is listed twice")
    return states


def _arrow(line: str, declared: list[str]) -> tuple[list[str], list[str], str]:
    """The two sides of a reaction, and the text of its rate."""
    arrow, colon, rate = line.partition(":")
    sides = _ARROW.split(arrow)
    if len(sides) != 2:
        raise ModelError("a line holds one reaction, with one arrow and then its rate: S + I -> I + I : beta")
    if not colon:
        raise ModelError(f"the rate is missing; write {arrow.strip()[:60]} : RATE")
    before, after = (_side(side, declared) for side in sides)
    if len(before) != len(after):
        raise ModelError(
            f"the reaction is lopsided, with {len(before)} on the left and {len(after)} on the right; sites are "
            "never made or destroyed, so name the empty state too, as in A + E -> A + A"
        )
    if len(before) > 2:
        raise ModelError("a reaction takes one site or two; for more, use n(X) in the rate of a site reaction")
    if before == after:
        raise ModelError("the reaction changes nothing")
    return before, after, rate


def _side(text: str, declared: list[str]) -> list[str]:
    states = []
    for word in map(str.strip, text.split("+")):
        if not word:
            raise ModelError("a state is missing beside the arrow or a +; an empty site is a state too, such as E")
        doubled = None if word in declared else _DOUBLED.fullmatch(word)
        state = _name(doubled[1] if doubled else word, "state")
        if declared and state not in declared:
            raise ModelError(f"unknown state {state!r}{suggest(state, declared)}")
        states += [state] * (2 if doubled else 1)
    return states


def _rate(text: str, parts: Parts, definitions: Definitions) -> sympy.Expr:
    try:
        rate, names, _ = definitions.read(text)
    except PlacedError:
        raise
    except ModelError as cause:
        raise ModelError(f"in the rate {quote(text.strip())}: {cause}") from None
    if rate.is_number and rate < 0:
        raise ModelError(f"the rate {quote(text.strip())} is negative")
    parts.parameters += [_name(name, "parameter") for name in names if name not in parts.parameters]
    return rate


def _reaction(before: list[str], after: list[str], rate: sympy.Expr, place: str) -> Reaction:
    reaction = Reaction(tuple(before), tuple(after), rate)
    if reaction.size > 1 and reaction.depends_on:
        raise ModelError("n(X) and degree belong to one site; use them in a site reaction, as in S -> I : beta * n(I)")
    if reaction.size == len(reaction.changing) == 2 and (before[0] == after[1]) != (before[1] == after[0]):
        (first, second), (new_first, new_second) = before, after
        warn(
            f"{place}: position matters, so {reaction.arrow} was read as: the {first} site becomes {new_first}, and "
            f"the {second} site becomes {new_second}. If one site should stay as it is, write "
            f"{first} + {second} -> {new_second} + {new_first}"
        )
    return reaction


def _add_default(name: str, parts: Parts, definitions: Definitions) -> None:
    """Keep the default that a line gives. A line that serves no rate is most likely misspelt."""
    value = definitions.default(name) if definitions.is_used(name) else None
    if not definitions.is_used(name) or (value is not None and name not in parts.parameters):
        raise ModelError(f"no rate has the parameter {quote(name)}{suggest(name, parts.parameters)}")
    if value is not None:
        parts.defaults[name] = value


def _warn_of_similar_states(states: list[str], source: str) -> None:
    """Undeclared states that differ only in case are most likely one state, misspelt."""
    seen: dict[str, str] = {}
    for state in states:
        twin = seen.setdefault(unicodedata.normalize("NFKC", state).casefold(), state)
        if twin != state:
            warn(f"{source}: {twin!r} and {state!r} were read as two states; a line 'states: ...' confirms that")
