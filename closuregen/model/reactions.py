"""The one type of reaction, and its split into the elementary reactions from which equations are derived."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import sympy

from closuregen.groundwork.errors import ModelError
from closuregen.model.rates import is_linear, substituted
from closuregen.model.symbols import Dependence, dependence, local_symbols, renumbered, sites_in

Node = TypeVar("Node", bound=Hashable)
#: A direction on a lattice: from one site's cell to another's.
Step = tuple[int, ...]

TRIANGLE = ((0, 1), (0, 2), (1, 2))


@dataclass(frozen=True)
class Reaction:
    """Some connected sites turn from `reactants` into `products`, first into first, second into second, and so on.

    Attributes
    ----------
    rate
        For each copy of the sites and bonds in the graph, shared among the ways that the reactants fit it.
        `n(X)` and `degree` are those of the first site, `n(X, 2)` and `degree(2)` those of the second, and so on.
    bonds
        The pairs of sites that must be neighbours; others may be too. By default the sites form a path. Each site
        but the first has a bond to an earlier one.
    steps
        If the reaction has a direction: for each bond, the step from its earlier site to its later one.
    layers
        If any bond is restricted to a layer of the graph: for each bond, that layer's name, or "" for any.
    kinds
        If any site must be of one kind of the unit cell's: for each site, that kind's name, or "" for any.
    line
        Where the model's text has it; 0 if there is no text.
    origin
        In an elementary reaction, the index of the model's reaction that it is a part of.

    Examples
    --------
    >>> birth = Reaction(("A", "A", "E"), ("A", "A", "A"), sympy.Symbol("r"))
    >>> birth.size, birth.bonds, birth.changing
    (3, ((0, 1), (1, 2)), (2,))
    >>> [way.arrow for way in birth.orientations if 0 in way.changing]
    ['E + A + A -> A + A + A']
    """

    reactants: tuple[str, ...]
    products: tuple[str, ...]
    rate: sympy.Expr
    bonds: tuple[tuple[int, int], ...] = ()
    steps: tuple[Step, ...] = ()
    layers: tuple[str, ...] = field(default=(), kw_only=True)
    kinds: tuple[str, ...] = field(default=(), kw_only=True)
    line: int = field(default=0, compare=False, repr=False)
    origin: int = field(default=0, compare=False, repr=False)

    def __post_init__(self) -> None:
        bonds = tuple(sorted({(min(bond), max(bond)) for bond in self.bonds})) or self._path
        object.__setattr__(self, "bonds", bonds)
        if len(self.products) != self.size or self.reactants == self.products:
            raise ModelError(f"{self.arrow} must have as many sites on each side, and change at least one")
        if {later for _, later in bonds} != set(range(1, self.size)) or any(not 0 <= a < b for a, b in bonds):
            raise ModelError(f"in {self.arrow}, each site but the first must have a bond to an earlier one")
        if len(self.steps) not in (0, len(bonds)) or max(sites_in(sympy.S(self.rate)), default=0) >= self.size:
            raise ModelError(f"{self.arrow} needs a step for each bond or for none, and a rate in its own sites")
        if len(self.layers) not in (0, len(bonds)) or len(self.kinds) not in (0, self.size):
            raise ModelError(f"{self.arrow} needs a layer for each bond or for none, and so a kind for each site")

    @property
    def size(self) -> int:
        """The number of sites."""
        return len(self.reactants)

    @cached_property
    def consumed(self) -> tuple[str, ...]:
        """The states of which it leaves fewer sites. A hop has none."""
        return tuple(Counter(self.reactants) - Counter(self.products))

    @cached_property
    def produced(self) -> tuple[str, ...]:
        """The states of which it leaves more."""
        return tuple(Counter(self.products) - Counter(self.reactants))

    @property
    def conversions(self) -> set[tuple[str, str]]:
        """The pairs of a state that it consumes and one that it produces."""
        return set(itertools.product(self.consumed, self.produced))

    @cached_property
    def changing(self) -> tuple[int, ...]:
        """The sites whose state changes."""
        return tuple(site for site in range(self.size) if self.reactants[site] != self.products[site])

    @cached_property
    def depends_on(self) -> Dependence:
        """What the rate depends on, besides parameters."""
        return dependence(self.rate)

    @property
    def counts_far(self) -> bool:
        """Whether its rate counts the neighbours of more sites than one: in a sum, or as it has several itself."""
        return Dependence.SUM in self.depends_on or (self.size > 1 and Dependence.NEIGHBOURS in self.depends_on)

    @property
    def counts_layers(self) -> bool:
        """Whether a count or a degree in its rate is restricted to a layer."""
        return any(local.layer for local in local_symbols(self.rate).values())

    @property
    def named_layers(self) -> tuple[str, ...]:
        """The layers to which its bonds, or its counts and degrees, are restricted."""
        counted = (local.layer for local in local_symbols(self.rate).values() if not local.axis)
        return tuple(filter(None, dict.fromkeys([*self.layers, *counted])))

    @property
    def positions(self) -> tuple[str, ...]:
        """The coordinates that its rate holds."""
        return tuple(local.axis for local in local_symbols(self.rate).values() if local.axis)

    @property
    def is_triangle(self) -> bool:
        """Whether its three sites are all neighbours."""
        return self.bonds == TRIANGLE

    @property
    def arrow(self) -> str:
        """The reaction without its rate."""
        arrow = f"{' + '.join(self.reactants)} -> {' + '.join(self.products)}"
        for names, mark in ((self.kinds, " + "), (self.layers, ", ")):
            shown = names[:1] if len(set(names)) == 1 else names
            arrow += f" on {mark.join(name or 'any' for name in shown)}" * bool(names)
        if self.is_triangle:
            return f"{arrow} on triangle"
        if self.bonds == self._path and len(set(self.steps)) <= 1:
            return f"{arrow} along {spoken_step(self.steps[0])}" if self.steps else arrow
        return f"{arrow} with the bonds {', '.join(f'{a + 1}-{b + 1}' for a, b in self.bonds)}"

    @cached_property
    def symmetries(self) -> int:
        """The number of ways to renumber the sites that keep all that the left side says: 2 for `A + A`."""
        sites = list(itertools.zip_longest(self.reactants, self.kinds))

        def bonds(order: Sequence[int]) -> set[object]:
            return set(itertools.zip_longest((frozenset((order[a], order[b])) for a, b in self.bonds), self.layers))

        orders = (order for order in itertools.permutations(range(self.size)) if [sites[at] for at in order] == sites)
        return 1 if self.steps else sum(bonds(order) == bonds(range(self.size)) for order in orders)

    @cached_property
    def orientations(self) -> tuple["Reaction", ...]:
        """The reaction with each of its sites in turn as the first. Their rates are for each of the `placements`."""
        return tuple(map(self._starting_at, range(self.size)))

    def placements(
        self,
        first: Node,
        across: Callable[[Node, str, Step], Sequence[Node]],
        is_of: Callable[[Node, str], bool] = lambda node, kind: False,
    ) -> Iterator[tuple[Node, ...]]:
        """Each way to lay the sites on different nodes of a graph, from `first`, with every bond on an edge.

        `across` gives the far end of each of a node's edges in a layer and a direction, either of which may be empty
        for any. `is_of` says whether a node is of a kind.
        """
        labels = list(
            zip(self.bonds, self.layers or itertools.repeat(""), self.steps or itertools.repeat(()), strict=False)
        )

        def extend(placed: tuple[Node, ...]) -> Iterator[tuple[Node, ...]]:
            if self.kinds and (kind := self.kinds[len(placed) - 1]) and not is_of(placed[-1], kind):
                return
            if len(placed) == self.size:
                yield placed
                return
            choices, *others = (across(placed[a], layer, step) for (a, b), layer, step in labels if b == len(placed))
            for node in choices:
                for _ in range(0 if node in placed else math.prod(other.count(node) for other in others)):
                    yield from extend((*placed, node))

        return extend((first,))

    @property
    def _path(self) -> tuple[tuple[int, int], ...]:
        return tuple(itertools.pairwise(range(self.size)))

    def _bonded(self, site: int) -> list[int]:
        return [a + b - site for a, b in self.bonds if site in (a, b)]

    def _starting_at(self, first: int) -> "Reaction":
        order = [first]
        for site in order:  # breadth first
            new = (other for other in self._bonded(site) if other not in order)
            order += sorted(new, key=lambda other: (self.reactants[other], self.products[other]))
        before, after = (tuple(side[site] for site in order) for side in (self.reactants, self.products))
        numbers = {site: number for number, site in enumerate(order)}
        bonds = tuple((numbers[a], numbers[b]) for a, b in self.bonds)
        steps = sorted(
            ((a, b), step) if a < b else ((b, a), tuple(-cells for cells in step))
            for (a, b), step in zip(bonds, self.steps, strict=False)
        )
        layers = tuple(layer for _, layer in sorted(zip(map(sorted, bonds), self.layers, strict=False)))
        rate = renumbered(self.rate, numbers) / self.symmetries
        kinds = tuple(self.kinds[site] for site in order) if self.kinds else ()
        return Reaction(before, after, rate, bonds, tuple(s for _, s in steps), self.line, layers=layers, kinds=kinds)


def spoken_step(step: Step) -> str:
    """A direction as a model's text has it."""
    return str(step if len(step) > 1 else step[0])


