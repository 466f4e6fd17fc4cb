"""Every way in which the configuration of some sites can change. All exact equations on a fixed graph follow from it.

A move m takes the configuration x of a patch to m(x), where the sites of its reach have the states r. So

    dP(x)/dt = Σ_m weight_m rate_m [P(y, r_m) where m(y) = x,  less  P(x, r_m) where m applies to x].

`moves_of` lists the moves, and `derivative` is this sum. A hierarchy only chooses the patches and says what P(y, r) is:
a pattern's probability, a family by degrees, a star's count, or a sum over a node's neighbours.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from closuregen.graphs import Site
from closuregen.hierarchies.neighbourhoods import Neighbourhoods, within_limit
from closuregen.hierarchies.patches.orbits import Configuration
from closuregen.hierarchies.patches.region import SEVERAL, Patch, Reach, Region
from closuregen.hierarchies.rate_values import RateValues
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.quantities import Flows
from closuregen.model import Dependence, Model, Reaction

#: Sites of the cluster, each with the index of a state.
Assignment = tuple[tuple[int, int], ...]


class Placement(NamedTuple):
    """Where an elementary reaction lies, and how many placements this stands for."""

    reaction: Reaction
    placed: tuple[Site, ...]
    weight: sympy.Expr


@dataclass(frozen=True)
class Move:
    """A transition from `before` to `after` at the rate `weight * rate`, given the outside states in `reach`."""

    rate: sympy.Expr
    weight: sympy.Expr
    before: Assignment
    after: Assignment
    placement: Placement
    reach: Reach | None = None

    @property
    def reaction(self) -> Reaction:
        """The elementary reaction, whose first site changes."""
        return self.placement.reaction

    @property
    def origin(self) -> int:
        """The index of the model's reaction that it is a part of."""
        return self.reaction.origin

    def flows(self, configuration: Configuration) -> Iterator[tuple[int, Configuration]]:
        """The sign and the source of each flow that this move takes out of a configuration, or into it."""
        if all(configuration[site] == state for site, state in self.before):
            yield -1, configuration
        elif all(configuration[site] == state for site, state in dict(self.before + self.after).items()):
            source = list(configuration)
            for site, state in self.before:
                source[site] = state
            yield 1, tuple(source)


def moves_of(model: Model, patch: Patch) -> list[Move]:
    """A move for each placement of a reaction that changes the patch. Its rate still holds any `n(X)` and `degree`.

    >>> from closuregen.hierarchies.patches.tree_regions import PairRegion
    >>> moves = moves_of(Model.builtin("si"), PairRegion(sympy.Symbol("k")))
    >>> [(move.weight, move.before, move.after) for move in moves[:2]]
    [(1, ((0, 0), (1, 1)), ((0, 1),)), (k - 1, ((0, 0),), ((0, 1),))]
    """
    return _placed(model, patch, _placements(model, patch, dict.fromkeys(range(len(patch.sites)), 1)))


def representative_moves(model: Model, region: Region) -> list[Move]:
    """Moves that stand for their images under the symmetries, and so must act on every configuration of a class."""
    sites = range(len(region.sites))
    orbits = Counter(region.orbits.least([other != site for other in sites]).index(site) for site in sites)
    classes: dict[Hashable, Placement] = {}
    for each in _placements(model, region, orbits):
        key = each.reaction.origin, region.placement_class(each.reaction, each.placed)
        classes[key] = classes[key]._replace(weight=classes[key].weight + each.weight) if key in classes else each
    return _placed(model, region, classes.values())


