"""Implicit steps: the multistep methods of SUNDIALS's CVODE, through scikit-SUNDAE."""

from contextlib import nullcontext
from typing import Any

import numpy as np
from sksundae.cvode import CVODE

from closuregen.groundwork.threads import one_thread
from closuregen.runtime.integration.newton_krylov import NewtonKrylov
from closuregen.runtime.integration.reports import without_reports
from closuregen.runtime.integration.scaled import ScaledEquations
from closuregen.runtime.integration.segment import Segment, Steps
from closuregen.runtime.ode_system import Array

#: The steps between two looks at a small system, the looks in one call, and the most values that those hold.
_STRIDE, _LOOKS, _MOST_VALUES = 12, 8, 100_000
#: The most equations that are solved by dense LU.
_DENSE = 300
#: The status with which CVODE returns after the steps that it was allowed, and can go on.
_OUT_OF_STEPS = -1


class Implicit:
    """Steps along one segment, by the `family` "Adams" or "BDF"."""

    def __init__(self, segment: Segment, family: str, max_order: int) -> None:
        trajectory, ode = segment.trajectory, segment.trajectory.ode
        self._equations, self._span, self._rate = ScaledEquations(segment), segment.span, trajectory.fastest_rate
        self._stride = _STRIDE if ode.is_small and not ode.depends_on_densities else 1  # such rates are checked
        self._looks, self._t, self._evaluations = int(np.clip(_MOST_VALUES // ode.size, 1, _LOOKS)), 0.0, 0
        self._solver = CVODE(
            rtol=trajectory.tolerance,
            atol=segment.atol / self._equations.scale,
            first_step=min(1e-5 / self._rate, segment.span, trajectory.interval.max_step),
            max_step=np.nan_to_num(trajectory.interval.max_step, posinf=0.0),
            method=family,
            max_order=max_order,
            max_num_steps=self._stride,
            **_linear_solver(self._equations),
        )
        self._solver.init_step(0.0, trajectory.y / self._equations.scale)

    def advance(self, outputs: Array) -> Steps:
        """Take some more steps. They stop at each output, and end when the time has doubled, to look for a rest."""
        times, states, steps, failure = list[float](), [], 0, ""
        scale = self._equations.scale
        doubled = min(2 * self._t or 1 / self._rate, self._span)
        with without_reports(), nullcontext() if len(scale) < 100 else one_thread():
            while len(times) < self._looks and self._t < doubled and not failure:
                target = min(float(outputs[np.searchsorted(outputs, self._t, side="right")]), doubled)
                result = self._solver.step(target, tstop=self._span)
                steps, self._evaluations = steps + min(result.nfev - self._evaluations, self._stride), result.nfev
                if result.status < _OUT_OF_STEPS or (not result.success and result.t <= self._t * (1 + 1e-13)):
                    failure = self._equations.trouble or "no step is short enough to meet the tolerance there"
                if result.t > self._t:
                    self._t = result.t
                    times.append(result.t)
                    states.append(result.y * scale)
        t, y = np.array(times), np.reshape(states, (len(times), len(scale))).T
        return Steps(t, y, lambda wanted: y[:, np.searchsorted(t, wanted)], steps, failure)


def _linear_solver(equations: ScaledEquations) -> dict[str, Any]:
    """The options for LU in small and banded systems, and for preconditioned GMRES in the others."""
    if band := equations.ode.bandwidth:
        return {"rhsfn": equations.flow, "linsolver": "lapackband", "lband": band, "uband": band}
    if len(equations.scale) <= _DENSE:
        factorisation = "lapackdense" if len(equations.scale) > 30 else "dense"
        return {"rhsfn": equations.flow, "linsolver": factorisation, "jacfn": equations.dense_jacobian}
    return NewtonKrylov(equations).options()
