"""Every way in which the configuration of some sites can change. All exact equations on a fixed graph follow from it.

A move m takes the configuration x of a patch to m(x), where the sites of its reach have the states r. So

    dP(x)/dt = Σ_m weight_m rate_m [P(y, r_m) where m(y) = x,  less  P(x, r_m) where m applies to x].

`moves_of` lists the moves, and `derivative` is this sum. A hierarchy only chooses the patches and says what P(y, r) is:
a pattern's probability, a family by degrees, a star's count, or a sum over a node's neighbours.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import sympy

from closuregen.graphs import Site
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.limits import within_limit
from closuregen.hierarchies.neighbourhoods import Counting, Neighbourhoods
from closuregen.hierarchies.patches.orbits import Configuration
from closuregen.hierarchies.patches.region import SEVERAL, Patch, Reach, Region
from closuregen.hierarchies.rate_values import RateValues, live_readings
from closuregen.hierarchies.symbolic.notation import FREE, Notation
from closuregen.hierarchies.symbolic.quantities import Flows
from closuregen.model import Dependence, Model, Reaction
from closuregen.model.rates import substituted
from closuregen.model.symbols import local_symbols

#: Sites of the cluster, each with the index of a state.
Assignment = tuple[tuple[int, int], ...]


class Placement(NamedTuple):
    """Where an elementary reaction lies, and how many placements this stands for."""

    reaction: Reaction
    placed: tuple[Site, ...]
    weight: sympy.Expr


@dataclass(frozen=True)
class Move:
    """A transition from `before` to `after` at the rate `weight * rate`, given the outside states in `reach`.

    If its rate still holds counts, it stands for the sum over the states of the sites that they count.
    """

    rate: sympy.Expr
    weight: sympy.Expr
    before: Assignment
    after: Assignment
    placement: Placement
    reach: Reach | None = None
    counting: Counting = field(default_factory=Counting)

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


def with_sums(model: Model, patch: Patch, moves: Sequence[Move], on_trees: bool = False) -> list[Move]:
    """Like `by_neighbourhood`, but a rate keeps its counts, and the outside sites that it counts are `FREE`.

    A sum reaches further where it finds its state, and so is still split. So are a tree's few neighbourhoods, unless
    it is asked to sum `on_trees`.
    """
    found, states, readings = [], model.states, Memo(partial(live_readings, model))
    splits_all = patch.has_alike_branches and not on_trees
    split = {move for move in moves if splits_all or Dependence.SUM in move.reaction.depends_on}
    for move in (each for each in moves if each not in split):
        reaction, placed, weight = move.placement
        if not reaction.depends_on & Dependence.LOCAL:
            found.append(move)
            continue
        around, known = (
            Neighbourhoods(reaction, placed, patch, states),
            dict(zip(placed, reaction.reactants, strict=True)),
        )
        counted, free, local = around.counted(), around.free_sites(), local_symbols(reaction.rate)
        degrees = {each: patch.degree_at(placed[at.site], at.layer) for each, at in local.items() if not at.state}
        rate = substituted(reaction.rate, degrees | {each: sympy.S.Zero for each in counted if not counted[each]})
        counted = {each: sites for each, sites in counted.items() if rate.has(each)}
        first = tuple(sum(known.get(site) == local[each].state for site in counted[each]) for each in counted)
        steps = (
            tuple(tuple(own.count(site) * (local[each].state == x) for each, own in counted.items()) for x in states)
            for site in free
            if any(site in own for own in counted.values())
        )
        if rate == 0 or not (live := readings(reaction.origin, rate, tuple(counted), first, tuple(sorted(steps)))):
            continue
        pattern = {site: states.index(state) for site, state in known.items()}
        pattern |= {j: FREE for j in free if j not in patch.numbers and any(j in own for own in counted.values())}
        kept = _move(model, patch, move.placement, pattern, rate, weight)
        numbers = patch.numbers | {
            j: len(patch.sites) + at for at, j in enumerate(kept.reach.neighbours if kept.reach else ())
        }
        counts = tuple(
            (states.index(local[each].state), tuple(numbers[j] for j in own)) for each, own in counted.items()
        )
        found.append(replace(kept, counting=Counting(tuple(counted), counts, tuple(live), sum(live.values()))))
    return found + by_neighbourhood(model, patch, [move for move in moves if move in split])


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
