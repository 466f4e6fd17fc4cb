"""The long run of one contagion in a large cluster, from the iteration, with every part of it verified."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from closuregen.analysis.equilibria.contagion import Contagion
from closuregen.analysis.equilibria.endemic import TOLERANCE, EndemicBranch
from closuregen.analysis.equilibria.iteration import Iteration
from closuregen.analysis.faces.arnoldi import leading_eigenvalue
from closuregen.analysis.faces.relaxation import are_comparable
from closuregen.analysis.faces.structure import Structure
from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.ode_system import Array

#: Nearer to the threshold than this, relatively, its own error would decide.
_CRITICAL = 1e-5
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
                rare_invader = self.branch.samples[-1].solved.y
                found = Iteration(self.contagion, self.contagion.active).of_trace(rare_invader, p, TOLERANCE)
                rows = self.contagion.structure.rows(self.contagion.active)
                shares = self.contagion.ode.densities(found.y, p)[rows]
                is_clear = np.sign(self.branch.distance(p)) * found.growth > 1e4 * TOLERANCE * np.abs(p).max()
                if is_clear and shares.min() > 1e-4 * shares.max():
                    return found.growth
        return None


def endemic_branch(contagion: Contagion, p: Array, index: int) -> EndemicBranch | None:
    """The branch along one parameter, which is kept until another is asked for."""
    key = id(contagion.ode.variables), index, np.delete(p, index).tobytes(), contagion.invader
    if (known := _last_branch.get(key)) is None:
        _last_branch.clear()  # its states make room
        known = _last_branch[key] = contagion, EndemicBranch.of(contagion, p, index, None)
    return known[1]


def outcome(structure: Structure, p: Array, start: Array, preferred: Iterable[str] = ()) -> Outcome | None:
    """Where a contagion ends; None if the model is of another kind, or if that could not be verified.

    The branch is sampled along one of the `preferred` parameters, if one will do.
    """
    ode = structure.ode
    if not (ode.classes and p.any() and are_comparable(p)):
        return None
    with suppress(NumericalError):
        if contagion := Contagion.of(structure, structure.states):
            indices = [index for index in contagion.controls() if p[index] > 0]
            for index in sorted(indices, key=lambda index: ode.parameters[index] not in preferred)[:2]:
                if branch := endemic_branch(contagion, p, index):
                    return _on_branch(contagion, branch, p) if branch.is_monotone else None
        elif ode.is_matrix_free and (epidemic := Contagion.of(structure, ode.states[:1])):
            return Outcome(epidemic, _burnt_out(epidemic, start, p), None)
    return None


def _on_branch(contagion: Contagion, branch: EndemicBranch, p: Array) -> Outcome | None:
    if (distance := branch.distance(p)) > _CRITICAL:
        y = branch.endemic(p)
        rate = leading_eigenvalue(contagion.ode, y, p, contagion.structure.rows(contagion.active)).real
        return Outcome(contagion, y, rate, branch) if rate < 0 else None
    # A rate need not be monotone in the parameter, so the trace is tested where it is.
    if (
        distance < -_CRITICAL
        and branch.iteration.of_trace(branch.samples[-1].solved.y, p, 1e-3 * min(-distance, 1)).growth < 0
    ):
        return Outcome(contagion, contagion.face.even, None, branch)
    return None


def _burnt_out(epidemic: Contagion, y: Array, p: Array) -> Array:
    """The end of an epidemic. It depends on the way there, so the equations are integrated."""
    ode, weights = epidemic.ode, epidemic.weights(epidemic.active)
    span = 10 / np.abs(p[p != 0]).min()
    for _ in range(100):
        earlier = float(weights @ y)
        with progress.reported_to(None):
            y = ode.clipped(integrate(ode, y, p, np.array([span]))[:, 0])
        if weights @ y <= min(_ENDED, earlier):
            return np.where(weights > 0, 0.0, y)
    raise NumericalError("the epidemic did not end")
