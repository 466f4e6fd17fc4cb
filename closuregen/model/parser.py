"""The text format of models."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy

from closuregen.groundwork.errors import LimitError, ModelError, quote, suggest, warn
from closuregen.groundwork.files import plain
from closuregen.model.definitions import Definitions, PlacedError
from closuregen.model.edge_rule_parser import BEGINNING, RuleLine
from closuregen.model.edge_rules import ANY, EdgeRule
from closuregen.model.rate_parser import NAME
from closuregen.model.reactions import TRIANGLE, Reaction, Step
from closuregen.model.symbols import Time, renumbered, sites_in, unnumbered_symbols

MAX_STATES = 200
MAX_REACTIONS = 2000
MAX_LINE = 10_000
MAX_NAME = 60
MAX_SITES = 4

_ARROW = re.compile(r"-{1,2}>|=>|[→⟶⇒➔➝➞\uf0e0]")
_REVERSIBLE = re.compile(r"<-{0,2}>|<=>|[↔⇌⇄⟷]")
_DECLARATION = re.compile(r"states\s*:(.*)", re.IGNORECASE)
_TIME = re.compile(r"time\s*:(.*)", re.IGNORECASE)
_DEFAULT = re.compile(rf"({NAME})\s*=(.*)")
_STATE = re.compile(r"\w+")
_MULTIPLE = re.compile(r"(?:([2-9])(?:\s*[*×]\s*|\s+)|2(?=[^\W\d]))(\w+)")
_SHAPE = re.compile(r"(.*?\w)\s+(?:on\s+(?P<on>\w.*)|along\s*(?P<along>[-+]?[0-9]+|[(\[].*|(?<=\s)[-\w].*))\s*")
_STEP = re.compile(r"[(\[]?\s*[-+]?[0-9]{1,9}(\s*,\s*[-+]?[0-9]{1,9})*\s*,?\s*[)\]]?")


@dataclass
class Parts:
    """What a model's text says."""

    states: list[str] = field(default_factory=list)
    reactions: list[Reaction] = field(default_factory=list)
    edge_rules: list[EdgeRule] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    defaults: dict[str, sympy.Expr] = field(default_factory=dict)
    time: Time | None = None
    lists_states: bool = False


class _Arrow(NamedTuple):
    """A reaction's line, with its rate still as text."""

    before: list[str]
    after: list[str]
    rate: str
    is_triangle: bool
    direction: Step | None


def parse(text: str, source: str) -> Parts:
    """Read a model. Messages begin with `source` and the line."""
    declarations, times, reactions, defaults = _sorted_lines(text, source)
    parts = Parts(lists_states=bool(declarations))
    for index, (place, line) in enumerate(declarations):
        with _at(place):
            if index:
                raise ModelError("the states are listed twice")
            parts.states = _declared_states(line)
    for index, (place, line) in enumerate(times):
        with _at(place):
            if index:
                raise ModelError("the time is named twice")
            parts.time = _time(line)
    declared = list(parts.states)
    arrows = _with_states(reactions, parts)
    equalities = [(place, line.partition("=")[0].strip(), line.partition("=")[2]) for place, line in defaults]
    definitions = Definitions(equalities, parts.states, parts.time)
    for position, ((place, _), arrow) in enumerate(zip(reactions, arrows, strict=True)):
        with _at(place):
            known, number = len(parts.parameters), int(place.rpartition(":")[2])
            rate = _rate(arrow.rate, parts, definitions)
            if isinstance(arrow, RuleLine):
                parts.edge_rules.append(arrow.rule(rate, parts.states, position, number))
            else:
                parts.reactions.append(_reaction(arrow, rate, place, number))
        for name in parts.parameters[known:]:
            if name in ("t", "time", "Time"):
                warn(f"{place}: {name!r} is a constant parameter here, and not the time; for that, add 'time: {name}'")
    for place, name, _ in equalities:
        with _at(place):
            _add_default(name, parts, definitions)
    if not declared:
        _warn_of_similar_states(parts.states, source)
    return parts


def _with_states(lines: list[tuple[str, str]], parts: Parts) -> list[_Arrow | RuleLine]:
    """Read the reactions and the rules for edges, and add their states. Those of the reactions come first."""
    declared, read = list(parts.states), dict[str, _Arrow | RuleLine]()
    has_reactions = not all(BEGINNING.match(line) for _, line in lines)
    for place, line in sorted(lines, key=lambda each: bool(BEGINNING.match(each[1]))):
        with _at(place):
            read[place] = arrow = RuleLine.read(line) if BEGINNING.match(line) else _arrow(line, declared)
            named = arrow.named_states(parts.states) if isinstance(arrow, RuleLine) else arrow.before + arrow.after
            for state in (_name(each, "state") for each in named if each not in parts.states):
                if declared:
                    raise ModelError(f"unknown state {state!r}{suggest(state, declared)}")
                if isinstance(arrow, RuleLine) and has_reactions:
                    warn(
                        f"{place}: {state!r} is in no reaction, and was read as a further state; a line 'states: ...' "
                        "confirms that"
                    )
                parts.states.append(state)
            if isinstance(arrow, RuleLine) and ANY in named and not declared:
                warn(
                    f"{place}: a reaction makes {ANY!r} a state, so here it means only that; 'states: ...' confirms it"
                )
            if len(parts.states) > MAX_STATES:
                raise LimitError(f"more than the limit of {MAX_STATES} states")
    if len(parts.states) < 2:
        raise ModelError(f"{lines[0][0]}: a model needs two states or more; name them, as in 'states: A, B'")
    return [read[place] for place, _ in lines]


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except PlacedError as cause:
        raise ModelError(str(cause)) from None
    except (ModelError, LimitError) as cause:
        raise type(cause)(f"{place}: {cause}") from None


