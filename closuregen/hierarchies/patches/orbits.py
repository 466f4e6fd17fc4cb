"""The configurations of a cluster, one for each symmetry class."""

import itertools
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sympy import combinatorics

from closuregen.kernels.clusters import symmetry_classes

#: The index of a state for each site of a cluster.
Configuration = tuple[int, ...]
Permutation = tuple[int, ...]


def arrangements(states: Sequence[int]) -> int:
    """In how many different orders these states can stand."""
    return math.factorial(len(states)) // math.prod(map(math.factorial, Counter(states).values()))


class Orbits(ABC):
    """A cluster's symmetries, acting on configurations with `states` states to a site."""

    @abstractmethod
    def count(self, states: int) -> int:
        """The number of classes, without listing them."""

    @abstractmethod
    def representatives(self, states: int) -> NDArray[np.uint8]:
        """The least configuration of each class, a row each, in rising order."""

    @abstractmethod
    def least(self, *labels: Sequence[Any]) -> Permutation:
        """The symmetry p that makes `label[p[0]], label[p[1]], ...` least, for one labelling after another."""

    @abstractmethod
    def multiplicity(self, configuration: Configuration) -> int:
        """How many configurations share this one's class."""

    @abstractmethod
    def completions(self, fixed: Mapping[int, int], states: int) -> Counter[Configuration]:
        """For each class, how many of its configurations have the given states on the given sites."""

    def canonical(self, configuration: Sequence[int]) -> Configuration:
        """The representative of a configuration's class."""
        return tuple(configuration[site] for site in self.least(configuration))


@dataclass(frozen=True)
class ListedOrbits(Orbits):
    """A group small enough to list."""

    permutations: tuple[Permutation, ...]

    def count(self, states: int) -> int:
        # Burnside's lemma: a permutation fixes the configurations that are constant on its cycles.
        fixed = (states ** combinatorics.Permutation(each).cycles for each in self.permutations)
        return sum(fixed) // len(self.permutations)

    def representatives(self, states: int) -> NDArray[np.uint8]:
        return symmetry_classes(states, self.permutations)[1].T

    def least(self, *labels: Sequence[Any]) -> Permutation:
        return min(self.permutations, key=lambda order: [label[site] for label in labels for site in order])

    def multiplicity(self, configuration: Configuration) -> int:
        return len(self.members(configuration))

    def members(self, configuration: Configuration) -> list[Configuration]:
        """The configurations of a class."""
        return sorted({tuple(configuration[site] for site in order) for order in self.permutations})

    def completions(self, fixed: Mapping[int, int], states: int) -> Counter[Configuration]:
        choices = [[fixed[site]] if site in fixed else range(states) for site in range(len(self.permutations[0]))]
        return Counter(map(self.canonical, itertools.product(*choices)))


@dataclass(frozen=True)
class StarOrbits(Orbits):
    """Site 0 is a centre, and its `leaves` neighbours are interchangeable: they are counted, never permuted."""

    leaves: int

    def count(self, states: int) -> int:
        return states * math.comb(self.leaves + states - 1, self.leaves)

    def representatives(self, states: int) -> NDArray[np.uint8]:
        around = list(itertools.combinations_with_replacement(range(states), self.leaves))
        return np.array([(centre, *leaves) for centre in range(states) for leaves in around], dtype=np.uint8)

    def least(self, *labels: Sequence[Any]) -> Permutation:
        return (0, *sorted(range(1, self.leaves + 1), key=list(zip(*labels, strict=True)).__getitem__))

    def multiplicity(self, configuration: Configuration) -> int:
        return arrangements(configuration[1:])

    def completions(self, fixed: Mapping[int, int], states: int) -> Counter[Configuration]:
        known = [state for site, state in fixed.items() if site]
        return Counter(
            {
                (centre, *sorted([*known, *rest])): arrangements(rest)
                for centre in ([fixed[0]] if 0 in fixed else range(states))
                for rest in itertools.combinations_with_replacement(range(states), self.leaves - len(known))
            }
        )
