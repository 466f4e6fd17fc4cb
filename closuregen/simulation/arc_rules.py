"""A model on a network with weights or direction, as the arrays that the weighted engine reads.

Each reaction belongs to one of its sites, the anchor. On an edge, its rate there is a formula times a *tally*: the
weight of the anchor's arcs whose other end is in the partner's state. `n(X)` is a tally too. Only a formula that reads
both ends is *far*, and is summed arc by arc.
"""

from collections.abc import Mapping
from typing import NamedTuple, NoReturn

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from closuregen.groundwork.errors import NumericalError
from closuregen.model import Dependence, Model, Reaction, evaluate
from closuregen.model.symbols import Time, density, dependence, local_symbols, sites_in
from closuregen.simulation.arcs import MAX_WEIGHT, Arcs, Array, exact_pieces
from closuregen.simulation.factors import terms_of
from closuregen.simulation.general_rules import COUNT, DEGREE, DENSITY, TIME, Records, record_of
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.programs import program
from closuregen.simulation.rules import checked_rate

#: A node's two lists of arcs. Without direction they are the same, and only the first is held.
INCOMING, OUTGOING = range(2)
#: In place of a factor's number: the true rates.
TRUE = -1

#: Its program is `code[start:end]`, and it reads `inputs[first:stop]`.
FORMULA = record_of("start end first stop is_global")
#: `source` is a tally for a count, and a state for a density.
INPUT = record_of("kind at_partner source")
#: Neighbours in `state` on a `side`, by the weights in row `scale`.
TALLY = record_of("side state scale")
#: A reaction's true rate, or the weight that goes with one of its factors. A site reaction has no tally.
TERM = record_of("reaction formula tally is_far after partner_after")


class ArcRules(NamedTuple):
    """A node's arcs on one side are those from `rows[side * nodes + node]` up to the next entry."""

    rows: NDArray[np.int64]
    ends: NDArray[np.uint32]
    weights: Array  # by scale and arc; the scale 0 is the network's own
    pieces: Array  # by scale, arc and piece, as from `exact_pieces`
    degrees: Array
    code: Array
    formulas: Records  # the factors come first
    inputs: Records
    tallies: Records
    terms: Records
    first: NDArray[np.int64]  # by factor, or TRUE, and state: where its terms start, and at the next state end
    reads: NDArray[np.uint8]  # by tally and state: whether a node in that state reads it; 2 if its partners do


