"""The closures that suit a problem, from the smallest system to the largest."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from math import comb, prod

from closuregen.closures.registry import suits
from closuregen.graphs import Complete, Lattice, Network, RandomRegular, coefficients
from closuregen.graphs.shapes import named_clusters, sites_of
from closuregen.graphs.subtrees import subtree_of
from closuregen.groundwork.errors import InputError
from closuregen.hierarchies.patches.lattice_region import LatticeRegion
from closuregen.hierarchies.patches.subtree_region import SubtreeRegion
from closuregen.hierarchies.problem import Problem
from closuregen.studies.advice import suggestions_for

#: Without a tolerance to reach, the ladder ends at this many equations for a cluster, and for any other closure.
MODEST_CLUSTER, MODEST = 3_000, 200_000
_MOST_CONFIGURATIONS, _MOST_ON_A_TREE = 2**26, 2**12
_CHAINS = (3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24)


def ladder(problem: Problem, *, is_modest: bool, per_node: bool) -> dict[str, int]:
    """Their names, each with about the number of its equations."""
    graph = problem.graph
    if problem.model.edge_rules or not isinstance(graph, Lattice):
        rungs = _on_a_network(problem)
    else:
        rungs = _first_rungs(problem) | dict(_clusters(graph.uniform, len(problem.model.states)))
        if graph.period:  # there is a table at each position, and it has few symmetries
            rungs = {name: size * prod(graph.period) * (1 + ("cluster" in name)) for name, size in rungs.items()}

    # In discrete time a cluster has a term for every pair of configurations.
    modest_cluster = MODEST_CLUSTER if problem.time_step is None else len(problem.model.states) ** 3
    modest_cluster *= 10 if graph.period else 1

    def is_wanted(name: str) -> bool:
        if is_modest and rungs[name] > (
            modest_cluster if name.startswith("cluster") and "household" not in name else MODEST
        ):
            return per_node and name.startswith("node")
        return True

    wanted = (name for name in sorted(rungs, key=rungs.__getitem__) if is_wanted(name) and suits(name, problem))
    return {name: rungs[name] for name in wanted}


def _first_rungs(problem: Problem) -> dict[str, int]:
    states = len(problem.model.states)
    return {"mean-field": states, "pair": comb(states + 1, 2)}


def _on_a_network(problem: Problem) -> dict[str, int]:
    graph, states = problem.graph, len(problem.model.states)
    if isinstance(graph, Complete):
        return {"mean-field": states, "count-master": graph.nodes or problem.size or 0}
    counted, pairs = coefficients(graph, seed=0), comb(states + 1, 2)
    stars = states * comb(max(counted.degrees) + states, states)
    if problem.model.edge_rules:
        return {"poisson-pair": states + pairs, "pair": states + pairs, "effective-degree": stars}
    first, classes, layers = _first_rungs(problem), states * len(counted.degrees), graph.by_layer.values() or [graph]
    sizes = {
        "compact-pairwise": classes + pairs,
        "heterogeneous-pairwise": comb(classes + 1, 2),
        "effective-degree": stars,
        "cluster:star": states * comb(max(counted.degrees) + states - 1, states - 1),
        "normalized-bethe:3": 3 * pairs,
        "cluster:household": len(layers) * pairs
        + sum(comb(n + states - 1, n) for g in layers for n in g.household_sizes or ()),
    }
    suggested = {name: sizes.get(name, pairs) for name in suggestions_for(graph, counted) if "stars" not in name}
    rungs = first | {name: size for name, size in suggested.items() if name not in first}
    if isinstance(graph, RandomRegular):
        rungs |= dict(_subtrees(graph.degree, states))
    if isinstance(graph, Network):
        rungs |= {"node-mean-field": states * graph.nodes, "node-pair": states**2 * graph.adjacency.edges}
    return rungs


def _clusters(lattice: Lattice, states: int) -> Iterator[tuple[str, int]]:
    """The lattice's named clusters and its most compact blocks, without those that repeat `pair` or another."""
    seen = set()
    for shape in [*_blocks(lattice), *named_clusters(lattice)]:
        with suppress(InputError):  # it lacks a kind of site, is not connected, or is too large
            sites = sites_of(shape, lattice)
            if states ** len(sites) > _MOST_CONFIGURATIONS:
                continue
            region = LatticeRegion(lattice, sites, shape)
            count = region.orbits.count(states)
            key = (len(region.sites), len(region.edges), count)
            if len(region.sites) > 2 and region.covers_edges() and key not in seen:
                seen.add(key)
                yield f"cluster:{shape}", count


def _subtrees(degree: int, states: int) -> Iterator[tuple[str, int]]:
    for shape in ("stars:2", "stars:3", "ball:2") if degree > 2 else map(str, _CHAINS[1:6]):
        with suppress(InputError):  # it is too large
            if states ** len(tree := subtree_of(shape, degree)) <= _MOST_ON_A_TREE:
                yield f"cluster:{shape}", SubtreeRegion(degree, tree).orbits.count(states)


def _blocks(lattice: Lattice) -> list[str]:
    if lattice.dimension == 1:
        return list(map(str, _CHAINS if len(lattice.sites) == 1 else range(1, 13)))
    extents = itertools.combinations_with_replacement(range(1, 6), lattice.dimension)
    least = 2 if len(lattice.sites) == 1 else 1
    return ["x".join(map(str, sides)) for sides in extents if sides[0] >= least and sides[-1] - sides[0] <= 1]
