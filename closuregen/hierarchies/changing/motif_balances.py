"""The exact equations for the counts of motifs. They hold on any graph, of any size, whether or not it changes.

An event is a motif too, with what happens to it. A count changes wherever an event overlaps a copy of its motif, before
or after, so each way to overlap the two gives one term. A rate that is a polynomial in n(X) is a sum of larger events.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy

from closuregen.hierarchies.changing.motif_symbols import MotifSymbols
from closuregen.hierarchies.changing.motifs import Edge, Motif, Pick, edges_of
from closuregen.hierarchies.symbolic.quantities import Balance, Flows, flux_symbol
from closuregen.model import EdgeRule, Model, Reaction, neighbours
from closuregen.model.symbols import EACH_NEIGHBOUR, Dependence, degree_of, local_symbols, sites_in

#: The highest power of the counts of neighbours in a rate.
MAX_POWER = 4


class MotifEvent(NamedTuple):
    """Each copy of a motif takes the states `after` at this rate, loses the edge `cut`, and gains that of its pick."""

    motif: Motif
    after: tuple[int, ...]
    cut: frozenset[Edge]
    rate: sympy.Expr


def beyond_motifs(event: Reaction | EdgeRule) -> str | None:
    """What keeps the counts of motifs from telling how often something happens, even if degrees were known."""
    if isinstance(event, Reaction) and (event.steps or event.named_layers or event.kinds):
        return f"{event.arrow} {'has a direction' if event.steps else 'names a layer or a kind of site'}"
    if EACH_NEIGHBOUR in sites_in(event.rate):
        return f"{event.arrow} has a sum over neighbours in its rate"
    counts = [symbol for symbol, local in local_symbols(event.rate).items() if local.state]
    if counts and not event.rate.is_polynomial(*counts):
        return f"the rate of {event.arrow} is no polynomial in n(X)"
    counts += [degree_of(site) for site in sites_in(event.rate) - needed_degrees(event)]
    if counts and _power(event.rate, set(counts)) > MAX_POWER:
        return f"the rate of {event.arrow} has a power of the counts of neighbours above {MAX_POWER}"
    return None


def needed_degrees(event: Reaction | EdgeRule) -> set[int]:
    """The sites whose degree a rate holds otherwise than in a polynomial, where it is a sum of counts."""
    return {site for site in sites_in(event.rate) if not event.rate.is_polynomial(degree_of(site))}


def sites_of(event: Reaction | EdgeRule, states: Sequence[str]) -> list[tuple[Motif, sympy.Rational]]:
    """The motifs on which something happens, without a new neighbour, each with the share of the rate for one copy."""
    if isinstance(event, Reaction):
        motif = Motif(tuple(map(states.index, event.reactants)), edges_of(event.bonds))
        return [(motif, sympy.Rational(1, event.symmetries))]
    edges = edges_of([(0, 1)] * event.cuts)
    return [
        (Motif(tuple(states.index(state) for state in (own, old) if state), edges), sympy.Rational(share))
        for own, old, share in event.choices(states)
    ]


def _power(polynomial: sympy.Expr, symbols: set[sympy.Symbol]) -> int:
    """Its degree by its form, since expanding a high power would take long."""
    if not polynomial.has(*symbols) or polynomial.is_Atom:
        return int(polynomial in symbols)
    if polynomial.is_Pow:
        return _power(polynomial.base, symbols) * int(polynomial.exp)
    return (sum if polynomial.is_Mul else max)(_power(part, symbols) for part in polynomial.args)


class MotifBalances:
    """The equations of a model's motifs.

    Parameters
    ----------
    unit
        A motif's probability is its count over the number of nodes, and over this for each of its edges.
    degree_in
        What stands for the degree of a node in a state, where a rate has `needed_degrees`.
    """

    def __init__(
        self, model: Model, symbol: MotifSymbols, unit: sympy.Expr, degree_in: Callable[[int], sympy.Expr] | None = None
    ) -> None:
        self._model, self._symbol, self._unit, self._degree_in = model, symbol, unit, degree_in
        self._events = [list(self._events_of(event)) for event in model.events]

    def balance(self, motif: Motif) -> Balance:
        """The exact equation of a motif without a pick."""
        flows = Flows()
        for event in (each for events in self._events for each in events):
            for sign in (1, -1):
                for union in _overlaps(motif, event, is_gain=sign > 0):
                    flows.add(
                        event.rate, sign * self._unit ** (len(union.edges) - len(motif.edges)), self._symbol(union)
                    )
        return Balance(self._symbol(motif), flows.total())

    def fluxes(self) -> Iterator[Balance]:
        """Those of the model's `events`."""
        for position, events in enumerate(self._events):
            flows = Flows()
            for event in events:
                flows.add(event.rate, self._unit ** len(event.motif.edges), self._symbol(event.motif))
            yield Balance(flux_symbol(position), flows.total())

    def _events_of(self, written: Reaction | EdgeRule) -> Iterator[MotifEvent]:
        states = self._model.states
        for sites, share in sites_of(written, states):
            for motif, rate in self._expanded(sites, written):
                if isinstance(written, Reaction):
                    after = (*map(states.index, written.products), *motif.states[written.size :])
                    yield MotifEvent(motif, after, frozenset(), share * rate)
                    continue
                pick = Pick(0, len(motif.states), written.new is None)
                picking = [motif.with_node(states.index(new))._replace(pick=pick) for new in written.partners(states)]
                yield from (MotifEvent(each, each.states, sites.edges, share * rate) for each in picking or [motif])

    def _expanded(self, motif: Motif, written: Reaction | EdgeRule) -> Iterator[tuple[Motif, sympy.Expr]]:
        """Motifs that hold this one, with rates that count no neighbours and together come to the written one."""
        states, rate = self._model.states, written.rate
        if not written.depends_on & Dependence.LOCAL:
            yield motif, rate
            return
        needed = needed_degrees(written)
        for site in sorted(sites_in(rate)):
            counted = sum(neighbours(state, site) for state in states)
            rate = rate.xreplace(
                {
                    degree_of(site): self._degree_in(motif.states[site])
                    if self._degree_in and site in needed
                    else counted
                }
            )
        counts = local_symbols(rate)
        for powers, coefficient in sympy.Poly(rate, *counts).terms() if counts else [((), rate)]:
            grown = [motif]
            for (state, site, _), power in zip(counts.values(), powers, strict=True):
                for _ in range(power):
                    grown = [more for each in grown for more in each.with_neighbour(site, states.index(state or ""))]
            yield from ((each, sympy.factor_terms(coefficient)) for each in grown)


