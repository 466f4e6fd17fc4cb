"""The second and third nearest neighbours of a built-in lattice, as layers."""

import itertools
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from closuregen.graphs.lattice import Lattice
from closuregen.graphs.unit_cell import builtin_lattice, builtin_lattices

SHELLS = ("first", "second", "third")
_REACH = 3


def with_shells(lattice: Lattice, named: Collection[str]) -> Lattice | None:
    """The lattice with a layer for its own bonds, and one for each further shell that is named.

    It is None if no shell is named, or the lattice is not built in. The shells go by distance in the plane or in space.

    >>> with_shells(builtin_lattice("honeycomb"), ["second", "third"]).mean_degree  # 3 + 6 + 3
    Fraction(12, 1)
    """
    if (
        set(SHELLS).isdisjoint(named)
        or lattice.uniform.name not in builtin_lattices()
        or lattice.uniform != builtin_lattice(lattice.uniform.name)
    ):
        return None
    cells = itertools.product(*[range(-_REACH, _REACH + 1)] * lattice.dimension, range(len(lattice.sites)))
    pairs = [(a, b) for b in cells for a in lattice.cell if a < b and b not in lattice.neighbours(a)]
    first, second = (lattice.place(ends) for ends in zip(*pairs, strict=True))
    shells = np.unique(np.linalg.norm(first - second, axis=1).round(6), return_inverse=True)[1] + 1
    added = {
        (a[-1], b[-1], b[:-1]): SHELLS[n]
        for (a, b), n in zip(pairs, shells, strict=True)
        if n < 3 and SHELLS[n] in named
    }
    further = " and ".join(shell for shell in SHELLS[1:] if shell in named)
    vectors, positions = (each.tolist() for each in lattice.embedding)
    return replace(
        lattice,
        bonds=[*lattice.bonds, *added],
        layers=[*SHELLS[:1] * len(lattice.bonds), *added.values()],
        title=lattice.uniform.description + f" with its {further} neighbours" * bool(further),
        vectors=vectors,
        positions=positions,
    )
