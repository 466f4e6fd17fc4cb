"""What a rate may hold besides parameters: counts of neighbours, degrees, sums over neighbours, densities, the time.

No parameter equals any of these. A reaction's sites are numbered from 0 here, and from 1 in a model's text.
"""

import functools
import re
from collections.abc import Mapping, Sequence
from enum import Flag, auto
from typing import NamedTuple

import sympy

from closuregen.groundwork.members import SUBSCRIPT
from closuregen.groundwork.stepwise import Stepwise

#: In place of a site's number: within a `NeighbourSum`, the neighbour that is summed over.
EACH_NEIGHBOUR = -1

DEGREE = sympy.Symbol("degree")
#: A site's coordinate is kept as its degree in a layer that has this mark and then the coordinate's name.
POSITION = "@"

_LOCAL = re.compile(
    rf"(?:n\((?P<state>\w+{SUBSCRIPT})|degree\(|position\((?P<axis>\w+))"
    rf"(?:(?:, )?(?P<site>\d+|\*))?(?:(?:, )?(?P<layer>\w+))?\)|degree"
)


class Dependence(Flag):
    """What a rate may depend on, besides parameters. A constant rate has none of these."""

    DEGREE = auto()
    NEIGHBOURS = auto()
    #: A sum over neighbours, whose terms depend on their own degrees or neighbours.
    SUM = auto()
    TIME = auto()
    DENSITY = auto()
    #: What differs from site to site, and what is the same everywhere.
    LOCAL = DEGREE | NEIGHBOURS | SUM
    GLOBAL = TIME | DENSITY


class Time(sympy.Symbol):
    """The time, under the name that the line `time: t` gives it."""

    __slots__ = ()


class TableInTime(sympy.AtomicExpr):
    """A parameter's table, as one leaf of a formula however long it is."""

    __slots__ = ("name", "table")
    name: str
    table: Stepwise
    is_commutative = True

    def __new__(cls, name: str, table: Stepwise) -> "TableInTime":
        self = super().__new__(cls)
        self.name, self.table = name, table
        return self

    def __getnewargs__(self) -> tuple[str, Stepwise]:
        return self.name, self.table

    def _hashable_content(self) -> tuple[object, ...]:
        return self.name, self.table.times.tobytes(), self.table.values.tobytes()

    def _sympystr(self, printer: sympy.StrPrinter) -> str:
        return self.name


class Lookup(sympy.Function):
    """`Lookup(time, table)` is the value of a `TableInTime`. Only the simulator's rates hold it."""

    @property
    def table(self) -> Stepwise:
        return self.args[1].table

    def _eval_is_nonnegative(self) -> bool | None:
        return bool(self.table.values.min() >= 0) or None

    def _sympystr(self, printer: sympy.StrPrinter) -> str:
        return printer._print(self.args[1])


class NeighbourSum(sympy.Function):
    """`NeighbourSum(neighbours(X, site), term)` sums a term over the neighbours that the first argument counts.

    The term holds that neighbour's own counts and degree as those of the site `EACH_NEIGHBOUR`.
    """

    @classmethod
    def eval(cls, count: sympy.Expr, term: sympy.Expr) -> sympy.Expr | None:
        return None if EACH_NEIGHBOUR in sites_in(term) else count * term

    @property
    def over(self) -> "Local":
        """The state of the neighbours, and the site whose neighbours they are."""
        return local_symbols(self.args[0])[self.args[0]]

    @property
    def term(self) -> sympy.Expr:
        return self.args[1]

    @property
    def name(self) -> str:
        """Its key among the values for `evaluate`."""
        return str(self)

    def _sympystr(self, printer: sympy.StrPrinter) -> str:
        state, site, layer = self.over
        term = printer._print(renumbered(self.term, {EACH_NEIGHBOUR: 0}, spell_first=True))
        label = str(site + 1) if site or _is_spelt(self.args[0]) else ""
        return f"sum({', '.join(filter(None, [state, term, label, layer]))})"


class Local(NamedTuple):
    """What a symbol says of one site: its number of neighbours in a state or, with no state, its degree.

    With a `layer`, only the neighbours across bonds of that layer count.
    """

    state: str | None
    site: int
    layer: str = ""

    @property
    def axis(self) -> str:
        """The name of the coordinate, if it is one."""
        return self.layer.removeprefix(POSITION) if self.layer.startswith(POSITION) else ""

    def symbol(self, spell_first: bool = False) -> sympy.Symbol:
        """`n(X)` and `degree` are those of the first site, unless it is spelt out."""
        label = "*" if self.site == EACH_NEIGHBOUR else str(self.site + 1) if self.site or spell_first else ""
        if self.axis:
            return sympy.Symbol(f"position({', '.join(filter(None, [self.axis, label]))})")
        arguments = ", ".join(filter(None, [self.state, label, self.layer]))
        return sympy.Symbol(f"{'n' if self.state else 'degree'}({arguments})") if arguments else DEGREE


