"""Regular graphs that are known only by their degree and clustering coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from closuregen.graphs.base import Adjacency, Graph
from closuregen.groundwork.errors import GraphError


@dataclass(frozen=True)
class Tabulated(Graph):
    """A row of a printed table. `stand_in` names the nearest graph that can be simulated."""

    name: str = field()
    title: str
    degree: int
    theta: Fraction
    alpha: tuple[Fraction, ...]
    gamma: tuple[Fraction, ...]
    stand_in: str

    @property
    def description(self) -> str:
        return self.title

    @property
    def degree_distribution(self) -> Mapping[int, Fraction]:
        return {self.degree: Fraction(1)}

    def realise(self, size: int | None, rng: np.random.Generator) -> Adjacency:
        raise GraphError(f"{self.name} is a row of coefficients and cannot be simulated; use {self.stand_in}")


def _row(name: str, title: str, degree: int, printed: str, stand_in: str) -> Tabulated:
    theta, *weights = map(Fraction, printed.split())
    title = f"the {title} of Peyrard, Dieckmann and Franc's Table 1"
    return Tabulated(f"peyrard:{name}", title, degree, theta, tuple(weights[:3]), tuple(weights[3:]), stand_in)


PEYRARD_ROWS = (
    _row("triangular", "triangular grid", 6, "2/5  2/15 6/15 7/15  2/15 6/15 7/15", "triangular"),
    _row("4-regular", "4-regular graph", 4, "2/5  4/45 4/15 29/45  2/45 12/45 31/45", "wheels"),
    # The printed gamma, (2/5, 0, 2/5), does not sum to 1. The counted one gives the paper's own Table 2.
    _row("square", "square grid", 4, "0  2/9 0 7/9  2/9 0 7/9", "square"),
)
