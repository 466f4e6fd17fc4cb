"""The text format of models."""

import itertools
import operator
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import sympy

from closuregen.groundwork import members
from closuregen.groundwork.errors import LimitError, ModelError, quote, recorded_warnings, suggest, warn
from closuregen.groundwork.files import plain
from closuregen.groundwork.members import Axes, families, position, separated
from closuregen.model.arrow_parser import ARROW, ArrowLine, checked_name, is_idle, read_arrow, unknown_state
from closuregen.model.definitions import Definitions, PlacedError
from closuregen.model.edge_rule_parser import BEGINNING, RuleLine
from closuregen.model.edge_rules import ANY, EdgeRule
from closuregen.model.indices import MAX_LINES, Indices
from closuregen.model.rate_parser import NAME, STATE, numerals
from closuregen.model.reactions import Reaction
from closuregen.model.symbols import Time, renumbered, sites_in, unnumbered_symbols

MAX_STATES = 200
MAX_LINE = 10_000

_REVERSIBLE = re.compile(r"<-{0,2}>|<=>|[↔⇌⇄⟷]")
_DEFAULT = re.compile(rf"{NAME}(\[[^\]]*\])?\s*=.*")
#: How each kind of line is told, in the order in which they are tried.
_KINDS = {
    "events": re.compile(f".*(?:{ARROW.pattern})"),
    "states": re.compile(r"(?i)states\s*:"),
    "indices": re.compile(r"(?i)(?:index|indices)\s*:"),
    "time": re.compile(r"(?i)time\s*:"),
    "positions": re.compile(r"(?i)positions?\s*:"),
    "equalities": _DEFAULT,
}

#: A line's place, such as `sir.txt:3`, and its text.
Line = tuple[str, str]


@dataclass
class Parts:
    """What a model's text says, under the names of the attributes of `Model`."""

    states: tuple[str, ...] = ()
    reactions: tuple[Reaction, ...] = ()
    edge_rules: tuple[EdgeRule, ...] = ()
    parameters: tuple[str, ...] = ()
    defaults: dict[str, sympy.Expr] = field(default_factory=dict)
    positions: tuple[str, ...] = ()
    definitions: dict[str, sympy.Expr] = field(default_factory=dict)
    numerals: dict[Fraction, str] = field(default_factory=dict)
    lists_states: bool = False
    indices: dict[str, tuple[str, ...]] = field(default_factory=dict)
    axes: dict[str, Axes] = field(default_factory=dict)
    lines: tuple[str, ...] = ()
    general: "Parts | None" = None


class _Lines(NamedTuple):
    """A text's lines by their kind. The `events` are the reactions and the rules for edges."""

    indices: list[Line]
    states: list[Line]
    time: list[Line]
    positions: list[Line]
    events: list[Line]
    equalities: list[Line]


def parse(text: str, source: str) -> Parts:
    """Read a model. Messages begin with `source` and the line."""
    lines, indices, parts, time = _sorted_lines(text, source), Indices(), Parts(), None
    for place, line in lines.indices:
        with _at(place):
            indices.declare(line)
    for own, what in [
        (lines.states, "states are listed"),
        (lines.time, "time is named"),
        (lines.positions, "position is named"),
    ]:
        for place, _ in own[1:]:
            raise ModelError(f"{place}: the {what} twice")
    for place, line in lines.states:
        with _at(place):
            parts.states, parts.lists_states = _declared_states(line, indices), True
    for place, line in lines.time:
        with _at(place):
            time = _time(line)
    for place, line in lines.positions:
        with _at(place):
            parts.positions = _positions(line, [*indices.labels, *filter(None, [time and time.name])])
    if indices.labels or parts.positions:
        parts.lines = tuple(line for kind in lines for _, line in kind)
    events, equalities = (_expanded(each, indices) for each in (lines.events, lines.equalities))
    _add_events(parts, _with_states(events, parts), equalities, time)
    if not parts.lists_states:
        _warn_of_similar_states(parts.states, source)
    if indices.labels:
        _add_families(parts, lines, indices, source)
        parts.general = _general(parts, lines, indices, time)
        _warn_of_mirror_images(parts.reactions, source)
    for reaction in (parts.general or parts).reactions:
        _warn_of_position(reaction, source)
    return parts