def by_neighbourhood(model: Model, patch: Patch, moves: Iterable[Move]) -> list[Move]:
    """Each move split by the states of the sites that its rate counts, so that no rate holds `n(X)` or `degree`."""
    # All are listed before any rate is found, which takes far longer, so that too many are refused at once.
    around = ((move, Neighbourhoods(move.reaction, move.placement.placed, patch, model.states)) for move in moves)
    events = within_limit((*both, filling) for both in around for filling in both[1])
    rates, split = RateValues(model, Notation(model.states)), []
    for move, neighbourhoods, (pattern, count) in events:
        reaction, placed, weight = move.placement
        if not reaction.depends_on & Dependence.LOCAL:
            split.append(move)
            continue
        held = Counter(state for address, state in pattern.items() if address != placed[0])
        is_tallied = not (reaction.counts_far or reaction.counts_layers or reaction.kinds)
        tally = tuple(held[state] for state in range(len(model.states))) if is_tallied else ()
        if (rate := rates(reaction, neighbourhoods.reading(pattern), tally)) != 0:
            split.append(_move(model, patch, move.placement, pattern, rate, weight * count))
    return split


def derivative(
    moves: Iterable[Move], configuration: Configuration, probability: Callable[[Move, Configuration], sympy.Expr]
) -> sympy.Expr:
    """dP(configuration)/dt, where `probability(move, source)` is that of a source together with the move's reach."""
    flows = Flows()
    for move in moves:
        for sign, source in move.flows(configuration):
            flows.add(move.rate, sign * move.weight, probability(move, source))
    return flows.total()


def site_fluxes(model: Model, moves: Iterable[Move], term: Callable[[Move], sympy.Expr]) -> list[sympy.Expr]:
    """Each reaction's flux, from the moves of a single site. `term` gives the mean rate of one."""
    fluxes = [sympy.S.Zero for _ in model.reactions]
    for move in moves:
        fluxes[move.origin] += term(move) / len(move.reaction.changing)
    return fluxes


def _placements(model: Model, patch: Patch, sites: dict[int, int]) -> Iterator[Placement]:
    """Those whose first site is one of `sites`, each of which stands for so many.

    An event that changes several sites of the cluster is listed at the first. It is shared among them where the choice
    would matter: if some are left out, or if a triangle is laid on a tree.
    """
    numbers = patch.numbers
    for (site, count), reaction in itertools.product(sites.items(), model.elementary_reactions):
        for placed, weight in patch.placements(reaction, site):
            changed = [numbers[placed[i]] for i in reaction.changing if placed[i] in numbers]
            if len(sites) < len(numbers) or (reaction.is_triangle and patch.cuts_loops):
                yield Placement(reaction, placed, weight * count / len(changed))
            elif site == min(changed):
                yield Placement(reaction, placed, weight)


def _placed(model: Model, patch: Patch, placements: Iterable[Placement]) -> list[Move]:
    moves = []
    for placement in within_limit(placements):
        reaction, placed, weight = placement
        pattern = dict(zip(placed, map(model.states.index, reaction.reactants), strict=True))
        moves.append(_move(model, patch, placement, pattern, reaction.rate, weight))
    return moves


def _move(
    model: Model, patch: Patch, placement: Placement, pattern: Mapping[Site, int], rate: sympy.Expr, weight: sympy.Expr
) -> Move:
    """The move of a placement, where some sites in and around the patch have the states in `pattern`."""
    (reaction, placed, _), numbers = placement, patch.numbers
    after = [(placed[i], model.states.index(reaction.products[i])) for i in reaction.changing]
    changed = tuple((numbers[address], state) for address, state in after if address in numbers)
    inside = tuple((numbers[address], state) for address, state in pattern.items() if address in numbers)
    outside = {address: state for address, state in pattern.items() if address not in numbers}
    closing = placed[1:] if reaction.is_triangle and patch.cuts_loops else ()
    # Around a placement inside the cluster, opposing reactions must get one closure, whichever site each changes.
    is_shared = len(changed) > 1 or (reaction.size > 1 and numbers.keys() >= set(placed))
    site = SEVERAL if is_shared else changed[0][0]
    reach = Reach(tuple(outside), site, tuple(outside.values()), closing) if outside else None
    return Move(rate, weight, inside, changed, placement, reach)
