"""Flux matching, by which a cluster conserves what the process conserves.

On the lattice, all placements of one kind have the same flux. A cluster's closure gives a hop out of the cluster
another flux than a hop into it, and so makes or loses particles. Let F be the mean flux of the placements that lie
wholly inside the cluster or, if none does, of those that cross its boundary. The moves of each placement that crosses
it are scaled by one factor, so that their flux is F too.

With a table at each position, those that read each other's sites could also come to disagree on them, if neighbours
repel. So any reaction beyond a plain contagion is matched among the copies in which it lies alike.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from operator import itemgetter

import sympy

from closuregen.equations.matching import Gauge, Matching, Placements
from closuregen.equations.tables import Conditional
from closuregen.graphs import Site
from closuregen.hierarchies.moves import Move, Placement
from closuregen.hierarchies.patches.frame import Placed, PlacedCluster
from closuregen.hierarchies.patches.lattice_region import LatticeRegion
from closuregen.hierarchies.patches.orbits import ListedOrbits
from closuregen.hierarchies.patches.region import Reach, Region
from closuregen.hierarchies.problem import Problem
from closuregen.model import DEGREE, Dependence, Model, Reaction
from closuregen.model.reactions import linear_terms
from closuregen.model.symbols import EACH_NEIGHBOUR, NeighbourSum, dependence, neighbours, renumbered


def exchanges(model: Model) -> list[Reaction]:
    """The elementary reactions whose effects on the densities cancel only if their sites agree on the flux.

    Those change their sites in unlike ways, as a hop does; or another reaction makes a different change at another
    site of the same left side, as in the voter model.

    >>> [each.arrow for each in exchanges(Model.builtin("voter"))], exchanges(Model.builtin("sis"))
    (['A + B -> B + B', 'B + A -> A + A'], [])
    """
    joint = [reaction for reaction in model.elementary_reactions if reaction.size > 1]
    by_left_side: dict[tuple[str, ...], list[Reaction]] = defaultdict(list)
    for reaction in joint:
        if sorted(reaction.reactants) != sorted(reaction.products):  # a hop leaves nothing for another to cancel
            by_left_side[tuple(sorted(reaction.reactants))].append(reaction)
    return [
        reaction
        for reaction in joint
        if len(_changes(reaction)) > 1
        or any(_oppose(reaction, other) for other in by_left_side[tuple(sorted(reaction.reactants))])
    ]


def _changes(reaction: Reaction) -> set[tuple[str, str]]:
    return {(reaction.reactants[site], reaction.products[site]) for site in reaction.changing}


def _oppose(one: Reaction, other: Reaction) -> bool:
    """Whether elementary reactions on the same states differ in their changes, and in the site at which they begin."""
    return _changes(one) != _changes(other) and (one.reactants, one.bonds) != (other.reactants, other.bonds)


def needs_no_exchange_on_triangles(problem: Problem) -> str | None:
    """The objection of a closure whose triangles depend on which of their sites changes, and are not matched."""
    for reaction in exchanges(problem.model):
        if reaction.is_triangle:
            written = problem.model.reactions[reaction.origin]
            return f"the sites of {written.arrow} would disagree on its flux, so that densities would drift"
    return None


def with_exchanges_on_edges(model: Model) -> Model:
    """The same process in continuous time, with each site's reaction on its edges if it can cancel another there.

    The graph must have no isolated sites.

    >>> print(with_exchanges_on_edges(Model.parse("A -> B : 1 - n(A) / degree\\nB -> A : sum(A, 1 / degree)")))
    states: A, B
    A -> B : n(B)/degree
    B + A -> A + A : 1/degree(2)
    """
    moved = tuple(_on_edges(reaction, model.states) for reaction in model.reactions)
    if moved == model.reactions:
        return model
    edges = [each for each in exchanges(replace(model, reactions=moved)) if each.size == 2]
    cancelling = {
        one.origin
        for one, other in itertools.permutations(edges, 2)
        if one.reactants == other.reactants[::-1]
        and not dependence(one.rate / renumbered(other.rate, {0: 1, 1: 0})) & (Dependence.NEIGHBOURS | Dependence.SUM)
    }
    return replace(model, reactions=tuple(moved[i] if i in cancelling else r for i, r in enumerate(model.reactions)))


def _on_edges(reaction: Reaction, states: Sequence[str]) -> Reaction:
    """A site's reaction as a sum over its edges with no negative term, if it is one."""
    if reaction.size > 1 or reaction.counts_layers or reaction.kinds:
        return reaction
    alone, *terms = linear_terms(reaction, states)
    if any(term.rate.could_extract_minus_sign() for term in terms):
        slopes = {term.reactants[1]: term.rate for term in terms}
        rates = (sympy.factor(alone.rate / DEGREE + slopes.get(state, 0)) * neighbours(state) for state in states)
        return replace(reaction, rate=sympy.Add(*rates))
    for factor in () if terms else sympy.Mul.make_args(reaction.rate):
        count, each = factor.args if isinstance(factor, NeighbourSum) else (factor, sympy.S.One)
        for state in (state for state in states if count == neighbours(state) and state != reaction.reactants[0]):
            rate = reaction.rate / factor * renumbered(each, {EACH_NEIGHBOUR: 1})
            return Reaction((*reaction.reactants, state), (*reaction.products, state), rate, line=reaction.line)
    return reaction


