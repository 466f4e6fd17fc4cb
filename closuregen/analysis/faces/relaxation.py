"""Relaxation of a large cluster to a steady state, in tens of calls, and with few copies of the state.

Each variable moves by its change over its exit rate, which is Jacobi's method for the balance of its flows, and
Anderson's method mixes the steps. It works on the square roots of the probabilities: there they stay positive, and the
Jacobian is nearly symmetric. It follows no trajectory, and so keeps no conservation law but the total probability.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from closuregen.analysis.faces.anderson import AndersonMixing
from closuregen.analysis.faces.newton import Field
from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.parallel import checkpoint
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.structure import Classes

#: The share of Jacobi's step that is taken. A whole one would swing between odd and even numbers of changed sites.
DAMPING = 0.75
MOST_STEPS = 400
#: The greatest ratio of two parameters. A slower process could still be on its way when the residual is small.
_MAX_RATIO = 1e3
#: The longest mixed step, and the way after which the exit rates are found again, where the roots have the length 1.
_LONGEST, _STALE = 0.15, 0.2
#: They are also found again after this many steps.
_REFRESHED = 60
#: Steps that are shorter than this are rounding errors, and are not mixed.
_ROUNDING = 1e-14
#: After this many mixed steps against the flow, they are taken to point at a saddle, and are reversed to leave it.
_SURE = 20


def classes_of(ode: ODESystem) -> Classes:
    """The table of a system that can be relaxed."""
    assert ode.classes
    return ode.classes


def are_comparable(p: Array) -> bool:
    """Whether parameters are near enough to each other for relaxation. A single one is compared with 1."""
    sizes = np.abs(p[p != 0])
    sizes = sizes if len(sizes) > 1 else np.append(sizes, 1.0)
    return bool(not p.any() or sizes.max() <= _MAX_RATIO * sizes.min())


def require_general_solvers(ode: ODESystem) -> None:
    """Give up where relaxation was of no use, if the general solvers, which keep hundreds of states, have no room."""
    if ode.is_matrix_free:
        raise NumericalError(
            f"{ode.size:,} equations are too many for any method but relaxation, which finds no fold, cycle or "
            "continuum of states; use solve, or a smaller cluster"
        )


@dataclass(frozen=True)
class Relaxation:
    """The problem field(x) = 0, for probabilities whose `mass` is 1.

    Attributes
    ----------
    exit_rates
        The rate at which each variable's probability leaves it, or more.
    multiplicity
        The number of configurations that each variable stands for.
    """

    field: Field
    exit_rates: Field
    multiplicity: Array
    mass: Field

    def steps(self, x: Array) -> Iterator[tuple[Array, float]]:
        """Ever better points, each with an estimate of its relative error. A `NumericalError` ends them.

        A mixed step is taken only if it is short and leads along the flow, so that the zero which is reached is one
        that attracts `x`. That is a saddle only where symmetry or an oscillation leads to it.
        """
        root, mixing = np.sqrt(self.multiplicity * x / self.mass(x)), AndersonMixing(len(x))
        measured, since, last, against = root, _REFRESHED, np.inf, 0
        for _ in range(MOST_STEPS):
            checkpoint(0)
            x, length = np.square(root) / self.multiplicity, float(np.linalg.norm(root))
            x /= self.mass(x)
            if (since := since + 1) > _REFRESHED or np.linalg.norm(root - measured) > _STALE * length:
                lengths, measured, since = DAMPING / self.exit_rates(x), root, 0
                mixing.restart()
            moved = np.abs(x + lengths * self.field(x))
            image = np.sqrt(self.multiplicity * moved / self.mass(moved))
            residual = image - root
            if not np.isfinite(size := float(np.linalg.norm(residual))):
                break
            step = mixing.next(image, residual) - root if size > _ROUNDING * length else residual
            # The mixed step estimates the error itself, which exceeds the residual where a mode is slow.
            earlier, last = last, float(np.linalg.norm(step))
            yield x, max(size, earlier, last) / length
            against = against + 1 if step @ residual < 0 else 0
            if against:
                step = residual if against < _SURE else residual - step
            step = step * min(1.0, max(size, _LONGEST * length) / (float(np.linalg.norm(step)) or 1.0))
            root = np.abs(root + step)
        raise NumericalError("the relaxation did not converge")
