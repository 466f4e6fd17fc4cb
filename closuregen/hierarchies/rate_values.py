"""What a rate comes to in each neighbourhood, and short names for those values."""

import itertools
import operator
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray
from sympy.functions.elementary.miscellaneous import MinMaxBase

from closuregen.groundwork.errors import LimitError, ModelError
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.limits import SMALLER
from closuregen.hierarchies.neighbourhoods import Reading, Values, sums_in
from closuregen.hierarchies.symbolic.divisions import is_formula
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.quantities import Quantity, Ratio
from closuregen.model import Dependence, EdgeRule, Model, Reaction
from closuregen.model.rates import evaluate, is_linear, substituted
from closuregen.model.symbols import EACH_NEIGHBOUR, NeighbourSum, local_symbols

MAX_RATES = 3_000

#: The values of some counts, and what a site adds to them in each state.
Tally = tuple[int, ...]
Steps = tuple[Tally, ...]


class RateValues:
    """The rates of a model's elementary reactions. Equal values of one reaction share a name."""

    def __init__(self, model: Model, notation: Notation) -> None:
        self._model, self._notation = model, notation
        self._named: dict[tuple[int, sympy.Expr], Quantity] = {}
        self._counts = Counter[int]()
        self._found: dict[tuple[Reaction, int, Reading], sympy.Expr] = {}
        self._term, self._rate = Memo(_term), Memo(_checked)

    def __call__(self, reaction: Reaction, reading: Reading, tally: tuple[int, ...]) -> sympy.Expr:
        """The rate for a reading. `tally` counts the first site's neighbours in each state, where all are known."""
        key = reaction, reaction.origin, reading
        if key not in self._found:
            symbols = (symbol for symbol, local in local_symbols(reaction.rate).items() if local.site != EACH_NEIGHBOUR)
            own = tuple(zip(symbols, map(sympy.S, reading.values), strict=True))
            try:
                sums = tuple(
                    (each, sympy.Add(*(self._term(each, own, theirs) for theirs in terms)))
                    for each, terms in zip(sums_in(reaction.rate), reading.terms, strict=True)
                )
                self._found[key] = self._name(reaction, self._rate(reaction.rate, own + sums), tally)
            except ModelError as cause:
                written = self._model.reactions[reaction.origin]
                raise ModelError(f"{self._model.place(written)}: in {written.arrow}, {cause}") from None
        return self._found[key]

    def _name(self, reaction: Reaction, rate: sympy.Expr, tally: tuple[int, ...]) -> sympy.Expr:
        if Dependence.NEIGHBOURS not in reaction.depends_on or rate.as_coeff_Mul()[1].is_Atom:
            return rate
        if (reaction.origin, rate) not in self._named:
            if len(self._named) == MAX_RATES:
                raise LimitError(f"the rates take more than the limit of {MAX_RATES:,} different values; {SMALLER}")
            self._named[reaction.origin, rate] = self._quantity(reaction, rate, tally)
        return self._named[reaction.origin, rate]

    def _quantity(self, reaction: Reaction, rate: sympy.Expr, tally: tuple[int, ...]) -> Quantity:
        codes, tex, number = self._notation.codes, self._notation.tex, reaction.origin + 1
        if not tally or sum(other.arrow == reaction.arrow for other in self._model.nonlinear_reactions) > 1:
            self._counts[number] += 1
            serial, meaning = self._counts[number], f"the rate of reaction {number} in one kind of neighbourhood"
            return Quantity(f"w{number}_{serial}", f"w^{{({number})}}_{{{serial}}}", meaning, rate)
        before, after = (self._model.states.index(side[0]) for side in (reaction.reactants, reaction.products))
        return Quantity(
            "_".join(["w", codes[before], codes[after], *map(str, tally)]),
            rf"w_{{{tex[before]} \to {tex[after]}}}({','.join(map(str, tally))})",
            f"the rate of {reaction.arrow} with these numbers of neighbours in each state",
            definition=rate,
        )


def _term(total: NeighbourSum, own: tuple[tuple[sympy.Expr, sympy.Expr], ...], theirs: Values) -> sympy.Expr:
    """One neighbour's term. A linear one is expanded, so that sums which are equal come out alike."""
    symbols = (symbol for symbol, local in local_symbols(total.term).items() if local.site == EACH_NEIGHBOUR)
    value = substituted(total.term, dict(own) | dict(zip(symbols, map(sympy.S, theirs), strict=True)))
    return sympy.expand_mul(value) if is_linear(total.term, EACH_NEIGHBOUR) and sympy.count_ops(value) < 30 else value


