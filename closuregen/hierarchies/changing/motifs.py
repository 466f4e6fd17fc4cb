"""Small graphs with a state at each node: the patterns that are counted where no fixed graph gives them places."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

Edge = tuple[int, int]


class Pick(NamedTuple):
    """The node `tail` would draw `head` as a new neighbour: from those in its state, or from all if `is_open`."""

    tail: int
    head: int
    is_open: bool


class Motif(NamedTuple):
    """Different nodes with these states, by index, and at least these edges.

    Its count is the number of ways to lay it on a graph, node by node. With a `pick`, each way counts with the chance
    of that draw.

    Examples
    --------
    >>> path = edges_of([(0, 1), (1, 2)])
    >>> Motif((1, 0, 0), path).canonical() == Motif((0, 0, 1), path).canonical()
    True
    """

    states: tuple[int, ...]
    edges: frozenset[Edge] = frozenset()
    pick: Pick | None = None

    @property
    def nodes(self) -> range:
        return range(len(self.states))

    def neighbours(self, node: int) -> list[int]:
        return sorted(a + b - node for a, b in self.edges if node in (a, b))

    @property
    def degrees(self) -> tuple[int, ...]:
        return tuple(len(self.neighbours(node)) for node in self.nodes)

    @property
    def has_loop(self) -> bool:
        """Whether its edges, with the one that a pick would make, hold a cycle. Together they are always connected."""
        return len(self.edges) + bool(self.pick) >= len(self.states)

    def with_node(self, state: int) -> "Motif":
        """The same with a last node that has no edge yet."""
        return self._replace(states=(*self.states, state))

    def with_edges(self, edges: Iterable[Edge]) -> "Motif":
        return self._replace(edges=self.edges | edges_of(edges))

    def with_neighbour(self, node: int, state: int) -> Iterator["Motif"]:
        """The motifs whose counts add up to this one's, times the node's number of neighbours in a state."""
        yield self.with_node(state).with_edges([(node, len(self.states))])
        for other in self.nodes:
            if other != node and self.states[other] == state:
                yield self.with_edges([(node, other)])

    def canonical(self) -> "Motif":
        """The one numbering that it shares with all motifs that differ only in theirs."""
        return _canonical(self)

    def renumbered(self, order: Iterable[int]) -> "Motif":
        """The same with its nodes in this order."""
        number = {node: at for at, node in enumerate(order)}
        pick = self.pick and Pick(number[self.pick.tail], number[self.pick.head], self.pick.is_open)
        edges = edges_of((number[a], number[b]) for a, b in self.edges)
        return Motif(tuple(self.states[node] for node in number), edges, pick)


def edges_of(pairs: Iterable[Edge]) -> frozenset[Edge]:
    """Edges as a motif holds them."""
    return frozenset((min(pair), max(pair)) for pair in pairs)


@functools.lru_cache(maxsize=100_000)
def _canonical(motif: Motif) -> Motif:
    """Try every order of the nodes that look alike, after their neighbours have told as many apart as they can."""
    ends = motif.pick[:2] if motif.pick else ()
    looks: list[tuple] = [(state, *(node == end for end in ends)) for node, state in enumerate(motif.states)]
    for _ in range(2):
        looks = [(looks[node], tuple(sorted(looks[other] for other in motif.neighbours(node)))) for node in motif.nodes]
    groups = (
        list(group) for _, group in itertools.groupby(sorted(motif.nodes, key=looks.__getitem__), looks.__getitem__)
    )
    orders = itertools.product(*(_orders(motif, group) for group in groups))
    return min((motif.renumbered(itertools.chain(*order)) for order in orders), key=lambda each: sorted(each.edges))


def _orders(motif: Motif, alike: list[int]) -> Iterable[Iterable[int]]:
    are_twins = len({tuple(motif.neighbours(node)) for node in alike}) == 1
    return [alike] if are_twins else itertools.permutations(alike)


def connected_motifs(states: int, size: int) -> Iterator[list[Motif]]:
    """The connected motifs without a pick: those of one node, then those of two, and so on up to `size`."""
    level = [Motif((state,)) for state in range(states)]
    for count in range(1, size):
        yield level
        joinings = [
            [(node, count) for node in chosen]
            for edges in range(1, count + 1)
            for chosen in itertools.combinations(range(count), edges)
        ]
        grown = itertools.product(level, range(states), joinings)
        found = {motif.with_node(state).with_edges(edges).canonical() for motif, state, edges in grown}
        level = sorted(found, key=lambda each: (len(each.edges), each.states, sorted(each.edges)))
    yield level