def elementary(reactions: Iterable[Reaction], states: Sequence[str]) -> tuple[Reaction, ...]:
    """Each reaction in every orientation whose first site changes, with its like orientations merged.

    A rate is then for each placement. One that is linear in `n(X)` is split into reactions on edges, so that those
    which still depend on the neighbours are the nonlinear ones.

    >>> from closuregen.model import DEGREE, neighbours
    >>> reaction = Reaction(("S",), ("I",), sympy.Symbol("a") + neighbours("I") / DEGREE)
    >>> [(each.arrow, each.rate) for each in elementary([reaction], "SI")]
    [('S + I -> I + I', 1/degree), ('S -> I', a)]
    """
    rates: dict[tuple[tuple[bool, int, int], int, Reaction], sympy.Expr] = defaultdict(int)
    for origin, reaction in enumerate(reactions):
        for term in (term for way in reaction.orientations if 0 in way.changing for term in linear_terms(way, states)):
            rank = Dependence.NEIGHBOURS in term.depends_on, len(term.changing), -term.size
            rates[rank, origin, replace(term, rate=sympy.S.One)] += term.rate
    ranked = sorted(rates.items(), key=lambda item: item[0][0])  # the order of the rows in a module's tables
    return tuple(replace(term, rate=rate, origin=origin) for (_, origin, term), rate in ranked if rate != 0)


