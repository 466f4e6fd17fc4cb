"""Every way in which a cluster's configuration can change. The exact equations follow from this list."""

import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from closuregen.graphs import Site
from closuregen.hierarchies.neighbourhoods import MAX_MOVES, Neighbourhoods, too_many_moves
from closuregen.hierarchies.orbits import Configuration
from closuregen.hierarchies.rate_values import RateValues
from closuregen.hierarchies.region import SEVERAL, Patch, Reach, Region
from closuregen.hierarchies.symbolic.notation import Notation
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
    def origin(self) -> int:
        """The index of the model's reaction that it is a part of."""
        return self.placement.reaction.origin

    def flows(self, configuration: Configuration) -> Iterator[tuple[int, Configuration]]:
        """The sign and the source of each flow that this move takes out of a configuration, or into it."""
        if all(configuration[site] == state for site, state in self.before):
            yield -1, configuration
        elif all(configuration[site] == state for site, state in dict(self.before + self.after).items()):
            source = list(configuration)
            for site, state in self.before:
                source[site] = state
            yield 1, tuple(source)


def moves_of(model: Model, patch: Patch, notation: Notation) -> list[Move]:
    """The moves of a cluster: by events inside it, and by those that its outside neighbours cause."""
    return _moves(model, patch, notation, placements_of(model, patch, dict.fromkeys(range(len(patch.sites)), 1)))


def site_fluxes(model: Model, moves: Iterable[Move], term: Callable[[Move], sympy.Expr]) -> list[sympy.Expr]:
    """Each reaction's flux, from the moves of a single site. `term` gives the mean rate of one."""
    fluxes = [sympy.S.Zero for _ in model.reactions]
    for move in moves:
        fluxes[move.origin] += term(move) / len(model.reactions[move.origin].changing)
    return fluxes


def representative_moves(model: Model, region: Region, notation: Notation) -> list[Move]:
    """Moves that stand for their images under the symmetries, and so must act on every configuration of a class."""
    sites = range(len(region.sites))
    orbits = Counter(region.orbits.least([other != site for other in sites]).index(site) for site in sites)
    classes: dict[Hashable, Placement] = {}
    for each in placements_of(model, region, orbits):
        key = each.reaction.origin, region.placement_class(each.reaction, each.placed)
        classes[key] = classes[key]._replace(weight=classes[key].weight + each.weight) if key in classes else each
    return _moves(model, region, notation, classes.values())


def placements_of(model: Model, patch: Patch, sites: dict[int, int]) -> Iterator[Placement]:
    """Those whose first site is one of `sites`, each of which stands for so many.

    An event that changes several sites of the cluster is listed at the first. It is shared among them where the choice
    would matter: if some are left out, or if a triangle is laid on a tree.
    """
    numbers = {address: site for site, address in enumerate(patch.sites)}
    for (site, count), reaction in itertools.product(sites.items(), model.elementary_reactions):
        for placed, weight in patch.placements(reaction, site):
            changed = [numbers[placed[i]] for i in reaction.changing if placed[i] in numbers]
            if len(sites) < len(numbers) or (reaction.is_triangle and patch.cuts_loops):
                yield Placement(reaction, placed, weight * count / len(changed))
            elif site == min(changed):
                yield Placement(reaction, placed, weight)


def _moves(model: Model, patch: Patch, notation: Notation, placements: Iterable[Placement]) -> list[Move]:
    # All are listed before any rate is found, which takes far longer, so that too many are refused at once.
    around = ((each, Neighbourhoods(each.reaction, each.placed, patch, model.states)) for each in placements)
    events = list(itertools.islice(((*both, filling) for both in around for filling in both[1]), MAX_MOVES + 1))
    if len(events) > MAX_MOVES:
        too_many_moves()
    rates, moves = RateValues(model, notation), []
    numbers = {address: site for site, address in enumerate(patch.sites)}
    for placement, neighbourhoods, (pattern, count) in events:
        reaction, placed, weight = placement
        rate = reaction.rate
        if reaction.depends_on & Dependence.LOCAL:
            held = Counter(state for address, state in pattern.items() if address != placed[0])
            is_tallied = not (reaction.counts_far or reaction.counts_layers)
            tally = () if not is_tallied else tuple(held[state] for state in range(len(model.states)))
            rate = rates(reaction, neighbourhoods.reading(pattern), tally)
        if rate == 0:
            continue
        after = [(placed[i], model.states.index(reaction.products[i])) for i in reaction.changing]
        changed = tuple((numbers[address], state) for address, state in after if address in numbers)
        inside = tuple((numbers[address], state) for address, state in pattern.items() if address in numbers)
        outside = {address: state for address, state in pattern.items() if address not in numbers}
        closing = placed[1:] if reaction.is_triangle and patch.cuts_loops else ()
        # Around a placement inside the cluster, opposing reactions must get one closure, whichever site each changes.
        is_shared = len(changed) > 1 or (reaction.size > 1 and numbers.keys() >= set(placed))
        site = SEVERAL if is_shared else changed[0][0]
        reach = Reach(tuple(outside), site, tuple(outside.values()), closing) if outside else None
        moves.append(Move(rate, weight * count, inside, changed, placement, reach))
    return moves