def _expanded(lines: list[Line], indices: Indices) -> list[Line]:
    """The lines that some stand for. Those of a reaction that change nothing, as from a group to itself, are none."""
    found: list[Line] = []
    for place, line in lines:
        with _at(place):
            if _DEFAULT.fullmatch(line):
                left = indices.held((general := indices.general(line)).partition("=")[0], len(line))
                if name := next((each for each in indices.labels if re.match(rf"{each}\s*=", line)), ""):
                    raise ModelError(f"{name} is an index, and cannot be given a value")
                if free := [each for each in indices.held(general, general.index("=")) if each not in left]:
                    raise ModelError(f"the index {free[0]} stands on the right alone; add it on the left, in brackets")
            own = indices.expanded(line)
            found += [(place, each) for each in ([each for each in own if not is_idle(each)] or own)]
            if len(found) > MAX_LINES:
                raise LimitError(f"more than the limit of {MAX_LINES:,} reactions, or of as many definitions")
    return found


def _with_states(lines: list[Line], parts: Parts) -> list[tuple[str, ArrowLine | RuleLine]]:
    """Read the reactions and the rules for edges, and add their states. Those of the reactions come first."""
    declared, read = list(parts.states), dict[int, ArrowLine | RuleLine]()
    has_reactions = not all(BEGINNING.match(line) for _, line in lines)
    for at, (place, line) in sorted(enumerate(lines), key=lambda each: bool(BEGINNING.match(each[1][1]))):
        with _at(place):
            read[at] = arrow = RuleLine.read(line) if BEGINNING.match(line) else read_arrow(line, declared)
            is_rule = isinstance(arrow, RuleLine)
            if isinstance(arrow, RuleLine):
                named = arrow.named_states(parts.states)
            else:
                named = [*arrow.shape.reactants, *arrow.shape.products]
            for state in (checked_name(each, "state") for each in named if each not in parts.states):
                if declared:
                    raise unknown_state(state, declared)
                if is_rule and has_reactions:
                    warn(
                        f"{place}: {state!r} is in no reaction, and was read as a further state; a line 'states: ...' "
                        "confirms that"
                    )
                parts.states += (state,)
            if is_rule and ANY in named and not declared:
                warn(
                    f"{place}: a reaction makes {ANY!r} a state, so here it means only that; 'states: ...' confirms it"
                )
            if len(parts.states) > MAX_STATES:
                raise LimitError(f"more than the limit of {MAX_STATES} states")
            _check_families(parts.states, "state")
    if len(parts.states) < 2:
        raise ModelError(f"{lines[0][0]}: a model needs two states or more; name them, as in 'states: A, B'")
    return [(place, read[at]) for at, (place, _) in enumerate(lines)]


def _add_events(
    parts: Parts, events: list[tuple[str, ArrowLine | RuleLine]], equalities: list[Line], time: Time | None
) -> None:
    """Give the reactions and the rules their rates, and the parameters their defaults."""
    named = [(place, line.partition("=")[0].strip(), line.partition("=")[2]) for place, line in equalities]
    definitions = Definitions(named, parts.states, time, parts.positions)
    reactions, parameters = [], dict[str, None]()
    for order, (place, arrow) in enumerate(events):
        with _at(place):
            (rate, names), number = _rate(arrow.rate, definitions), int(place.rpartition(":")[2])
            for name in (checked_name(each, "parameter") for each in names if each not in parameters):
                parameters[name] = None
                if name in ("t", "time", "Time"):
                    warn(f"{place}: {name!r} is a constant parameter here, not the time; for that, add 'time: {name}'")
            if isinstance(arrow, RuleLine):
                parts.edge_rules += (arrow.rule(rate, parts.states, order, number),)
            else:
                reactions.append(_reaction(arrow.shape, rate, number))
    parts.reactions, parts.parameters, parts.definitions = tuple(reactions), tuple(parameters), definitions.formulas()
    parts.numerals = numerals(" ".join([*(arrow.rate for _, arrow in events), *(text for *_, text in named)]))
    for place, own in itertools.groupby(named, key=operator.itemgetter(0)):
        with _at(place):
            parts.defaults |= _defaults([name for _, name, _ in own], parameters, definitions)


