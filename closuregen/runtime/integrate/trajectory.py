"""One trajectory, on SciPy's solvers, with tolerances that follow the smallest density."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import LimitError, NumericalError
from closuregen.runtime.dynamics import Array, Dynamics

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

MAX_STEPS = 10_000_000

TOLERANCE = 1e-9
#: For large systems and iterative closures, where each evaluation counts.
THRIFTY_TOLERANCE = 1e-7
#: A variable below this share of the smallest density needs no relative accuracy.
MINOR = 1e-3

_LSODA_SIZE = 300
_DENSE_LU_SIZE = 600
_CHEAP_JACOBIAN_SIZE = 2_500
_JACOBIAN_SIZE = 20_000
_RESTART_FACTOR = 1e4
_DIVERGED = 1e6
_FADED = 1e-14
#: Progress is judged after this many steps, or this many evaluations.
_STRETCH_STEPS, _STRETCH_CALLS = 1_000, 10_000
#: A step gets nowhere if it moves the densities, or the time in units of the fastest rate, by less than this. That is
#: a stall if the end lies more than `_FAR` such stretches ahead.
_STILL, _FAR = 1e-5, 30


@dataclass
class _Stretch:
    """Where some steps began, the densities that they have reached, and the relative changes on the way, summed."""

    t: float
    steps: int
    calls: int
    levels: Array
    distance: float = 0.0


def integrate(dynamics: Dynamics, start: Array, p: Array, times: Array, tolerance: float | None = None) -> Array:
    """The state at each of the times, as `(n, times)`. The process starts at time 0."""
    with np.errstate(all="ignore"):
        if dynamics.time_step is not None:
            return iterate(dynamics, start, p, times)
        return _Integration(dynamics, start, p, times, tolerance or default_tolerance(dynamics)).run()


def default_tolerance(dynamics: Dynamics) -> float:
    return TOLERANCE if dynamics.has_jacobian and dynamics.size <= _LSODA_SIZE else THRIFTY_TOLERANCE


def iterate(dynamics: Dynamics, start: Array, p: Array, times: Array) -> Array:
    """The states of a discrete-time system, or of a batch, with the times as the last axis."""
    assert dynamics.time_step is not None
    counts = np.floor(times / dynamics.time_step + 1e-9)
    if counts[-1] > MAX_STEPS:
        raise LimitError(f"t = {times[-1]:g} takes {counts[-1]:,.0f} time steps, and the limit is {MAX_STEPS:,}")
    path = np.empty((*start.shape, len(times)))
    y, done, fixed, halfway = start, 0, False, start
    with progress.task("Stepping", total=counts[-1]) as advance:
        for column, count in enumerate(counts):
            while done < count and not fixed:
                y, before, done = dynamics.step(y, p), y, done + 1
                fixed = np.array_equal(y, before)
                if done.bit_count() == 1:  # rounding errors may keep the last digits moving for ever
                    fixed |= _is_rounding(y, before, 1) and _is_rounding(y, halfway, done) and done > 100
                    halfway = y
                _require_bounded(y, done * dynamics.time_step)
                advance(1)
            path[..., column] = y
    return path


def _is_rounding(y: Array, earlier: Array, steps: int) -> bool:
    return bool(np.all(np.abs(y - earlier) <= 1e-15 * steps * np.abs(y) + 1e-300))


def _require_bounded(y: Array, t: float) -> None:
    if not np.abs(y).max() < _DIVERGED:
        raise NumericalError(f"the solution diverges near t = {t:.6g}; the closure fails at these parameters")


class _Integration:
    """A run in legs. SciPy fixes a solver's absolute tolerance, so a new leg starts when a density has changed scale.

    Small systems use LSODA, which detects stiffness itself. Large ones use RK45 until its steps are bound by
    stability with far to go, and then BDF. Where a method fails or stalls, the others get their turn.
    """

    def __init__(self, dynamics: Dynamics, start: Array, p: Array, times: Array, tolerance: float) -> None:
        self.dynamics, self.p, self.times, self.tolerance = dynamics, p, times, tolerance
        self.t, self.y = 0.0, start
        self.path = np.empty((len(start), len(times)))
        self.filled = self.steps = self.calls = 0
        self.small = dynamics.size <= _LSODA_SIZE
        self.banded = bool(getattr(dynamics.module, "BANDWIDTH", 0))  # a stiff step is then as cheap as any other
        self.method = self.usual = "LSODA" if self.small or self.banded else "RK45"
        self.spare_methods = ["BDF", "RK45"]
        self.fastest_rate = dynamics.fastest_rate(p)
        self.step_size, self.scale = 0.0, np.ones(len(start))
        # Variables that are 0 and have never been fed. Rounding in a linear solve must not seed them.
        self.unfed = start == 0
        # A density that is found by subtraction from 1 has no digits to follow below this.
        self.resolution = min(1e-15 / (tolerance * MINOR), 1.0) * dynamics.subtracted(p)
        smallest = self._levels(start).min()
        self.negligible = max(min(1e-250 if self.small else 1e-40, 1e-20 * smallest), 1e-290)
        self.cutoff = self.negligible
        # Where evaluations are costly, a decay is followed only to here if nothing else moves.
        is_cheap = self.small and dynamics.has_jacobian and not hasattr(dynamics.module, "implied")
        self.faded = 0.0 if is_cheap else min(_FADED, 1e-6 * smallest)
        self.stretch = _Stretch(0.0, 0, 0, self._levels(start))

    def run(self) -> Array:
        if self.times[0] == 0:
            self.path[:, 0], self.filled = self.y, 1
        with progress.task("Integrating", total=self.times[-1]) as advance:
            while self.filled < len(self.times):
                self._leg(advance)
        return self.path

    def _leg(self, advance: progress.Advance) -> None:
        if not self.dynamics.is_signed:
            self.y = np.maximum(self.y, 0.0)  # errors of the last leg would swamp a density on its smaller scale
        if self._levels(self.y).min() < self.negligible:
            # The cut rises each time, so that it takes in whatever feeds that density again.
            self.cutoff = min(100 * self.cutoff, 1e16 * self.negligible)
            self.y = np.where(np.abs(self.y) < self.cutoff, 0.0, self.y)
            self.unfed = self.y == 0
        flow = self._flow(0.0, self.y)
        _require_bounded(flow / self.fastest_rate, self.t)
        if not flow.any():
            self._stay()
            return
        levels = self._levels(self.y)
        with self._solver(flow, levels.min()) as solver:
            trouble = self._follow(solver, levels, advance)
        if self._has_faded(levels):
            self.y = np.where(np.abs(self.y) < self.faded, 0.0, self.y)
            self._stay()
        elif trouble:
            self.spare_methods = [method for method in self.spare_methods if method != self.method]
            if not self.spare_methods:
                raise NumericalError(f"the integration of {self.dynamics.closure} {trouble}")
            self.method, self.step_size = self.spare_methods[0], 0.0
            self.stretch = _Stretch(self.t, self.steps, self.calls, self._levels(self.y))

    def _follow(self, solver: "OdeSolver", levels: Array, advance: progress.Advance) -> str | None:
        """Step to the end of a leg. If the method is of no use here, say why."""
        # The equations are autonomous, so each leg counts its own time, and can resolve a short step at a late time.
        origin, taken, jacobians = self.t, 0, 0
        ahead, (earlier_t, earlier_y) = self.times - origin, (1 / self.fastest_rate, self.y)
        while solver.status == "running":
            try:
                solver.step()
            except NumericalError as failure:  # in an iterative closure, at a trial state that another method may avoid
                return f"fails near t = {self.t:.6g}: {failure}"
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                return f"fails near t = {self.t:.6g}: no step is short enough to meet the tolerance there"
            self.t, self.y, self.step_size = origin + solver.t, solver.y * self.scale, solver.step_size
            _require_bounded(self.y, self.t)
            if solver.t >= ahead[self.filled]:
                reached = int(np.searchsorted(ahead, solver.t, side="right"))
                self.path[:, self.filled : reached] = solver.dense_output()(ahead[self.filled : reached])
                self.path[:, self.filled : reached] *= self.scale[:, None]
                self.filled = reached
            advance(self.step_size)
            taken, self.steps = taken + 1, self.steps + 1
            if self.steps > MAX_STEPS:
                raise NumericalError(f"the integration took {MAX_STEPS:,} steps and reached only t = {self.t:.6g}")
            if solver.t > 2 * earlier_t:
                if self._at_rest(earlier_y, self.tolerance * MINOR * levels.min()):
                    self._stay()
                    break
                earlier_t, earlier_y = solver.t, self.y
            if self.steps % 8 == 0 or not self.small:
                now = self._levels(self.y)
                if stall := self._stall(now):
                    return stall
                if (now / levels).max() > _RESTART_FACTOR or (now / levels).min() < 1 / _RESTART_FACTOR:
                    if self.small:
                        self.method = self.usual
                    break
            if taken % (200 if self.small else 20) == 0:
                if self._held_back(solver, is_implicit=solver.njev > jacobians + 5):
                    self.method = "BDF"
                    break
                jacobians = solver.njev
        return None

    def _stall(self, levels: Array) -> str | None:
        """At the end of a stretch of steps: whether it got nowhere, in time or in the densities, with far to go."""
        stretch = self.stretch
        stretch.distance += np.abs(np.log(levels / stretch.levels)).max()
        stretch.levels = levels
        steps, elapsed = self.steps - stretch.steps, self.t - stretch.t
        if steps < _STRETCH_STEPS and self.calls - stretch.calls < _STRETCH_CALLS:
            return None
        self.stretch = _Stretch(self.t, self.steps, self.calls, levels)
        is_far = self.times[-1] - self.t > _FAR * elapsed and elapsed < self.t / 10
        if is_far and (stretch.distance < _STILL * steps or elapsed * self.fastest_rate < _STILL * steps):
            return (
                f"makes no progress at t = {self.t:.6g}: its last {steps:,} steps covered a time of {elapsed:.2g}. The "
                "equations jump there, or are too stiff for the tolerance"
            )
        if not is_far or stretch.distance > 1:
            self.spare_methods = ["BDF", "RK45"]
        return None

    def _stay(self) -> None:
        self.path[:, self.filled :], self.filled = self.y[:, None], len(self.times)

    def _has_faded(self, earlier: Array) -> bool:
        """Whether some densities are vanishing, and the others are at rest without them, so that none can return."""
        levels = self._levels(self.y)
        tiny = levels < self.faded
        if not tiny.any() or np.any(levels[tiny] >= earlier[tiny]):
            return False
        flow = self._flow(0.0, np.where(np.abs(self.y) < self.faded, 0.0, self.y))
        return bool(np.abs(flow).max() <= 1e-3 * self.faded * self.fastest_rate)

    def _at_rest(self, earlier: Array, atol: float) -> bool:
        """Whether nothing has changed in the second half of the leg, and the flow is as small as errors can make it.

        Going on would only gather rounding errors along the conservation laws, where nothing damps them.
        """
        if np.any(np.abs(self.y - earlier) > atol + self.tolerance * np.abs(self.y)):
            return False
        flow = self._flow(0.0, self.y)
        return bool(np.all(np.abs(flow) <= self._noise(flow, 1e-2 * self.tolerance) + 1e-6 * atol * self.fastest_rate))

    def _noise(self, flow: Array, error: float) -> Array:
        """How much relative errors of this size in the variables change the flow."""
        rng, shape = np.random.default_rng(0), (2, len(self.y))
        nudges = 1 + error * rng.uniform(0.5, 1, shape) * rng.choice([-1, 1], shape)
        return np.max([np.abs(self._flow(0.0, self.y * nudge) - flow) for nudge in nudges], axis=0)

    def _held_back(self, solver: "OdeSolver", is_implicit: bool) -> bool:
        """Whether stability, and not accuracy, keeps the steps short: many remain, and each changes little."""
        if self.method == "BDF" or self.banded or "BDF" not in self.spare_methods:
            return False
        little = 1e3 * self.tolerance if is_implicit else 1e-2  # LSODA's stiff method can ring round a steady state
        remaining = (solver.t_bound - solver.t) / self.step_size
        moved = self._levels(self.y + self.step_size * self._flow(0.0, self.y)) / self._levels(self.y)
        return bool(remaining > 300 and self.step_size * self.fastest_rate > 0.05 and np.abs(moved - 1).max() < little)

    def _solver(self, flow: Array, smallest: float) -> "AbstractContextManager[OdeSolver]":
        from scipy.integrate import RK45

        from closuregen.runtime.integrate.lsoda import lsoda

        # No tolerance can be met below the rounding error of the equations.
        atol = np.maximum(self.tolerance * MINOR * smallest, 10 * self._noise(flow, 1e-15) / self.fastest_rate)
        span = self.times[-1] - self.t
        # The solver gets each variable in units of its own size. Otherwise the pivoting in a stiff step would put the
        # rounding errors of large variables into small ones.
        scale = self.scale = np.exp2(np.round(np.log2(np.abs(self.y) + atol / self.tolerance)))
        problem = (lambda t, z: self._flow(t, z * scale) / scale, 0.0, self.y / scale, span)
        first_step = (self.step_size or 1e-2 / self.fastest_rate) if self.method == "RK45" else 1e-5 / self.fastest_rate
        options = {"rtol": self.tolerance, "atol": atol / scale, "first_step": min(span, first_step)}
        if self.method == "RK45":
            return nullcontext(RK45(*problem, **options))
        if self.method == "BDF":
            return nullcontext(self._bdf(problem, options))
        if self.banded:
            bandwidth = self.dynamics.module.BANDWIDTH
            return lsoda(*problem, lband=bandwidth, uband=bandwidth, **options)
        return lsoda(*problem, jac=self._dense_jacobian, **options)

    def _bdf(self, problem: tuple[Any, float, Array, float], options: dict[str, Any]) -> "OdeSolver":
        from closuregen.runtime.integrate.stiff import KrylovBDF, RestingBDF

        if len(self.y) <= _DENSE_LU_SIZE:
            return RestingBDF(*problem, jac=self._dense_jacobian, **options)
        # A large Jacobian costs hundreds of evaluations. It pays where LU stays cheap, or GMRES needs its diagonal.
        rates = np.abs(self.p[self.p != 0])
        far_apart = rates.size and rates.max() > 300 * rates.min()
        if not self.dynamics.has_jacobian or len(self.y) > (_JACOBIAN_SIZE if far_apart else _CHEAP_JACOBIAN_SIZE):
            return KrylovBDF(*problem, jac=None, **options)
        if self._sparse_jacobian(0.0, self.y / self.scale).nnz <= 8 * len(self.y):
            return RestingBDF(*problem, jac=self._sparse_jacobian, **options)
        return KrylovBDF(*problem, jac=self._sparse_jacobian, **options)

    def _levels(self, y: Array) -> Array:
        """The scale of each density. One that is 0 takes that of the smallest other."""
        levels = np.maximum(np.abs(self.dynamics.densities(y, self.p)), self.resolution)
        return levels if levels.all() else np.where(levels > 0, levels, levels[levels > 0].min(initial=1.0))

    def _flow(self, _: float, y: Array) -> Array:
        flow = self.dynamics.flow(y, self.p)
        self.calls += 1
        self.unfed &= flow == 0
        return flow

    def _sparse_jacobian(self, _: float, z: Array) -> Any:
        from scipy import sparse

        rows, columns = (sparse.diags_array(~self.unfed * scale) for scale in (1 / self.scale, self.scale))
        jacobian = sparse.csr_array(self.dynamics.jacobian(self.scale * z, self.p))
        jacobian = sparse.csc_matrix(rows @ jacobian @ columns)
        jacobian.data[~np.isfinite(jacobian.data)] = 0.0
        return jacobian

    def _dense_jacobian(self, _: float, z: Array) -> Array:
        y = self.scale * z
        if self.dynamics.has_jacobian:
            jacobian = self.dynamics.jacobian(y, self.p)
            jacobian = jacobian.toarray() if hasattr(jacobian, "toarray") else np.asarray(jacobian, dtype=float)
        else:
            nudges = 1e-6 * (np.abs(y) + MINOR * self._levels(y).min()) * ~self.unfed
            flows = self.dynamics.flow(y[:, None] + np.diag(nudges), self.p)
            jacobian = (flows - self.dynamics.flow(y, self.p)[:, None]) / nudges
        jacobian = jacobian * self.scale / self.scale[:, None]
        # It only steers Newton's method, so an entry that overflows near an empty state may be left out.
        return np.where(np.isfinite(jacobian) & ~self.unfed & ~self.unfed[:, None], jacobian, 0.0)
