"""A model with rewire, cut or link, as the arrays that the engine for changing graphs reads.

Each way to apply a rule is laid out as a reaction on the same sites would be, so the general engine's formulas,
placements and windows serve for both.
"""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray

from closuregen.model import Dependence, Model, Reaction
from closuregen.model.edge_rules import EdgeRule
from closuregen.model.symbols import EACH_NEIGHBOUR, NeighbourSum, density, sites_in
from closuregen.simulation.general_rules import Records, Rules, RulesBuilder, depths, record_of
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.rules import MAX_RATE, checked_rate

#: In place of a new neighbour's state.
ANY = -2

#: A term of `Rules`, and the model's event that it belongs to. It is *near* if its anchor's own counts give its weight:
#: then it applies once or, if it has a `partner`, once for each neighbour in that state. `joins` is the state of the
#: new neighbour. `constant` is the weight, or NaN if it varies. `is_exact` says that the weight is the whole rate.
LINE = np.dtype([*record_of("term event is_near partner cuts joins is_exact").descr, ("constant", float)], align=True)


class Lines(NamedTuple):
    """The terms by factor and by the state of their anchor, and whom an event concerns."""

    lines: Records
    first: NDArray[np.int64]  # by factor and state: where its lines start, and at the next state end
    gain: NDArray[np.float64]  # by factor, state and neighbour's state: the weight that it adds; NaN if that varies
    radius: int  # how far from an anchor a change in a node's edges can matter


class ChangingModel(NamedTuple):
    """The arrays, with what is needed to word an error."""

    model: Model
    rules: Rules
    lines: Lines
    input_names: list[str]
    origins: list[
        tuple[Reaction | EdgeRule, float]
    ]  # by reaction of `rules`: its line, and the ways that share its rate


class _Part(NamedTuple):
    """A reaction, or one choice of a rule in the form of a reaction whose products mean nothing."""

    event: int
    reaction: Reaction
    ways: float
    cuts: bool = False
    joins: int = NONE

    @property
    def read_sites(self) -> set[int]:
        return sites_in(self.reaction.rate) - {EACH_NEIGHBOUR}


@functools.lru_cache(maxsize=16)
def changing_model(model: Model, values: tuple[tuple[str, float], ...]) -> ChangingModel:
    """The arrays. Runs on different graphs share them."""
    for event in model.events:
        if not event.depends_on:
            checked_rate(model, event, dict(values))
    builder = _Builder(model, dict(values))
    rules = builder.rules([part.reaction for part in builder.parts])
    origins = [(model.events[part.event], part.ways) for part in builder.parts]
    return ChangingModel(model, rules, _lines(model, rules, builder.parts), builder.names, origins)


class _Builder(RulesBuilder):
    def __init__(self, model: Model, values: Mapping[str, float]) -> None:
        super().__init__(model, values, None)
        self.parts = list(_parts(model))
        self.columns = {state: code for code, state in enumerate(model.states)}
        self._known: dict[sympy.Expr, int] = {}

    def _centre(self, number: int, reaction: Reaction) -> int:
        """A rule belongs to the node that acts, and an edge's reaction to the end that it reads, or else changes."""
        part = self.parts[number]
        if isinstance(self.model.events[part.event], EdgeRule):
            return 0
        if reaction.size == 2 and len(part.read_sites) < 2:
            return min(part.read_sites or reaction.changing)
        return super()._centre(number, reaction)

    def _formula(self, rate: sympy.Expr, reaction: Reaction) -> int:
        """A rule's choices share one formula: only thinning, which is not used here, would tell them apart."""
        if rate not in self._known:
            self._known[rate] = super()._formula(rate, reaction)
        return self._known[rate]


def _parts(model: Model) -> Iterator[_Part]:
    states = model.states
    for number, event in enumerate(model.events):
        if isinstance(event, Reaction):
            yield _Part(number, event, event.symmetries)
            continue
        joins = NONE if not event.joins else states.index(event.new) if event.new else ANY
        for own, old, share in event.choices(states):
            sites = (own, old) if old else (own,)
            rate = event.rate * sympy.Rational(share) * (2 if own == old else 1)  # which the symmetries halve again
            if event.new and event.new not in sites:
                # As a factor, this stops and starts the rule at all nodes at once when the last partner goes.
                rate *= sympy.Heaviside(density(event.new), 0)
            reaction = Reaction(sites, (states[states.index(own) - 1], *sites[1:]), rate)
            yield _Part(number, reaction, float(1 / share), event.cuts, joins)


def _lines(model: Model, rules: Rules, parts: list[_Part]) -> Lines:
    states, listed, radius = len(model.states), [], 0
    gain = np.zeros((len(rules.factors), states, states))
    for number, (way, formula, factor) in enumerate(rules.terms.tolist()):
        origin, _, anchor, state, size, first, _ = rules.ways[way].tolist()
        part = parts[origin]
        is_near = size <= 2 and part.read_sites <= {anchor}
        partner = rules.links[first + 1]["before"] if is_near and size == 2 else NONE
        start, _, inputs, stop, *_ = rules.formulas[formula].tolist()
        constant = rules.code[start, 1] if inputs == stop and is_near else math.nan
        constant = constant if 0 <= constant <= MAX_RATE else math.nan
        is_exact = not part.reaction.depends_on & Dependence.GLOBAL
        line = number, part.event, is_near, partner, part.cuts, part.joins, is_exact, constant
        listed.append((factor * states + state, line))
        if math.isnan(constant):
            gain[factor, state] = math.nan
        elif partner != NONE:
            gain[factor, state, partner] += constant
        radius = max(radius, _radius(part, anchor))
    listed.sort(key=lambda entry: entry[0])
    starts = np.arange(len(rules.factors))[:, None] * states + np.arange(states + 1)
    first = np.searchsorted([key for key, _ in listed], starts)
    return Lines(np.array([line for _, line in listed], LINE), first, gain + (math.nan if radius else 0), radius)


def _radius(part: _Part, anchor: int) -> int:
    """The most steps from the anchor to a node whose list of neighbours a reaction reads."""
    reaction, depth = part.reaction, depths(part.reaction, anchor)
    bonds = (min(depth[a], depth[b]) for a, b in reaction.bonds)
    sums = (depth[total.over.site] + 1 for total in reaction.rate.atoms(NeighbourSum))
    return max([*bonds, *sums, *(depth[site] for site in part.read_sites)], default=0)