def _add_families(parts: Parts, lines: _Lines, indices: Indices, source: str) -> None:
    """Put each family's members together and in order."""

    def axes_of(names: Collection[str]) -> dict[str, Axes]:
        return {family: indices.axes(own[0]) for family, own in families(names).items()}

    def in_order(names: Collection[str]) -> tuple[str, ...]:
        axes = axes_of(names)
        rank = {family: at for at, family in enumerate(dict.fromkeys(members.parts(name)[0] for name in names))}
        places = {name: (rank[members.parts(name)[0]], position(name, axes) if "[" in name else ()) for name in names}
        return tuple(sorted(names, key=places.__getitem__))

    with _at(source):
        _check_families(parts.parameters, "parameter")
    parts.states = parts.states if parts.lists_states else in_order(parts.states)
    parts.parameters = in_order(parts.parameters)
    parts.indices, parts.axes = indices.labels, axes_of(parts.parameters)


def _general(parts: Parts, lines: _Lines, indices: Indices, time: Time | None) -> Parts | None:
    """The lines once more, with their indices as symbols; None if they cannot be read that way."""
    events, equalities = (
        [(at, indices.general(line)) for at, line in each] for each in (lines.events, lines.equalities)
    )
    if parts.positions or any(indices.compares_labels(line) for _, line in events + equalities):
        return None
    named = re.findall(STATE, " ".join(line for _, line in events + equalities))
    heads = {members.parts(state)[0] for state in parts.states}
    states = [name for name in dict.fromkeys([*named, *heads]) if members.parts(name)[0] in heads]
    general = Parts(tuple(states))
    formulas = [(place, line) for place, line in equalities if line.partition("[")[0] not in parts.axes]
    defined = {line.partition("=")[0].strip() for _, line in _expanded(lines.equalities, indices)}
    with suppress(ModelError), recorded_warnings(silent=True):
        _add_events(general, [(place, read_arrow(line, states)) for place, line in events], formulas, time)
        held = (each for name in general.parameters if "[" in name for each in indices.expanded(name))
        places = (name for each in general.reactions for name in (*each.named_layers, *each.kinds))
        if indices.labels.keys().isdisjoint(places) and defined.difference(parts.parameters).isdisjoint(held):
            return general
    return None


def _check_families(names: Iterable[str], kind: str) -> None:
    seen: dict[str, str] = {}
    for name in names:
        family, labels = members.parts(name)
        if len(members.parts(first := seen.setdefault(family, name))[1]) != len(labels):
            raise ModelError(
                f"the {kind} {family} is written both as {first} and as {name}; give it its indices throughout"
            )


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except PlacedError as cause:
        raise ModelError(str(cause)) from None
    except (ModelError, LimitError) as cause:
        raise type(cause)(f"{place}: {cause}") from None


def _sorted_lines(text: str, source: str) -> _Lines:
    kinds = _Lines([], [], [], [], [], [])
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
            if kind := next((kind for kind, pattern in _KINDS.items() if pattern.match(line)), None):
                getattr(kinds, kind).append((place, line))
            elif _is_title(line) and not any(kinds) and not titles:
                titles.append(f"{place}: {quote(line)} was taken for a title, and skipped")
            elif BEGINNING.match(line):
                kinds.events.append((place, line))
            else:
                raise ModelError(
                    f"cannot read {quote(line)}; a line is a reaction (S + I -> I + I : beta), a default (gamma = 1), "
                    "a definition (q = n(I) / degree), a change of edges (rewire, cut or link), the states "
                    "(states: S, I), an index (index: j in 1..5), or a name for the time (time: t) or the position "
                    "(position: x, y); a comment begins with #"
                )
    if not kinds.events:
        raise ModelError(f"{source}: the model is empty; it needs a reaction, such as I -> S : gamma")
    for title in titles:
        warn(title)
    return kinds


def _is_title(line: str) -> bool:
    """Words, with no sign of being a reaction, a default or the states gone wrong."""
    return bool(re.search(r"[^\W\d_]{3}", line)) and not re.search(r"[:=+<>]|^states?\b", line, re.IGNORECASE)


