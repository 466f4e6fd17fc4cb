"""The shapes of a cluster on a regular tree."""

import itertools
import re
from typing import TYPE_CHECKING

from closuregen.graphs.shapes import Shape
from closuregen.groundwork.errors import ClosureError, LimitError, quote
from closuregen.groundwork.limits import check_limit

if TYPE_CHECKING:
    import networkx as nx

MAX_SITES = 26


def subtree_of(shape: Shape | str, degree: int) -> "nx.Graph":
    """A path, joined stars, a ball, or sites of a grid with the edges between those that touch.

    >>> [len(subtree_of(name, 3)) for name in ("4", "stars:2", "ball:2")]
    [4, 6, 10]
    """
    import networkx as nx

    if isinstance(shape, Shape):
        tree = nx.empty_graph(points := list(shape.coordinates))
        if not all(isinstance(x, int) for point in points for x in point) or len(set(map(len, points))) > 1:
            raise ClosureError(f"{shape.name}: on a tree, each site has equally many whole coordinates")
        pairs = itertools.combinations(points, 2)
        tree.add_edges_from((a, b) for a, b in pairs if sum(abs(x - y) for x, y in zip(a, b, strict=True)) == 1)
    elif found := re.fullmatch(r"(?:1x|path:|(stars|ball):)?([1-9]\d?)", shape):
        tree = nx.path_graph(1 if found[1] == "ball" else int(found[2]))
        for _ in range({"ball": int(found[2]), "stars": 1}.get(found[1], 0)):
            if len(tree) > MAX_SITES:
                raise LimitError(f"{shape} has more than the limit of {MAX_SITES} sites in a cluster")
            ends = [site for site in tree for _ in range(degree - tree.degree[site])]
            tree.add_edges_from(list(zip(ends, itertools.count(len(tree)))))
    else:
        raise ClosureError(
            f"a tree has no shape {quote(shape)}; take star, a path such as 4, joined stars such as stars:2, a ball "
            "such as ball:2, or a picture without loops"
        )
    check_limit(len(tree), MAX_SITES, "sites in a cluster")
    if not nx.is_tree(tree) or max(dict(tree.degree).values()) > degree:
        raise ClosureError(
            f"on this tree a shape is connected, has no loops, and gives no site over {degree} neighbours"
        )
    return tree
