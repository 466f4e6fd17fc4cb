"""The linear relations that a system keeps along every solution that starts from independent sites.

Let V be the least subspace that holds f(y), at all rates, for every y that is a start plus a vector of V. A solution
never leaves its start plus V, so the laws c · y = constant are the null space of V. V is grown from samples of f: at
the starts, then at points moved along the directions found so far, until no new one turns up.

The null space of the equations' coefficients would be exact, but would miss most laws. The voter model's mean is kept
only as ratios cancel, a star's two counts of its edges only where they already agree, and under iterative scaling only
once that has converged. So the rank is found in floats, and the coefficients are then rounded to fractions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import NumericalError

Array = NDArray[np.float64]
#: The coefficient of each variable that has one, by index. The first is 1, and is the variable that the law fixes.
Relation = dict[int, Fraction]

#: What is smaller than this, beside a variable's usual size, is an error of rounding or of iterative scaling.
_NOISE = 1e-8
#: The relative error of a coefficient that formulas alone give.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class VectorField:
    """All that the search needs of a system. Arrays have a column for each sample.

    Attributes
    ----------
    states, size
        The numbers of states and of variables.
    start
        From the densities (states, n), the variables (size, n) of independent sites.
    velocity
        From variables, which may be negative, their derivative or their change in one step, at random rates.
    is_iterative
        Whether iterative scaling finds that. It needs true probabilities, and gives fewer digits.
    """

    states: int
    size: int
    start: Callable[[Array], Array]
    velocity: Callable[[Array, np.random.Generator], Array]
    is_iterative: bool


def conservation_laws(field: VectorField) -> tuple[list[Relation], list[Relation]]:
    """The conserved sums with the same value in every run, and those whose value the initial densities fix."""
    rng = np.random.default_rng(0)
    starts = _starts(field, rng, min(field.size, 400) + 10)
    if field.states == 2:  # a chain on counts starts from a single count, and each must be seen
        second = np.linspace(0, 1, field.size)
        starts = np.hstack([starts, field.start(np.array([1 - second, second]))])
    # Each variable is measured in its usual size, or those of a rare degree would pass for rounding errors.
    units = np.sqrt((starts**2).mean(axis=1, keepdims=True))
    units[units == 0] = units.max()
    moving, starts = _reachable(field, rng, starts, units), starts / units
    conserved = _normal_to(moving)
    differences = conserved.T @ (starts[:, 1:] - starts[:, :1])
    varying = _leading(differences, np.linalg.norm(starts, axis=0).max() * _NOISE)
    constant = _echelon((conserved @ _normal_to(varying)).T, units)
    others = (conserved @ varying).T
    for fixed, row in constant.items():
        others -= np.outer(others[:, fixed], row)

    def relations(laws: dict[int, Array]) -> list[Relation]:
        error = _NOISE if field.is_iterative else _ROUNDING
        return [relation(row / units.ravel(), fixed, error) for fixed, row in laws.items()]

    return relations(constant), relations(_echelon(others, units))


def relation(row: Array, fixed: int, error: float = _ROUNDING) -> Relation:
    """A law's computed coefficients as fractions, over that of the variable which it fixes."""
    return {int(index): simplest(float(row[index] / row[fixed]), error) for index in [fixed, *np.flatnonzero(row)]}


def simplest(value: float, error: float = _ROUNDING) -> Fraction:
    """The simple fraction that a number with this relative error stands for, or else the number itself."""
    simple = Fraction(value).limit_denominator(20_000)
    return simple if abs(simple - value) <= error * abs(value) else Fraction(f"{value:.15g}")


def _starts(field: VectorField, rng: np.random.Generator, count: int, evenness: float = 1.0) -> Array:
    return field.start(rng.dirichlet([evenness] * field.states, count).T)


def _reachable(field: VectorField, rng: np.random.Generator, starts: Array, units: Array) -> Array:
    """An orthonormal basis of V, in the given units."""

    def velocities(y: Array) -> Array:
        velocity = field.velocity(y * units, rng) / units
        if not np.isfinite(velocity).all():
            raise NumericalError("the system was not finite while its conservation laws were sought")
        scales = np.maximum(np.linalg.norm(velocity, axis=0), np.linalg.norm(y, axis=0))
        return velocity / np.where(scales > 0, scales, 1)  # moments are all 0 where nobody is counted

    at_starts = velocities(starts / units)
    basis = _leading(at_starts, _NOISE * 100)
    while True:
        samples = min(4 * basis.shape[1], field.size + field.size // 8) + 40
        y = _starts(field, rng, samples, evenness=30.0 if field.is_iterative else 3.0) / units
        # A formula only needs its denominators kept away from 0.
        reach = 0.1 * y.min(axis=0) if field.is_iterative else 0.5 * np.sqrt((y**2).mean(axis=0))
        offsets = basis @ rng.normal(size=(basis.shape[1], samples))
        y += offsets * reach / np.maximum(abs(offsets).max(axis=0), 1)
        found = _leading(np.hstack([at_starts, velocities(y)]), _NOISE * 100)
        if found.shape[1] <= basis.shape[1]:
            return found
        basis = found


def _leading(columns: Array, noise: float) -> Array:
    if not columns.size:
        return np.zeros((len(columns), 0))
    directions, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, strengths > noise]


def _normal_to(basis: Array) -> Array:
    return np.linalg.qr(basis, mode="complete").Q[:, basis.shape[1] :]


def _echelon(rows: Array, units: Array) -> dict[int, Array]:
    """The same laws, each under the variable that it fixes and that the others leave out.

    Tiny variables are fixed first, because a solver would not follow them closely enough to find large ones from them.
    Then come the earliest, since for an epidemic those stay large. One on which the laws hardly depend never is, as
    that would magnify their rounding errors.
    """
    order = np.argsort(np.minimum(units.ravel(), 1e-4 * units.max()), kind="stable")
    fixed, rest = [], rows.copy()
    for _ in rows:
        strengths = np.linalg.norm(rest, axis=0)
        fixed.append(int(order[np.argmax(strengths[order] > 0.01 * strengths.max())]))
        direction = rest[:, fixed[-1]] / strengths[fixed[-1]]
        rest -= np.outer(direction, direction @ rest)
    solved = np.linalg.solve(rows[:, fixed], rows)
    return dict(zip(fixed, np.where(abs(solved) > _NOISE, solved, 0), strict=True))
