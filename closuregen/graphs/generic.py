"""A regular graph of which only the degree and the clustering coefficients are known, as symbols."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from closuregen.graphs.base import Adjacency, Graph
from closuregen.groundwork.errors import GraphError


@dataclass(frozen=True)
class Generic(Graph):
    """`k`, `theta`, `alpha_1`, `alpha_2`, `gamma_2`, `gamma_3` and `squares` stay symbols, which are set by name."""

    name: str = "generic"

    @property
    def description(self) -> str:
        return "a generic regular graph"

    @property
    def degree_distribution(self) -> Mapping[int, Fraction]:
        raise GraphError("the degree of 'generic' is a symbol; name a graph that has one, such as square or regular:4")

    def realise(self, size: int | None, rng: np.random.Generator) -> Adjacency:
        raise GraphError("'generic' is a set of symbols and cannot be simulated; name a graph, such as regular:4")