def _declared_states(line: str, indices: Indices) -> tuple[str, ...]:
    words = filter(None, separated(line.partition(":")[2], r"\s,;"))
    states = tuple(checked_name(state, "state") for word in words for state in indices.expanded(word))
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
    return Time(checked_name(name, "time"))


def _positions(line: str, taken: Collection[str]) -> tuple[str, ...]:
    names = tuple(filter(None, re.split(r"[\s,;]+", line.partition(":")[2])))
    if not 0 < len(names) <= 3 or not all(re.fullmatch(NAME, name) and name != "degree" for name in names):
        raise ModelError("the position needs a name for each of up to three axes, as in 'position: x, y'")
    for name in (each for each in names if names.count(each) > 1 or each in taken):
        raise ModelError(f"{name!r} cannot name an axis, since it names something else too")
    return tuple(checked_name(name, "position") for name in names)


def _rate(text: str, definitions: Definitions) -> tuple[sympy.Expr, list[str]]:
    try:
        rate, names, _ = definitions.read(text)
    except PlacedError:
        raise
    except ModelError as cause:
        raise ModelError(f"in the rate {quote(text.strip())}: {cause}") from None
    if rate.is_number and rate < 0:
        raise ModelError(f"the rate {quote(text.strip())} is negative")
    return rate, names


def _reaction(shape: Reaction, rate: sympy.Expr, line: int) -> Reaction:
    size = shape.size
    if size > 1 and (unnumbered := unnumbered_symbols(rate)):
        raise ModelError(
            f"{unnumbered[0]} alone belongs in a site reaction; here say which site is meant, as in n(X, 1), "
            "degree(2) or sum(X, formula, 1)"
        )
    if (last := max(sites_in(rate), default=0)) >= size:
        raise ModelError(
            f"the rate asks about site {last + 1}, but the reaction has only {size} site{'s' * (size > 1)}"
        )
    return replace(shape, rate=renumbered(rate, {}), line=line)


def _warn_of_position(reaction: Reaction, source: str) -> None:
    before, after = reaction.reactants, reaction.products
    if reaction.size == len(reaction.changing) == 2 and (before[0] == after[1]) != (before[1] == after[0]):
        (first, second), (new_first, new_second) = before, after
        warn(
            f"{source}:{reaction.line}: position matters, so {reaction.arrow} was read as: the {first} site becomes "
            f"{new_first}, and the {second} site becomes {new_second}. If one site should stay as it is, write "
            f"{first} + {second} -> {new_second} + {new_first}"
        )


def _warn_of_mirror_images(reactions: Iterable[Reaction], source: str) -> None:
    """Indices that trade places can make two lines of one reaction."""
    pairs = [each for each in reactions if each.size == 2 and not (each.steps or each.kinds) and each.symmetries == 1]
    seen = {(each.line, each.reactants[::-1], each.products[::-1]) for each in pairs}
    for line, each in {each.line: each for each in pairs if (each.line, each.reactants, each.products) in seen}.items():
        warn(
            f"{source}:{line}: this stands for {each.arrow} and for its mirror image, so that such an edge has both "
            "their rates, and one with like ends has one. For one rate on every edge, multiply by (1 + (a == b)) / 2"
        )


def _defaults(names: list[str], parameters: Collection[str], definitions: Definitions) -> dict[str, sympy.Expr]:
    """Those that one line gives. A line that serves no rate is most likely misspelt."""
    values = {name: definitions.default(name) for name in names if definitions.is_used(name)}
    if not any(value is None or name in parameters for name, value in values.items()):
        raise ModelError(f"no rate has the parameter {quote(names[0])}{suggest(names[0], parameters)}")
    return {name: value for name, value in values.items() if value is not None and name in parameters}


def _warn_of_similar_states(states: Iterable[str], source: str) -> None:
    """Undeclared states that differ only in case are most likely one state, misspelt."""
    seen: dict[str, str] = {}
    for state in states:
        twin = seen.setdefault(unicodedata.normalize("NFKC", state).casefold(), state)
        if twin != state:
            warn(f"{source}: {twin!r} and {state!r} were read as two states; a line 'states: ...' confirms that")