def linear_terms(reaction: Reaction, states: Sequence[str]) -> Iterator[Reaction]:
    """A site's rate a + b n(X) is the rate a by itself, and the rate b on each edge to an X."""
    if reaction.size > 1 or not is_linear(reaction.rate):
        yield reaction
        return
    counts = {symbol: (each.state, each.layer) for symbol, each in local_symbols(reaction.rate).items() if each.state}
    yield replace(reaction, rate=substituted(reaction.rate, dict.fromkeys(counts, sympy.S.Zero)))
    for count, (state, layer) in sorted(counts.items(), key=lambda each: states.index(each[1][0])):
        before, after = (*reaction.reactants, state), (*reaction.products, state)
        layers, kinds = (layer,) if layer else (), reaction.kinds and (*reaction.kinds, "")
        yield Reaction(before, after, _slope(reaction.rate, count), line=reaction.line, layers=layers, kinds=kinds)


def _slope(rate: sympy.Expr, count: sympy.Symbol) -> sympy.Expr:
    """The derivative of a rate that `is_linear`, far sooner than by `diff`."""
    if rate.is_Add:
        return sympy.Add(*(_slope(term, count) for term in rate.args if term.has(count)))
    return sympy.Mul(*(_slope(each, count) if each.has(count) else each for each in rate.args))


def beyond_sites_and_edges(reaction: Reaction) -> str | None:
    """What an elementary reaction needs, if more than the degree and the neighbours of the site that it changes."""
    if reaction.size > 2:
        return f"has {reaction.size} sites"
    if reaction.steps:
        return "has a direction"
    if Dependence.SUM in reaction.depends_on:
        return "has a sum over neighbours in its rate"
    if reaction.size == 2 and Dependence.NEIGHBOURS in reaction.depends_on:
        return "has two sites, and counts their neighbours"
    if reaction.positions:
        return "depends on the position"
    if reaction.named_layers or reaction.kinds:
        return "names a layer" if reaction.named_layers else "names a kind of site"
    return "depends on the degree of a neighbour" if 1 in sites_in(reaction.rate) else None


def beyond_synchronous_updates(reaction: Reaction) -> str | None:
    """What a reaction has that is not defined in discrete time, other than a change of two sites."""
    if reaction.depends_on & Dependence.GLOBAL:
        return "has the time or a density in its rate"
    if reaction.size == 2 and reaction.depends_on:
        return "has two sites, and counts their neighbours"
    return beyond_sites_and_edges(reaction)