def live_readings(
    model: Model, origin: int, rate: sympy.Expr, symbols: Sequence[sympy.Symbol], first: Tally, steps: Sequence[Steps]
) -> dict[Tally, int]:
    """The values of some counts at which a rate may be other than 0, each with the number of ways to have it.

    They begin at `first`, and each free site adds one of its `steps`.
    """
    ways = Counter([first])
    for own in steps:
        earlier, ways = ways, Counter()
        for (tally, count), step in itertools.product(earlier.items(), own):
            ways[tuple(map(operator.add, tally, step))] += count
    table = sorted(ways)
    found = checked_values(model, model.reactions[origin], rate, symbols, np.array(table))
    return {tally: ways[tally] for tally, value in zip(table, found, strict=True) if value != 0}


def checked_values(
    model: Model, event: Reaction | EdgeRule, rate: sympy.Expr, symbols: Sequence[sympy.Symbol], table: NDArray[np.intp]
) -> NDArray[np.float64]:
    """An event's rate where some counts have each row of a table, or NaN where that depends on other symbols too.

    A rate that has no value in some row, or is a negative number there, is refused.
    """
    counts = dict(zip((each.name for each in symbols), table.T, strict=True))
    # What is 0 where every other symbol is NaN, is 0 whatever they are.
    unknown, usual = (
        np.broadcast_to(evaluate(rate, others | counts), len(table))
        for others in (dict.fromkeys(_usual_values(rate), np.nan), _usual_values(rate))
    )
    for row in table[(unknown < -1e-12) | ~np.isfinite(usual)].tolist():
        try:
            _checked(rate, tuple(zip(symbols, map(sympy.S, row), strict=True)))
        except ModelError as cause:
            raise ModelError(f"{model.place(event)}: in {event.arrow}, {cause}") from None
    return unknown


def _usual_values(rate: sympy.Expr) -> dict[str, float]:
    """A value for each symbol of a rate, at which none is singular by chance."""
    return {
        name: 0.3 + 0.4 * (0.618034 * at % 1) for at, name in enumerate(sorted(x.name for x in rate.free_symbols), 1)
    }


def with_columns(rate: sympy.Expr, columns: Mapping[sympy.Symbol, tuple[sympy.Expr, ArrayLike]]) -> sympy.Expr:
    """A rate in which arrays stand for some symbols, whose values are given. A quotient that is 0/0 there becomes 0.

    Within a function or a power, any other quotient by 0 stays infinite, so that exp(-a / n) keeps its limit.
    """
    values = _usual_values(rate) | {symbol.name: own for symbol, (_, own) in columns.items()}

    def has_pole(node: sympy.Expr) -> bool:
        return node.has(*columns) and bool(np.isinf(evaluate(node, values)).any())

    def guard(node: sympy.Expr, is_inner: bool) -> sympy.Expr:
        if not node.has(*columns):
            return node
        if node.is_Atom:
            return columns[node][0]
        singular = list(filter(has_pole, node.args)) if node.is_Mul else []
        if not singular:
            parts = (guard(part, is_inner or is_formula(node)) for part in node.args)
            return node.func(*parts, **{"evaluate": False} if isinstance(node, MinMaxBase) else {})
        others = [factor for factor in node.args if factor not in singular]
        top = sympy.Mul(*(guard(factor, is_inner) for factor in others))
        bottom = sympy.Mul(*(guard(1 / factor, True) for factor in singular))
        if not (is_inner and has_pole(node)):
            return Ratio(top, bottom)
        return top / (bottom + sympy.Heaviside(-abs(top), 1) if sympy.Mul(*others).has(*columns) else bottom)

    return guard(rate, False)


def _checked(rate: sympy.Expr, values: tuple[tuple[sympy.Expr, sympy.Expr], ...]) -> sympy.Expr:
    found = substituted(rate, dict(values))
    if found.is_number and found < 0 and any(local.state for local in local_symbols(rate).values()):
        where = ", ".join(f"{symbol} = {value}" for symbol, value in values if rate.has(symbol))
        raise ModelError(f"the rate is negative where {where}: {found}")
    return found