def neighbours(state: str, site: int = 0, layer: str = "") -> sympy.Symbol:
    """The symbol `n(X)`: how many of a site's neighbours are in `state`."""
    return Local(state, site, layer).symbol()


def degree_of(site: int) -> sympy.Symbol:
    """The symbol for the degree of one of a reaction's sites."""
    return Local(None, site).symbol()


def density(state: str) -> sympy.Symbol:
    """The symbol `density(X)`: the share of all sites that are in `state`."""
    return sympy.Symbol(f"density({state})")


@functools.lru_cache(maxsize=4096)
def local_symbols(rate: sympy.Expr) -> Mapping[sympy.Symbol, Local]:
    """The counts and degrees in a rate, with those inside its sums, in the order of their names."""
    found = {}
    for symbol in sorted(rate.free_symbols, key=str):
        if type(symbol) is sympy.Symbol and (match := _LOCAL.fullmatch(symbol.name)):
            site = EACH_NEIGHBOUR if match["site"] == "*" else int(match["site"] or 1) - 1
            found[symbol] = Local(
                match["state"], site, POSITION + match["axis"] if match["axis"] else match["layer"] or ""
            )
    return found


def sites_in(rate: sympy.Expr) -> set[int]:
    """The sites whose counts or degrees a rate holds."""
    return {local.site for local in local_symbols(rate).values()}


def renumbered(rate: sympy.Expr, numbers: Mapping[int, int], spell_first: bool = False) -> sympy.Expr:
    """A rate whose sites have other numbers. With `spell_first`, the first site's `n(X)` becomes `n(X, 1)`."""
    return rate.xreplace(
        {
            symbol: Local(state, numbers.get(site, site), layer).symbol(spell_first and site != EACH_NEIGHBOUR)
            for symbol, (state, site, layer) in local_symbols(rate).items()
        }
    )


def unnumbered_symbols(rate: sympy.Expr) -> list[sympy.Symbol]:
    """The counts and degrees that are written without a site."""
    return [symbol for symbol in local_symbols(rate) if not _is_spelt(symbol)]


def counted_states(rate: sympy.Expr, states: Sequence[str], site: int = 0) -> list[str]:
    """The states that a rate counts, or sums over, among the neighbours of one site."""
    counted = {local.state for local in local_symbols(rate).values() if local.site == site}
    return [state for state in states if state in counted]


def mentioned_states(rate: sympy.Expr, states: Sequence[str]) -> list[str]:
    """The states on which a rate depends in any way: by a count at any site, by a sum, or by their density."""
    held = {local.state for local in local_symbols(rate).values()} | set(densities_in(rate).values())
    return [state for state in states if state in held]


@functools.lru_cache(maxsize=4096)
def densities_in(rate: sympy.Expr) -> Mapping[sympy.Symbol, str]:
    """The densities in a rate, each with its state."""
    names = {symbol: symbol.name for symbol in sorted(rate.free_symbols, key=str)}
    return {symbol: name[len("density(") : -1] for symbol, name in names.items() if name.startswith("density(")}


def in_layer(rate: sympy.Expr, layer: str) -> sympy.Expr:
    """A rate in which each count and degree that names no layer has this one."""
    unnamed = {symbol: local for symbol, local in local_symbols(rate).items() if not local.layer}
    return rate.xreplace({symbol: local._replace(layer=layer).symbol() for symbol, local in unnamed.items()})


def dependence(rate: sympy.Expr) -> Dependence:
    """What a rate, or one of its symbols, depends on. For a parameter that is nothing, which counts as false."""
    found = Dependence(0)
    for state, site, _ in local_symbols(rate).values():
        if site == EACH_NEIGHBOUR:
            found |= Dependence.SUM
        else:
            found |= Dependence.DEGREE if state is None else Dependence.NEIGHBOURS
    for symbol in rate.free_symbols:
        if isinstance(symbol, Time):
            found |= Dependence.TIME
        elif symbol.name.startswith("density("):
            found |= Dependence.DENSITY
    return found


def _is_spelt(symbol: sympy.Symbol) -> bool:
    return bool((match := _LOCAL.fullmatch(symbol.name)) and match["site"])