class ArcModel:
    """The arrays, with what is needed to word an error."""

    def __init__(self, model: Model, values: Mapping[str, float], arcs: Arcs) -> None:
        self.model, self.values, self.arcs = model, values, arcs
        self._code: list[tuple[int, float]] = []
        self._formulas: list[tuple[int, ...]] = []
        self._inputs: list[tuple[int, ...]] = []
        self._tallies: dict[tuple[int, int, int], int] = {}
        self._scales = [arcs.weights]
        self._reads: list[tuple[int, int, int]] = []
        rates = [self._scaled(reaction) for reaction in model.reactions]
        split = [terms_of(rate) for rate, _ in rates]
        factors = list(dict.fromkeys(factor for terms in split for factor in terms))
        for factor in factors:
            self._formula(factor, model.reactions[0], 0)
        listed: list[tuple[int, int, tuple[int, ...]]] = []
        for number, (reaction, (rate, scale), terms) in enumerate(zip(model.reactions, rates, split, strict=True)):
            anchor, state, rest = self._anchored(reaction, rate, scale)
            parts = [(len(factors), rate), *((factors.index(factor), weight) for factor, weight in terms.items())]
            listed += [(row, state, (number, self._formula(part, reaction, anchor), *rest)) for row, part in parts]
        listed.sort()
        self.has_time = any(Dependence.TIME in reaction.depends_on for reaction in model.reactions)
        self.weights_are_global = any(dependence(w) & Dependence.GLOBAL for terms in split for w in terms.values())
        self.rules = self._arrays(listed, len(factors))

    def refuse(self, term: int, node: int, state: NDArray[np.uint8], time: float) -> NoReturn:
        """Name the rate that the engine could not use at a node."""
        if term == len(self.rules.terms):
            raise NumericalError(f"the rates have no finite bound at the time {time:g}")
        model, arcs = self.model, self.arcs
        reaction = model.reactions[self.rules.terms[term]["reaction"]]
        placed = np.array([[node]])
        if reaction.size == 2:
            placed = np.array(self._ends(reaction))
            fits = state[placed] == np.array([[model.states.index(each)] for each in reaction.reactants])
            placed = placed[:, fits.all(axis=0) & (placed == node).any(axis=0)]
        values: dict[str, ArrayLike] = {**self.values, **({model.time.name: time} if model.time else {})}
        values |= {density(name).name: (state == code).mean() for code, name in enumerate(model.states)}
        for symbol, (name, site, _) in local_symbols(reaction.rate).items():
            sums = arcs.degrees if name is None else arcs.incoming(state == model.states.index(name))
            values[symbol.name] = sums[placed[site]]
        checked_rate(model, reaction, values, arcs.steadied(reaction.rate))
        raise NumericalError(f"{model.place(reaction)}: the rate of '{reaction.arrow}' is negative or too large")

    def _ends(self, reaction: Reaction) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The node of each of a reaction's two sites, by arc."""
        arcs = self.arcs
        return (arcs.source, arcs.target) if arcs.target_site(reaction) else (arcs.target, arcs.source)

    def _scaled(self, reaction: Reaction) -> tuple[sympy.Expr, int]:
        """A rate without its factors in the degrees alone, which go into a row of weights; and that row."""
        rate = reaction.rate / self.arcs.ways(reaction)
        parts = sympy.Mul.make_args(rate)
        fixed = sympy.Mul(*(part for part in parts if dependence(part) is Dependence.DEGREE))
        if reaction.size == 1 or fixed == 1:
            return rate, 0
        ends = self._ends(reaction)
        degrees = {symbol.name: self.arcs.degrees[ends[site]] for symbol, (_, site, _) in local_symbols(fixed).items()}
        with np.errstate(over="ignore"):
            weights = self.arcs.weights * evaluate(self.arcs.steadied(fixed), {**self.values, **degrees})
        if not ((weights >= 0) & (weights <= MAX_WEIGHT)).all():  # an error only if a run meets it
            return rate, 0
        self._scales.append(weights)
        rest = sympy.Mul(*(part for part in parts if dependence(part) is not Dependence.DEGREE))
        return rest, len(self._scales) - 1

    def _anchored(self, reaction: Reaction, rate: sympy.Expr, scale: int) -> tuple[int, int, tuple[int, ...]]:
        """A reaction's anchor, the state of that, and the fields of its terms from `tally` on."""
        before = [self.model.states.index(state) for state in reaction.reactants]
        after = [self.model.states.index(state) for state in reaction.products]
        if reaction.size == 1:
            return 0, before[0], (NONE, False, after[0], NONE)
        read, target = sites_in(rate), self.arcs.target_site(reaction)
        anchor = min(read) if len(read) == 1 else target
        tally = self._tally(INCOMING if anchor == target else OUTGOING, before[1 - anchor], scale)
        self._reads.append((tally, before[anchor], 1))
        return anchor, before[anchor], (tally, len(read) == 2, after[anchor], after[1 - anchor])

    def _tally(self, side: int, state: int, scale: int) -> int:
        is_mirrored = not self.arcs.is_directed and not scale
        return self._tallies.setdefault((INCOMING if is_mirrored else side, state, scale), len(self._tallies))

    def _formula(self, rate: sympy.Expr, reaction: Reaction, anchor: int) -> int:
        states, first, start = self.model.states, len(self._inputs), len(self._code)
        leaves = sorted(filter(dependence, rate.free_symbols), key=str)
        for leaf in leaves:
            if isinstance(leaf, Time):
                self._inputs.append((TIME, False, NONE))
            elif dependence(leaf) is Dependence.DENSITY:
                self._inputs.append((DENSITY, False, [density(state) for state in states].index(leaf)))
            else:
                state, site, _ = local_symbols(leaf)[leaf]
                tally = NONE if state is None else self._tally(INCOMING, states.index(state), 0)
                self._inputs.append((DEGREE if state is None else COUNT, site != anchor, tally))
                if state is not None:
                    self._reads.append((tally, states.index(reaction.reactants[site]), 1 + (site != anchor)))
        columns = {leaf.name: first + place for place, leaf in enumerate(leaves)}
        self._code += program(self.arcs.steadied(rate), self.values, columns)
        is_global = bool(dependence(rate) & Dependence.GLOBAL)
        self._formulas.append((start, len(self._code), first, len(self._inputs), is_global))
        return len(self._formulas) - 1

    def _arrays(self, listed: list[tuple[int, int, tuple[int, ...]]], factors: int) -> ArcRules:
        arcs, states = self.arcs, len(self.model.states)
        by_target = np.argsort(arcs.target, kind="stable")
        sides = [(arcs.target, arcs.source, by_target)]
        if arcs.is_directed or any(side == OUTGOING or scale for side, _, scale in self._tallies):
            sides.append((arcs.source, arcs.target, np.arange(len(by_target))))
        sizes = np.concatenate([np.bincount(own, minlength=arcs.nodes) for own, _, _ in sides])
        weights = np.array(self._scales).take(np.concatenate([order for _, _, order in sides]), axis=1)
        pieces = exact_pieces(weights.ravel(), sizes.max()).T.reshape(*weights.shape, -1)
        reads = np.zeros((len(self._tallies), states), np.uint8)
        for tally, state, reach in self._reads:
            reads[tally, state] = max(reads[tally, state], reach)
        keys = [row * states + state for row, state, _ in listed]
        first = np.searchsorted(keys, np.arange(factors + 1)[:, None] * states + np.arange(states + 1))
        return ArcRules(
            rows=np.concatenate([[0], sizes.cumsum()]),
            ends=np.concatenate([other[order] for _, other, order in sides]).astype(np.uint32),
            weights=weights,
            pieces=np.ascontiguousarray(pieces),
            degrees=arcs.degrees,
            code=np.array(self._code, dtype=float),
            formulas=np.array(self._formulas, FORMULA),
            inputs=np.array(self._inputs, INPUT),
            tallies=np.array(list(self._tallies), TALLY),
            terms=np.array([term for _, _, term in listed], TERM),
            first=first,
            reads=reads,
        )