class FluxMatching:
    """Sorts the placements of a cluster's exchanges into classes of equal flux, and those into the lattice's kinds.

    A flux is taken at the rate 1, unless the rate counts neighbours, so that opposing reactions share their factors.

    Attributes
    ----------
    matching
        Which classes are scaled, and to which means. A factor that is always 1 is left out.
    samples
        For each class, the moves of one of its placements.
    """

    def __init__(
        self,
        model: Model,
        region: Region,
        moves: Sequence[Move],
        rule: Callable[[Reach], Iterable[tuple[Conditional, ...]]],
    ) -> None:
        self._region, self._rule = region, rule
        self._exchanges = matched = {
            reaction for reaction in exchanges(model) if not region.closes_consistently(reaction)
        }
        among_like = set(model.beyond_contagion) - matched if isinstance(region, PlacedCluster) else set()
        by_placement: dict[tuple[Placement, int], list[Move]] = defaultdict(list)
        for move in moves:
            if move.reaction in matched or (move.reaction in among_like and move.reach):
                by_placement[move.placement, move.origin].append(move)

        numbers: dict[Hashable, int] = {}
        kinds: dict[Hashable, list[int]] = defaultdict(list)
        self.samples: list[list[Move]] = []
        self._classes: dict[Placement, int] = {}
        #: How many sites each class would change for each site of the lattice, at the flux 1.
        self._sizes: dict[int, sympy.Expr] = defaultdict(int)
        for (placement, _), own in by_placement.items():
            reaction, placed, weight = placement
            # The rule reads outside sites from the copies that hold those which change.
            anchors = [at for at in reaction.changing if placed[at] in region.sites and own[0].reach]
            alike = _left_sides(reaction, region.cluster_images(placed), () if region.cuts_loops else anchors)
            alike = (alike, reaction) if reaction in among_like else alike
            if alike not in numbers:
                numbers[alike] = len(numbers)
                kind = _left_sides(reaction, region.graph_images(placed))
                if reaction in among_like and isinstance(region, PlacedCluster):
                    kind = kind, reaction, region.lie_of(placed)
                kinds[kind].append(numbers[alike])
                self.samples.append(own)
            self._classes[placement] = numbers[alike]
            self._sizes[numbers[alike]] += weight * sum(region.weights[site] for site, _ in own[0].after)
        labels = {number: kind for kind, own in kinds.items() for number in own}
        if isinstance(region, Placed):  # the copies of a placement lie in the tables of several positions
            means, needed = (
                {each: dict[int, sympy.Rational]() for each in labels if not self._lies_inside(each)},
                labels,
            )
        else:
            means = {scaled: mean for kind in kinds.values() for scaled, mean in self._means(kind)}
            needed = {each: labels[each] for scaled, mean in means.items() for each in (scaled, *mean)}
        words, classes = {}, {}
        for number, kind in sorted(needed.items(), key=itemgetter(0)):
            placement, size = self.samples[number][0].placement, self._sizes[number]
            whole = sympy.Add(*(self._sizes[each] for each in kinds[kind])) if not size.is_number else 1
            facts = sympy.cancel(size / whole), self._lies_inside(number), number in means
            words[number] = self._in_words(placement)
            classes[number] = Placements(kind, region.offset(placement.placed), *facts)
        self.matching = Matching(words, means, classes)

    def class_of(self, move: Move) -> int | None:
        """The class of a move's placement, if any factor needs its flux."""
        found = self._classes.get(move.placement)
        return found if found in self.matching.placements else None

    def gauge(self, move: Move, unit: sympy.Expr) -> Gauge | None:
        """What a move adds to the flux of its class, if its flow is counted in multiples of `unit`."""
        if (found := self.class_of(move)) is None:
            return None
        changed = sum(self._region.weights[site] for site, _ in move.after)
        return Gauge(found, sympy.cancel(changed * move.weight / self._sizes[found] / unit) * counted_rate(move))

    def _means(self, kind: Sequence[int]) -> Iterable[tuple[int, dict[int, sympy.Rational]]]:
        inside = [each for each in kind if self._lies_inside(each)]
        averaged = inside or kind
        total = sympy.Add(*(self._sizes[each] for each in averaged))
        mean = {each: sympy.cancel(self._sizes[each] / total) for each in averaged}
        for each in kind:
            if each not in inside and len(kind) > 1 and not (len(inside) == 1 and self._is_a_marginal(each)):
                yield each, mean

    def _in_words(self, placement: Placement) -> str:
        reaction, placed, _ = placement
        if isinstance(self._region, LatticeRegion):
            return f"{reaction.arrow} at {', '.join(map(self._region.spoken, placed))}"
        return f"{reaction.arrow}, closed at its first site"

    def _lies_inside(self, number: int) -> bool:
        move = self.samples[number][0]
        return move.reaction in self._exchanges and set(move.placement.placed) <= set(self._region.sites)

    def _is_a_marginal(self, number: int) -> bool:
        """Whether a class's closed flux is a marginal of one copy's table, whatever that table is."""
        move, orbits = self.samples[number][0], self._region.orbits
        if counted_rate(move) != 1 or len(self.samples[number]) > 1 or not move.reach:
            return False
        symmetries = orbits.permutations if isinstance(orbits, ListedOrbits) else ()
        return all(
            not more
            and {site for site, _ in move.before} <= set(first.shared)
            and any(tuple(turn[site] for site in first.shared) == first.shared_in_copy for turn in symmetries)
            for first, *more in self._rule(move.reach)
        )


def counted_rate(move: Move) -> sympy.Expr:
    """The rate at which a move counts in the flux of its placement."""
    return move.rate if move.reaction.depends_on & (Dependence.NEIGHBOURS | Dependence.SUM) else sympy.S.One


def _left_sides(reaction: Reaction, images: Iterable[Sequence[Site]], anchors: Sequence[int] = ()) -> Hashable:
    """A label for what a flux needs of some placements: their states, and a rate that counts neighbours."""

    def label(placed: Sequence[Site]) -> Hashable:
        order = sorted(range(reaction.size), key=placed.__getitem__)
        rate = renumbered(reaction.rate, dict(zip(order, itertools.count()))) if reaction.counts_far else None
        return tuple((placed[at], reaction.reactants[at], at in anchors) for at in order), rate

    return frozenset(map(label, images))