def _sorted_lines(text: str, source: str) -> list[list[tuple[str, str]]]:
    """The declarations of states and of the time, the reactions with the rules for edges, and the defaults."""
    declarations, times, reactions, defaults = kinds = [list[tuple[str, str]]() for _ in range(4)]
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
            elif _TIME.fullmatch(line):
                times.append((place, line))
            elif _DEFAULT.fullmatch(line):
                defaults.append((place, line))
            elif _is_title(line) and not any(kinds) and not titles:
                titles.append(f"{place}: {quote(line)} was taken for a title, and skipped")
            elif BEGINNING.match(line):
                reactions.append((place, line))
            else:
                raise ModelError(
                    f"cannot read {quote(line)}; a line is a reaction (S + I -> I + I : beta), a default (gamma = 1), "
                    "a definition (q = n(I) / degree), a change of edges (rewire, cut or link), the states "
                    "(states: S, I) or the time's name (time: t), and a comment begins with #"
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


def _time(line: str) -> Time:
    name = line.partition(":")[2].strip()
    if not re.fullmatch(NAME, name) or name == "degree":
        raise ModelError(f"the time needs a name, as in 'time: t', and {quote(name)} is none")
    return Time(_name(name, "time"))


def _arrow(line: str, declared: list[str]) -> _Arrow:
    arrow, colon, rate = line.partition(":")
    sides = _ARROW.split(arrow)
    if len(sides) != 2:
        raise ModelError("a line holds one reaction, with one arrow and then its rate: S + I -> I + I : beta")
    if not colon:
        raise ModelError(f"the rate is missing; write {arrow.strip()[:60]} : RATE")
    shape = _SHAPE.fullmatch(sides[1])
    before, after = _side(sides[0], declared), _side(shape[1] if shape else sides[1], declared)
    if len(before) != len(after):
        raise ModelError(
            f"the reaction is lopsided, with {len(before)} on the left and {len(after)} on the right; sites are "
            "never made or destroyed, so name the empty state too, as in A + E -> A + A"
        )
    if len(before) > MAX_SITES:
        raise ModelError(f"a reaction takes up to {MAX_SITES} sites, not {len(before)}; for more, use n(X) in the rate")
    if before == after:
        raise ModelError("the reaction changes nothing")
    on, along = (shape["on"], shape["along"]) if shape else (None, None)
    if on and on.strip() not in ("triangle", "triangles"):
        raise ModelError(f"cannot read {quote(f'on {on.strip()}')}; a reaction lies on a path, or 'on triangle'")
    if on and len(before) != 3:
        raise ModelError(f"a triangle has 3 sites, and this reaction has {len(before)}")
    if along and len(before) == 1:
        raise ModelError("a direction leads from one site to the next, and this reaction has only one")
    return _Arrow(before, after, rate, bool(on), _direction(along.strip()) if along else None)


def _direction(text: str) -> Step:
    if not _STEP.fullmatch(text) or (text[0] in "([") != (text[-1] in ")]"):
        raise ModelError(f"a direction is whole numbers, as in 'along 1' or 'along (1, 0)', not {quote(text)}")
    return tuple(map(int, re.findall(r"-?[0-9]+", text)))


def _side(text: str, declared: list[str]) -> list[str]:
    states = []
    for word in map(str.strip, text.split("+")):
        if not word:
            raise ModelError("a state is missing beside the arrow or a +; an empty site is a state too, such as E")
        multiple = None if word in declared else _MULTIPLE.fullmatch(word)
        state = _name(multiple[2] if multiple else word, "state")
        if declared and state not in declared:
            raise ModelError(f"unknown state {state!r}{suggest(state, declared)}")
        states += [state] * (int(multiple[1] or 2) if multiple else 1)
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


def _reaction(arrow: _Arrow, rate: sympy.Expr, place: str, line: int) -> Reaction:
    before, after, size = arrow.before, arrow.after, len(arrow.before)
    if size > 1 and (unnumbered := unnumbered_symbols(rate)):
        raise ModelError(
            f"{unnumbered[0]} alone belongs in a site reaction; here say which site is meant, as in n(X, 1), "
            "degree(2) or sum(X, formula, 1)"
        )
    if (last := max(sites_in(rate), default=0)) >= size:
        raise ModelError(
            f"the rate asks about site {last + 1}, but the reaction has only {size} site{'s' * (size > 1)}"
        )
    steps = (arrow.direction,) * (size - 1) if arrow.direction else ()
    bonds = TRIANGLE if arrow.is_triangle else ()
    reaction = Reaction(tuple(before), tuple(after), renumbered(rate, {}), bonds, steps, line)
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
