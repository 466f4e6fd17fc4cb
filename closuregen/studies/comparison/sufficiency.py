"""Whether a closure is within a tolerance of simulation, given that the simulation has an error of its own."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from closuregen.runs.profiles import Profiles
from closuregen.runtime.solution import Solution
from closuregen.simulation import Simulation


class Distance(NamedTuple):
    """A closure's largest distance from the simulated mean, and its bounds within two standard errors of that mean."""

    equations: int
    error: float
    least: float
    most: float


def gaps_of(solution: Solution, means: Mapping[str, np.ndarray]) -> np.ndarray:
    """A closure's distance from simulated means, with a row for each state, or state and site."""
    own = solution.profiles if isinstance(means, Profiles) else solution.densities
    return _rows([np.abs(own[state] - mean) for state, mean in means.items()])


def means_of(simulation: Simulation) -> Mapping[str, np.ndarray]:
    """What closures are held against: the profiles, if there are any, and else the densities."""
    return simulation.profiles or simulation.densities


def errors_of(simulation: Simulation) -> np.ndarray:
    """Their standard errors, in the same rows. A single run has none."""
    own = simulation.profiles if isinstance(simulation.profiles, Profiles) else simulation
    return _rows(list(own.standard_errors.values())) if own.standard_errors else np.empty(0)


def _rows(by_state: Sequence[np.ndarray]) -> np.ndarray:
    return np.vstack([each.reshape(len(each), -1).T for each in by_state])


def distance_of(solution: Solution, equations: int, simulation: Simulation) -> Distance:
    gaps, errors = gaps_of(solution, means_of(simulation)), errors_of(simulation)
    margins = 2 * errors if errors.size else np.inf
    return Distance(equations, float(gaps.max()), float(np.max(gaps - margins)), float(np.max(gaps + margins)))


def noise_of(simulation: Simulation) -> float:
    """Twice the largest standard error. That of a single run is unknown, and counts as infinite."""
    return 2 * float(errors.max()) if (errors := errors_of(simulation)).size else np.inf


class Sufficiency(NamedTuple):
    """The closures that were held against a tolerance, and why no larger ones were."""

    tolerance: float
    simulation: Simulation
    distances: Mapping[str, Distance]
    ending: str = ""

    @property
    def is_too_noisy(self) -> bool:
        """Whether even an exact closure could lie outside the tolerance."""
        return noise_of(self.simulation) > self.tolerance

    @property
    def sufficient(self) -> str | None:
        within = [name for name, own in self.distances.items() if own.error <= self.tolerance]
        return None if self.is_too_noisy else min(within, key=lambda name: self.distances[name].equations, default=None)

    @property
    def is_settled(self) -> bool:
        """Whether a larger closure could tell no more."""
        return bool(self.sufficient or (self.is_too_noisy and self._not_ruled_out()))

    @property
    def is_certain(self) -> bool:
        """Whether the verdict stands wherever the true means lie within two standard errors."""
        if not (chosen := self.sufficient):
            return not self._not_ruled_out()
        own = self.distances[chosen]
        smaller = [name for name in self._not_ruled_out() if self.distances[name].equations < own.equations]
        return own.most <= self.tolerance and not smaller

    def to_dict(self) -> dict[str, Any]:
        return {
            "tolerance": self.tolerance,
            "sufficient": self.sufficient,
            "certain": self.is_certain,
            "verdict": self.verdict(),
        }

    def verdict(self) -> str:
        within, runs, noise = f"within {self.tolerance:g}", self.simulation.runs, noise_of(self.simulation)
        if runs == 1:
            return f"One run has no standard error, so it cannot tell whether a closure is {within}; give more runs."
        if self.is_too_noisy and not self.is_certain:
            needed = ceil(runs * (2 * noise / self.tolerance) ** 2)
            return (
                f"The simulation's own error, {noise:.2g} at two standard errors, is too large to tell whether a "
                f"closure is {within}. That needs about {needed:,} runs, or a larger graph."
            )
        if chosen := self.sufficient:
            said = f"The smallest system {within} of the simulation is {self._described(chosen)}."
        elif self.distances:
            best = min(self.distances, key=lambda name: self.distances[name].error)
            said = f"No closure is {within} of the simulation; {self.ending}. The nearest is {self._described(best)}."
        else:
            return f"No closure was solved; {self.ending}."
        doubt = f" The simulation's own error, up to {noise:.2g}, could change that; more runs would settle it."
        return said + doubt * (not self.is_certain)

    def _not_ruled_out(self) -> list[str]:
        return [name for name, own in self.distances.items() if own.least <= self.tolerance]

    def _described(self, name: str) -> str:
        own = self.distances[name]
        return f"{name}, with {own.equations:,} equation{'s' * (own.equations != 1)} and an error of {own.error:.2g}"
