"""A segment's equations as an implicit solver takes them."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.arrays import dense
from closuregen.runtime.integration.segment import Segment
from closuregen.runtime.ode_system import Array, Mask

Value = TypeVar("Value")


class ScaledEquations:
    """The time counts from the segment's origin, and the state `z` has each variable in units of its own size.

    Otherwise the pivoting in a linear solve would put the rounding errors of large variables into small ones.
    """

    def __init__(self, segment: Segment) -> None:
        trajectory, self._origin = segment.trajectory, segment.origin
        ode, p = self.ode, self._p = trajectory.ode, trajectory.p
        self.scale = np.exp2(np.rint(np.log2(np.abs(trajectory.y) + segment.atol / trajectory.tolerance)))
        self._rhs = ode.kernel.bound(p) if ode.kernel else lambda t, y: ode.rhs(t, y, p)
        #: Why the right side last had no value.
        self.trouble = ""

    def at(self, function: Callable[[float, Array, Array], Value], t: float, z: Array) -> Value:
        """One of the system's own functions, in its own units."""
        return function(self._origin + t, z * self.scale, self._p)

    def flow(self, t: float, z: Array, result: Array) -> None:
        try:
            np.divide(self._rhs(self._origin + t, z * self.scale), self.scale, out=result)
        except NumericalError as cause:  # in an iterative closure, at a state that a shorter step may avoid
            result[:], self.trouble = np.nan, str(cause)

    def dense_jacobian(self, t: float, z: Array, flow: Array, result: Array) -> None:
        ode, scale, takes_part = self.ode, self.scale, is_fed(z, flow)
        try:
            if ode.jacobian:
                jacobian = dense(self.at(ode.jacobian, t, z)) * scale / scale[:, None]
            else:
                nudges = 1e-6 * (np.abs(z) + 1e-3) * takes_part
                nearby = ode.rhs(self._origin + t, (z[:, None] + np.diag(nudges)) * scale[:, None], self._p)
                jacobian = (nearby / scale[:, None] - flow[:, None]) / nudges
        except NumericalError:
            jacobian = np.zeros(result.shape)
        # It only steers Newton's method, so an entry that overflows near an empty state may be left out.
        result[:] = np.where(np.isfinite(jacobian) & takes_part & takes_part[:, None], jacobian, 0.0)


def is_fed(z: Array, flow: Array) -> Mask:
    """The variables that take part. Rounding in a linear solve must not seed the others."""
    return (z != 0) | (flow != 0)