def _overlaps(motif: Motif, event: MotifEvent, is_gain: bool) -> Iterator[Motif]:
    """For each way in which an event makes a copy of the motif, or else ends one: the two together, beforehand."""
    own, seen = event.motif, event.after if is_gain else event.motif.states
    made = edges_of([own.pick[:2]] if own.pick else [])
    for shared in _matchings(motif.states, seen):
        apart = [node for node in motif.nodes if node not in shared]
        number = {**shared, **{node: len(own.states) + at for at, node in enumerate(apart)}}
        edges = edges_of((number[a], number[b]) for a, b in motif.edges)
        is_changed = any(own.states[node] != event.after[node] for node in shared.values())
        needed, barred = (made, event.cut) if is_gain else (event.cut, made)
        if (is_changed or edges & needed) and not edges & barred:
            yield Motif(own.states + tuple(motif.states[node] for node in apart), own.edges | edges - made, own.pick)


def _matchings(states: tuple[int, ...], others: tuple[int, ...]) -> list[Mapping[int, int]]:
    """Each way to take some of the first nodes for different ones of the others, in the same states."""
    found: list[Mapping[int, int]] = [{}]
    for node, state in enumerate(states):
        fitting = [other for other, own in enumerate(others) if own == state]
        found += [{**shared, node: other} for shared in found for other in fitting if other not in shared.values()]
    return found
