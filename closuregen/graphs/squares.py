"""The share of a graph's triples that are open and lie in a square."""

from fractions import Fraction

import numpy as np

from closuregen.graphs.base import Graph
from closuregen.graphs.lattice import Lattice
from closuregen.graphs.random_graphs import DegreeDistribution

#: The size at which a random graph is drawn; and the paths that are followed before the rest is left to that sample.
_NODES, _PATHS = 100_000, 50_000_000


def square_share(graph: Graph) -> Fraction:
    """Of the paths of two edges, those whose ends are no neighbours, and have another neighbour in common.

    >>> from closuregen.graphs import as_graph
    >>> print(square_share(as_graph("square")), square_share(as_graph("triangular")))
    2/3 2/5
    """
    from scipy import sparse

    random = np.random.default_rng(0)
    if isinstance(graph, DegreeDistribution):
        return Fraction(0)
    if isinstance(graph, Lattice):
        whole = graph.torus([1 + 4 * max(abs(step) for *_, cell in graph.bonds for step in cell)] * graph.dimension)
    else:
        whole = graph.realise(None if graph.nodes else _NODES, random)
    edges = whole.simple
    matrix = sparse.csr_array((np.ones(len(edges.indices), np.int32), edges.indices, edges.indptr), (edges.nodes,) * 2)
    order, work = random.permutation(edges.nodes), matrix @ edges.degrees.astype(float)
    chosen = order[: 1 + np.searchsorted(work[order].cumsum(), _PATHS)]
    paths = (matrix[chosen] @ matrix).tocoo()
    is_triple = chosen[paths.row] != paths.col
    is_in_square = is_triple & (paths.data > 1) & (matrix[chosen[paths.row], paths.col] == 0 if paths.nnz else False)
    return Fraction(int(paths.data[is_in_square].sum()), int(paths.data[is_triple].sum()) or 1)
