"""A batch of problems field(x) = 0, how to search for their zeros, and what was found.

A point is a column. Each function also takes `members`: for each column, the number of the problem that it belongs to.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.analysis.solver.laws import Laws
from closuregen.runtime.arrays import Array, Mask, Matrix

Members = NDArray[np.intp]
Field = Callable[[Array, Members], Array]

#: Up to this size a Jacobian is a dense matrix. A larger one is only multiplied with.
DENSE_SIZE = 500
CONVERGED, STOPPED, FAILED = range(3)
_DIFFERENCE_STEP = 1e-5


class Control(NamedTuple):
    """How a last unknown, which sets a parameter, is adjusted: until the `drift` of a point and its field is 0.

    It stays between `low` and `high`. A change of 1 in it changes the parameter's logarithm by `unit`.
    """

    drift: Callable[[Array, Array], float]
    unit: float
    low: float
    high: float


class Jacobi(NamedTuple):
    """What Jacobi's step needs, where the variables are probabilities of classes of configurations.

    Attributes
    ----------
    exit_rates
        The rate at which each variable's probability leaves it, or more.
    multiplicity
        The number of configurations that each variable stands for.
    restored
        Gives some probabilities their right total, and any density that is held.
    level
        The smallest density that they hold, relative to which errors are measured.
    """

    exit_rates: Field
    multiplicity: Array
    restored: Callable[[Array], Array]
    level: Callable[[Array], float]
    control: Control | None = None


@dataclass(frozen=True)
class RootProblem:
    """The problems field(x) = 0.

    Attributes
    ----------
    field, scale
        The vector field, which is NaN where it fails; and the size against which each variable's error is measured.
    fastest
        For each member its fastest rate, which sets the scale of time.
    laws, anchor
        The linear conservation laws, and a point at which they have the wanted values. That is by default the start.
    derivative
        The Jacobians `(members, n, n)`; above `DENSE_SIZE`, the sparse one of one member. Otherwise differences serve.
    local
        The sparse part of one large Jacobian, if the rest is a few sums.
    keeps_signs
        Whether the variables are probabilities, which no step may take through 0.
    objection
        Why it cannot be solved at all, if so.
    """

    field: Field
    scale: Field
    fastest: Array
    laws: Laws
    anchor: Field | None = None
    derivative: Callable[[Array, Members], Any] | None = None
    local: Callable[[Array, Members], Matrix] | None = None
    jacobi: Jacobi | None = None
    keeps_signs: bool = True
    objection: str = ""

    def jacobians(self, x: Array, members: Members, flow: Array, scale: Array) -> Array:
        """Those of small problems, in variables that are divided by their scale."""
        if self.derivative:
            return np.asarray(self.derivative(x, members) * scale.T[:, None, :] / scale.T[:, :, None])
        size, count = x.shape
        steps = (np.eye(size)[:, None, :] * scale[:, :, None]).reshape(size, -1) * _DIFFERENCE_STEP
        # Second-order forward differences, so that no probability turns negative.
        points, owners, base = np.repeat(x, size, axis=1), np.repeat(members, size), np.repeat(flow, size, axis=1)
        near, far = (self.field(points + factor * steps, owners) - base for factor in (1, 2))
        change = (4 * near - far).reshape(size, count, size) / (2 * _DIFFERENCE_STEP * scale[:, :, None])
        return change.transpose(1, 0, 2)

    def product(self, x: Array, member: Members, flow: Array, scale: Array) -> Callable[[Array], Array]:
        """The product with the same Jacobian of one large problem, by differences. All arrays are flat."""
        if self.local:  # central ones, taken where no probability is so small that they would take it through 0
            base = np.maximum(x, 2 * _DIFFERENCE_STEP * scale) if self.keeps_signs else x

            def central(v: Array) -> Array:
                h = _DIFFERENCE_STEP / (np.abs(v).max() or 1.0)
                ahead, behind = self.field(base[:, None] + np.outer(h * v * scale, (1, -1)), np.repeat(member, 2)).T
                return (ahead - behind) / (2 * h * scale)

            return central
        # A scale that is the root of a probability far exceeds a rare one, which must change by a small share too.
        weights = np.maximum(1.0, 1e-4 * scale / (x + 1e-7 * scale)) if self.jacobi else 1.0

        def forward(v: Array) -> Array:
            h = 0.1 * _DIFFERENCE_STEP / (np.abs(v * weights).max() or 1.0)
            return (self.field((x + h * scale * v)[:, None], member)[:, 0] - flow) / (h * scale)

        return forward


class Search(NamedTuple):
    """How to look for a zero.

    Attributes
    ----------
    first_step
        The first step in time, in units of 1 over the fastest rate. The search then follows the flow, and so reaches
        the zero that attracts its start, unless that is a focus. With an infinite step it goes to any zero nearby.
    longest_step
        The longest, in the same units.
    stop
        Of some points, a measure of their relative errors, and their members: which need go no further.
    """

    first_step: float = 2.0
    longest_step: float = 1e14
    steps: int = 600
    tolerance: float = 1e-9
    stop: Callable[[Array, Array, Members], Mask] | None = None

    @classmethod
    def nearby(cls, steps: int, tolerance: float = 1e-9) -> "Search":
        """For any zero near the start, stable or not."""
        return cls(np.inf, np.inf, steps, tolerance)


class Roots(NamedTuple):
    """The last point of each search; whether it `CONVERGED`, was `STOPPED` or `FAILED`; and why any failed."""

    x: Array
    status: NDArray[np.intp]
    failure: str = "the search for a steady state did not converge"
