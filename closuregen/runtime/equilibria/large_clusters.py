"""The long run of one contagion in a large cluster, from the iteration, with every part of it verified."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.parallel import checkpoint
from closuregen.runtime.dynamics import Array
from closuregen.runtime.equilibria.contagion import Contagion, are_comparable
from closuregen.runtime.equilibria.endemic import TOLERANCE, EndemicBranch
from closuregen.runtime.equilibria.iteration import Iteration
from closuregen.runtime.faces.preconditioned import extend_basis
from closuregen.runtime.faces.structure import Structure
from closuregen.runtime.integrate.trajectory import integrate

#: Nearer to the threshold than this, relatively, its own error would decide.
_CRITICAL = 1e-5
#: The fewest and the most vectors of Arnoldi's iteration, and the most numbers in them all.
_FEWEST, _MOST, _MOST_NUMBERS = 30, 160, 400_000_000
#: Classes whose probability has a smaller root are not known well enough to be perturbed.
_LEAST_ROOT = 1e-7
#: An epidemic has ended once its active states are this rare, and falling.
_ENDED = 1e-10

#: The last branch, under its module and the other parameters. The points of a sweep share it. The contagion
#: keeps the module alive, so that no other takes its id.
_last_branch: dict[object, tuple[Contagion, EndemicBranch | None]] = {}


class Outcome(NamedTuple):
    """The `state` to which every start with invaders comes, and the rate of its slowest mode if it is endemic."""

    contagion: Contagion
    state: Array
    rate: float | None
    branch: EndemicBranch | None = None

    def growth_of_trace(self, p: Array) -> float | None:
        """The growth rate of rare invaders, unless one of their states outlasts the others, or it is in doubt."""
        if self.branch:
            with suppress(NumericalError):
                trace = self.branch.samples[-1].solved.y
                found = Iteration(self.contagion, self.contagion.active).of_trace(trace, p, TOLERANCE)
                rows = self.contagion.structure.rows(self.contagion.active)
                shares = self.contagion.dynamics.densities(found.y, p)[rows]
                is_clear = np.sign(self.branch.distance(p)) * found.growth > 1e4 * TOLERANCE * np.abs(p).max()
                if is_clear and shares.min() > 1e-4 * shares.max():
                    return found.growth
        return None


def endemic_branch(contagion: Contagion, p: Array, index: int) -> EndemicBranch | None:
    """The branch along one parameter, which is kept until another is asked for."""
    key = id(contagion.dynamics.module), index, np.delete(p, index).tobytes(), contagion.invader
    if (known := _last_branch.get(key)) is None:
        _last_branch.clear()  # its states make room
        known = _last_branch[key] = contagion, EndemicBranch.of(contagion, p, index, None)
    return known[1]


def outcome(structure: Structure, p: Array, start: Array, preferred: Iterable[str] = ()) -> Outcome | None:
    """Where a contagion ends; None if the model is of another kind, or if that could not be verified.

    The branch is sampled along one of the `preferred` parameters, if one will do.
    """
    dynamics = structure.dynamics
    if not (dynamics.is_large_cluster and are_comparable(p)):
        return None
    with suppress(NumericalError):
        if contagion := Contagion.of(structure, structure.states):
            indices = [index for index in contagion.controls() if p[index] > 0]
            for index in sorted(indices, key=lambda index: dynamics.parameters[index] not in preferred)[:2]:
                if branch := endemic_branch(contagion, p, index):
                    return _on_branch(contagion, branch, p) if branch.is_monotone else None
        elif dynamics.is_vast and (epidemic := Contagion.of(structure, dynamics.states[:1])):
            return Outcome(epidemic, _burnt_out(epidemic, start, p), None)
    return None


def _on_branch(contagion: Contagion, branch: EndemicBranch, p: Array) -> Outcome | None:
    if (distance := branch.distance(p)) > _CRITICAL:
        y = branch.endemic(p)
        rate = _slowest_rate(contagion, y, p)
        return Outcome(contagion, y, rate, branch) if rate < 0 else None
    # A rate need not be monotone in the parameter, so the trace is tested where it is.
    if (
        distance < -_CRITICAL
        and branch.iteration.of_trace(branch.samples[-1].solved.y, p, 1e-3 * min(-distance, 1)).growth < 0
    ):
        return Outcome(contagion, contagion.face.even, None, branch)
    return None


def _slowest_rate(contagion: Contagion, y: Array, p: Array) -> float:
    """The greatest real part of an eigenvalue, by Arnoldi's iteration in the roots of the probabilities."""
    dynamics, root = contagion.dynamics, np.sqrt(contagion.multiplicity * y)
    inverse = np.divide(1.0, root, out=np.zeros_like(root), where=root > _LEAST_ROOT)
    scale, flow = root / contagion.multiplicity, dynamics.flow(y, p)
    count, shift = min(_MOST, _MOST_NUMBERS // len(y)), 1.5 * dynamics.module.exit_rates(0.0, y, *p).max()
    basis: NDArray[Any] = np.empty((count + 1, len(y)), dtype=np.float32)
    hessenberg = np.zeros((count + 1, count))
    share = contagion.weights(contagion.active) / contagion.multiplicity
    first = root * share * (1 + np.random.default_rng(0).normal(size=len(y)))
    first -= root * (root @ first)
    first *= inverse > 0
    basis[0] = first / np.linalg.norm(first)
    longest = 1e-6 * np.sqrt(root**2 @ share)
    for size in range(1, count + 1):
        checkpoint(0)
        v = basis[size - 1].astype(float)
        step = min(longest, 1e-2 / np.abs(v * inverse).max())
        image = (dynamics.flow(y + step * scale * v, p) - flow) * (contagion.multiplicity * inverse / step)
        # The total probability is conserved. Its eigenvalue, 0, is moved out of the way.
        image -= shift * (root @ v) * root * (inverse > 0)
        extend_basis(basis, hessenberg, size - 1, image.astype(np.float32))
        values, vectors = np.linalg.eig(hessenberg[:size, :size])
        leading = np.argmax(values.real)
        rate, error = float(values[leading].real), hessenberg[size, size - 1] * abs(vectors[-1, leading])
        if size >= _FEWEST and error < 3e-3 * abs(rate):
            return rate
    if error < abs(rate) / 2:
        return rate
    raise NumericalError("the leading eigenvalue did not converge")


def _burnt_out(epidemic: Contagion, y: Array, p: Array) -> Array:
    """The end of an epidemic. It depends on the way there, so the equations are integrated."""
    dynamics, weights = epidemic.dynamics, epidemic.weights(epidemic.active)
    span = 10 / np.abs(p[p != 0]).min()
    for _ in range(100):
        earlier = float(weights @ y)
        with progress.reported_to(None):
            y = dynamics.clipped(integrate(dynamics, y, p, np.array([span]))[:, 0])
        if weights @ y <= min(_ENDED, earlier):
            return np.where(weights > 0, 0.0, y)
    raise NumericalError("the epidemic did not end")
