"""The universality class of a continuous transition into an absorbing state, as far as a model's reactions tell it."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy

from closuregen.graphs import Lattice
from closuregen.model import Dependence, Model, Reaction
from closuregen.model.symbols import density

DIRECTED, DYNAMICAL = "directed percolation", "dynamical percolation"

#: The exponent of the order parameter, by class and dimension.
EXPONENTS = {
    (DIRECTED, 1): 0.276486,
    (DIRECTED, 2): 0.5834,
    (DIRECTED, 3): 0.813,
    (DYNAMICAL, 2): 5 / 36,
    (DYNAMICAL, 3): 0.418,
}


class Universality(NamedTuple):
    """A class in some dimension, and its exponent β. That is None if the class has no transition there."""

    name: str
    dimension: int
    exponent: float | None

    def __str__(self) -> str:
        return f"{self.name} in {self.dimension} dimension{'s' * (self.dimension != 1)}"


def universality_of(model: Model, lattice: Lattice, burns_out: bool, fixed: Mapping[str, float]) -> Universality:
    """Directed percolation, or for an epidemic that burns out, dynamical percolation.

    A reaction couples nothing if the `fixed` parameters make its rate 0.
    """
    zeros = {sympy.Symbol(name): 0 for name, value in fixed.items() if value == 0}
    steps = _steps(reaction for reaction in model.reactions if reaction.rate.subs(zeros) != 0)
    dimension = lattice.dimension if steps is None else int(np.linalg.matrix_rank(steps)) if len(steps) else 0
    name = DYNAMICAL if burns_out else DIRECTED
    if burns_out and steps is not None and _lead_one_way(steps):  # one direction of space then plays the part of time
        name, dimension = DIRECTED, dimension - 1
    return Universality(name, dimension, EXPONENTS.get((name, dimension)))


def couples_all_sites(model: Model, active: Collection[str]) -> bool:
    """Whether a rate holds the density of an active state, which makes the transition that of a mean field."""
    return any(reaction.rate.has(*map(density, active)) for reaction in model.reactions) if active else False


def doubts_of_class(model: Model, active: Collection[str]) -> Iterator[str]:
    """What the model conserves that is known to change the class."""
    changes = [sum(r.products.count(state) - r.reactants.count(state) for state in active) for r in model.reactions]
    if any(changes) and not any(change % 2 for change in changes):
        yield f"every reaction keeps the parity of the number of {' and '.join(active)}"
    if len(model.conserved_sums) > 1:
        yield "a sum of densities is conserved, as that of a kind of host or of particles is"


def _steps(reactions: Iterable[Reaction]) -> np.ndarray | None:
    """The directions in which one site acts on another; None if some reaction acts along every bond."""
    found = []
    for reaction in reactions:
        if reaction.depends_on & (Dependence.NEIGHBOURS | Dependence.SUM) or (reaction.size > 1 and not reaction.steps):
            return None
        for (first, second), step in zip(reaction.bonds, reaction.steps, strict=False):
            found += [step] * any(site >= second for site in reaction.changing)
            found += [tuple(-cells for cells in step)] * any(site <= first for site in reaction.changing)
    return np.array(found)


def _lead_one_way(steps: np.ndarray) -> bool:
    """Whether all of them advance along some one direction."""
    directions = np.array(list(itertools.product(range(-4, 5), repeat=steps.shape[-1])))
    return bool(len(steps) and (directions @ steps.T > 0).all(axis=1).any())
