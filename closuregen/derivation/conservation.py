"""Finding the linear relations that a system keeps along every solution that starts from independent sites.

The directions in which the state can move are gathered by evaluating the system's own module: at the start, then at
points moved along the directions found so far, until no new one turns up. The laws are what is normal to them all. This
finds laws that hold only by cancellation, such as the voter model's mean, and the agreement of a table's marginals.
"""

from collections.abc import Callable
from fractions import Fraction
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import NumericalError

Matrix = NDArray[np.float64]
#: The coefficient of each variable that has one, by index. The first is 1, and is the variable that the law fixes.
Relation = dict[int, Fraction]
#: Draws values for a module's parameters.
Rates = Callable[[np.random.Generator], list[float]]

_NOISE = 1e-8


def conservation_laws(module: ModuleType, rates: Rates) -> tuple[list[Relation], list[Relation]]:
    """The conserved sums with the same value in every run, and those whose value the initial densities fix."""
    rng = np.random.default_rng(0)
    size = len(module.VARIABLES)
    starts = _starts(module, rng, min(size, 400) + 10)
    if len(module.STATES) == 2:  # a chain on counts starts from a single count, and each must be seen
        starts = np.hstack([starts, module.initial_state({module.STATES[1]: np.linspace(0, 1, size)})])
    # Each variable is measured in its usual size, or those of a rare degree would pass for rounding errors.
    units = np.sqrt((starts**2).mean(axis=1, keepdims=True))
    units[units == 0] = units.max()
    moving, starts = _reachable(module, rates, rng, starts, units), starts / units
    conserved = _normal_to(moving)
    differences = conserved.T @ (starts[:, 1:] - starts[:, :1])
    varying = _leading(differences, np.linalg.norm(starts, axis=0).max() * _NOISE)
    constant = _echelon((conserved @ _normal_to(varying)).T, units)
    others = (conserved @ varying).T
    for fixed, row in constant.items():
        others -= np.outer(others[:, fixed], row)

    def relations(laws: dict[int, Matrix]) -> list[Relation]:
        return [_exact(fixed, row / units.ravel()) for fixed, row in laws.items()]

    return relations(constant), relations(_echelon(others, units))


def normalisation(module: ModuleType) -> Relation:
    """The one law that needs no search: the densities sum to 1."""
    count = len(module.VARIABLES)
    blocks = (np.eye(count, min(64, count - start), -start) for start in range(0, count, 64))
    row = np.concatenate([sum(module.densities(block).values()) for block in blocks])
    return _exact(int(np.argmax(row > 0)), row)


def simplest(value: float) -> Fraction:
    """The simple fraction that a computed number stands for, or else the number itself."""
    simple = Fraction(value).limit_denominator(20_000)
    return simple if abs(simple - value) <= 1e-10 * abs(value) else Fraction(f"{value:.15g}")


def _starts(module: ModuleType, rng: np.random.Generator, count: int, evenness: float = 1.0) -> Matrix:
    densities = rng.dirichlet([evenness] * len(module.STATES), count)
    return module.initial_state(dict(zip(module.STATES, densities.T, strict=True)))


def _reachable(module: ModuleType, rates: Rates, rng: np.random.Generator, starts: Matrix, units: Matrix) -> Matrix:
    """An orthonormal basis of the directions in which the state can move, in the given units."""

    def changes(y: Matrix) -> Matrix:
        parameters = np.array([rates(rng) for _ in y.T]).T
        if hasattr(module, "rhs"):
            change = module.rhs(0.0, y * units, *parameters) / units
        else:
            change = module.step(0.0, y * units, *parameters) / units - y
        if not np.isfinite(change).all():
            raise NumericalError("the system was not finite while its conservation laws were sought")
        scales = np.maximum(np.linalg.norm(change, axis=0), np.linalg.norm(y, axis=0))
        return change / np.where(scales > 0, scales, 1)  # moments are all 0 where nobody is counted

    size, is_iterative = len(module.VARIABLES), not hasattr(module, "jacobian")
    at_starts = changes(starts / units)
    basis = _leading(at_starts, _NOISE * 100)
    while True:
        samples = min(4 * basis.shape[1], size + size // 8) + 40
        y = _starts(module, rng, samples, evenness=30.0 if is_iterative else 3.0) / units
        # Iterative scaling needs true probabilities; a formula only needs its denominators kept away from 0.
        reach = 0.1 * y.min(axis=0) if is_iterative else 0.5 * np.sqrt((y**2).mean(axis=0))
        offsets = basis @ rng.normal(size=(basis.shape[1], samples))
        y += offsets * reach / np.maximum(abs(offsets).max(axis=0), 1)
        found = _leading(np.hstack([at_starts, changes(y)]), _NOISE * 100)
        if found.shape[1] <= basis.shape[1]:
            return found
        basis = found


def _leading(columns: Matrix, noise: float) -> Matrix:
    if not columns.size:
        return np.zeros((len(columns), 0))
    directions, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, strengths > noise]


def _normal_to(basis: Matrix) -> Matrix:
    return np.linalg.qr(basis, mode="complete").Q[:, basis.shape[1] :]


def _echelon(rows: Matrix, units: Matrix) -> dict[int, Matrix]:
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


def _exact(fixed: int, row: Matrix) -> Relation:
    return {int(index): simplest(float(row[index] / row[fixed])) for index in [fixed, *np.flatnonzero(row)]}
