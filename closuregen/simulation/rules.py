"""A model as rules, the one form in which the engines and the master equation take it.

A *placement* of a rule puts its sites on different nodes, each in the state that the rule asks for, with every bond on
an edge of its `EdgeSet`. It fires at the rule's `share` of its `rate`, times the weights of those edges.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy

from closuregen.model import Model, Reaction
from closuregen.model.edge_rules import EdgeRule
from closuregen.model.symbols import NeighbourSum, Time, densities_in, local_symbols
from closuregen.simulation.topology import ALL_EDGES, EITHER, INCOMING, OUTGOING, EdgeSet

#: In place of a number: there is none; or, for a state, any will do.
NONE, ANY = -1, -2

#: The quantities that a rate can read.
COUNT, SUM, TIME, DENSITY = range(4)


class Input(NamedTuple):
    """What a symbol of a rate stands for. A degree is the count of the neighbours in `ANY` state."""

    quantity: int
    state: int = NONE
    site: int = 0
    edges: EdgeSet = ALL_EDGES


class Bond(NamedTuple):
    """The site `second` is among those neighbours of the site `first` that `edges` leads to."""

    first: int
    second: int
    edges: EdgeSet


@dataclass(frozen=True, eq=False)
class Rule:
    """Sites change from the states `before` to those `after`, by their numbers in the model.

    Attributes
    ----------
    event
        The place in `Model.events` of the line that it comes from.
    inputs
        For each symbol and sum in the rate that is no parameter, what it stands for.
    cuts
        Whether the edge between its two sites is removed.
    joins
        The state of a new neighbour for its first site, or `NONE`. The rule needs one to be left.
    """

    event: int
    before: tuple[int, ...]
    after: tuple[int, ...]
    bonds: tuple[Bond, ...]
    rate: sympy.Expr
    share: float
    inputs: Mapping[sympy.Expr, Input]
    cuts: bool = False
    joins: int = NONE

    @property
    def size(self) -> int:
        """The number of sites."""
        return len(self.before)

    @property
    def changing(self) -> list[int]:
        """The sites whose state changes."""
        return [site for site in range(self.size) if self.before[site] != self.after[site]]

    @property
    def is_local(self) -> bool:
        """Whether it is a site's change by its own neighbours, or an edge's at a constant rate, on all edges alike."""
        if self.size == 1:
            return self.joins == NONE and all(
                x.quantity == COUNT and x.edges == ALL_EDGES for x in self.inputs.values()
            )
        return self.bonds == (Bond(0, 1, ALL_EDGES),) and not (self.inputs or self.cuts)

    def around(self, site: int) -> list[tuple[int, EdgeSet]]:
        """The sites that are bonded to one, each with the edges that lead there."""
        forward = [(bond.second, bond.edges) for bond in self.bonds if bond.first == site]
        return forward + [(bond.first, bond.edges.reverse) for bond in self.bonds if bond.second == site]

    def read_by(self, formula: sympy.Expr) -> list[sympy.Expr]:
        """The inputs of a part of the rate, in the order of their names. A sum is one, whatever it holds."""
        if formula in self.inputs:
            return [formula]
        return sorted({leaf for part in formula.args for leaf in self.read_by(part)}, key=str)

    @functools.cached_property
    def linear_terms(self) -> dict[sympy.Expr, sympy.Expr] | None:
        """If the rate has the form a + b n(X) + c n(Y) + ..., the coefficient of 1 and of each count."""
        if any(source.quantity == SUM for source in self.inputs.values()):
            return None
        counts = {symbol for symbol, source in self.inputs.items() if source.quantity == COUNT and source.state != ANY}
        return _linear_terms(self.rate, counts)


@functools.lru_cache(maxsize=16)
def rules_of(model: Model, is_directed: bool = False) -> tuple[Rule, ...]:
    """A rule for each reaction, and for each way to apply a line `rewire`, `cut` or `link`.

    In a directed network an edge from u to v lets u change v, and counts are of the incoming edges.

    >>> [rule] = rules_of(Model.parse("A + A -> B + B : 3"))
    >>> rule.before, rule.after, rule.rate * rule.share  # an edge has two placements
    ((0, 0), (1, 1), 1.5...)
    """
    found: list[Rule] = []
    for number, event in enumerate(model.events):
        inputs = dict(_inputs(event.rate, model, INCOMING if is_directed else EITHER))
        if isinstance(event, EdgeRule):
            found += _edge_rules(number, event, model, inputs)
        else:
            found.append(_reaction_rule(number, event, model, inputs, is_directed))
    return tuple(found)


def split_by_neighbour(rule: Rule, values: Mapping[str, float]) -> list[Rule]:
    """A site's rate a + b n(X) as the rate a by itself and the rate b on each edge to an X, which needs no counts.

    A rule is left whole if a term could be negative while their sum is not.
    """
    if rule.size > 1 or rule.joins != NONE or not (terms := rule.linear_terms) or list(terms) == [1]:
        return [rule]
    known = {sympy.Symbol(name): value for name, value in values.items()}
    known |= {symbol: sympy.Dummy(positive=True) for symbol in rule.inputs}
    if len(terms) > 1 and not all(sympy.S(rate.subs(known)).is_nonnegative for rate in terms.values()):
        return [rule]
    parts = []
    for count, rate in terms.items():
        part = replace(rule, rate=rate, inputs={leaf: rule.inputs[leaf] for leaf in rule.read_by(rate)})
        if source := rule.inputs.get(count):
            before, after = (*rule.before, source.state), (*rule.after, source.state)
            part = replace(part, before=before, after=after, bonds=(Bond(0, 1, source.edges),))
        parts.append(part)
    return parts


def _reaction_rule(number: int, reaction: Reaction, model: Model, inputs: dict, is_directed: bool) -> Rule:
    before, after = (tuple(map(model.states.index, side)) for side in (reaction.reactants, reaction.products))
    side = EITHER if not is_directed else OUTGOING if 1 in reaction.changing else INCOMING
    layers, steps = reaction.layers or [""] * len(reaction.bonds), reaction.steps or [()] * len(reaction.bonds)
    labelled = zip(reaction.bonds, layers, steps, strict=True)
    bonds = tuple(Bond(*sites, EdgeSet(layer, step, side)) for sites, layer, step in labelled)
    kinds = {
        sympy.Symbol(f"site {site + 1} on {kind}"): Input(COUNT, ANY, site, EdgeSet(kind=kind))
        for site, kind in enumerate(reaction.kinds)
        if kind
    }
    rate, share = sympy.Mul(reaction.rate, *kinds), 1 if is_directed else 1 / reaction.symmetries
    return Rule(number, before, after, bonds, rate, share, inputs | kinds)


def _edge_rules(number: int, line: EdgeRule, model: Model, inputs: dict) -> Iterator[Rule]:
    joins = NONE if not line.joins else model.states.index(line.new) if line.new else ANY
    for own, old, share in line.choices(model.states):
        states = tuple(model.states.index(state) for state in (own, old) if state)
        bonds = (Bond(0, 1, ALL_EDGES),) if old else ()
        yield Rule(number, states, states, bonds, line.rate, float(share), inputs, line.cuts, joins)


def _inputs(rate: sympy.Expr, model: Model, side: int) -> Iterator[tuple[sympy.Expr, Input]]:
    counts = [(symbol, COUNT, local) for symbol, local in local_symbols(rate).items()]
    for symbol, kind, local in counts + [(total, SUM, total.over) for total in rate.atoms(NeighbourSum)]:
        state = model.states.index(local.state) if local.state else ANY
        edges = EdgeSet(axis=model.positions.index(local.axis)) if local.axis else EdgeSet(local.layer, side=side)
        yield symbol, Input(kind, state, local.site, edges)
    for symbol, name in densities_in(rate).items():
        yield symbol, Input(DENSITY, model.states.index(name))
    for time in rate.atoms(Time):
        yield time, Input(TIME)


def _linear_terms(rate: sympy.Expr, counts: set[sympy.Expr]) -> dict[sympy.Expr, sympy.Expr] | None:
    """It is judged by the rate's form: nothing is expanded."""
    if rate in counts:
        return {rate: sympy.S.One}
    varying = [part for part in rate.args if part.free_symbols & counts]
    if not varying:
        return {sympy.S.One: rate}
    if not (rate.is_Add or (rate.is_Mul and len(varying) == 1)):
        return None
    factor = sympy.Mul(*(part for part in rate.args if rate.is_Mul and part not in varying))
    terms: dict[sympy.Expr, sympy.Expr] = defaultdict(int)
    for part in rate.args if rate.is_Add else varying:
        if (found := _linear_terms(part, counts)) is None:
            return None
        for count, coefficient in found.items():
            terms[count] += factor * coefficient
    return dict(terms)
