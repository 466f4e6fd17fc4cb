"""The choice of a method, and the one test of whether an integration has stalled."""

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING

from closuregen.runtime.integration import explicit
from closuregen.runtime.integration.explicit import Explicit
from closuregen.runtime.integration.segment import Segment
from closuregen.runtime.integration.trajectory import Trajectory
from closuregen.runtime.ode_system import Array, ODESystem

if TYPE_CHECKING:
    from closuregen.runtime.integration.implicit import Implicit

#: Steps are bound by stability beyond this share of the longest stable one, or of the time of the fastest rate.
_STIFF = 0.5
#: The steps of BDF that starting it costs, and after which its pace is compared with that of the other method.
_START, _TRIAL = 40, 100
#: Progress is judged after this many steps.
_STRETCH = 1_000
#: A stretch gets nowhere if its end lies more than `_FAR` such ahead, and each step is shorter than `_SHORT` over the
#: fastest rate, or moves no density by `_STILL` times the tolerance. That is an error only below the share `_SHORT`.
_SHORT, _STILL, _FAR = 1e-5, 1e3, 30


class Method(Enum):
    """All but the first are CVODE's, with their family and their highest order."""

    EXPLICIT = ()
    ADAMS = ("Adams", 12)
    BDF = ("BDF", 5)
    #: Higher orders are unstable for a weakly damped oscillation, and keep it alive for ever.
    A_STABLE = ("BDF", 2)


@dataclass
class _Tally:
    """The steps since some time, and the distance that the densities have covered in them."""

    t: float
    steps: int = 0
    distance: float = 0.0


def _costs(ode: ODESystem) -> tuple[float, int]:
    """The cost of an implicit step in explicit ones, and the explicit ones that are worth attempting in one call.

    An explicit step takes six evaluations. An implicit one takes little more than one, or several under GMRES, and
    beside a compiled right side it is mostly Python and linear algebra.
    """
    if not ode.kernel:
        return 0.3 if ode.is_small or ode.bandwidth else 1.5, 8
    n, rhs = ode.size, ode.kernel.operations / 5  # in nanoseconds, roughly
    explicit, implicit = 6 * rhs + 30 * n + 300, 1.3 * rhs + 3 * n**2 + 150 * n + 15_000
    return implicit / explicit, int(min(8 + 2e6 / explicit, 1_000))


class Switching:
    """Takes the cheaper non-stiff method until stability bounds its steps with far to go, and BDF while that gains.

    After a stall the other methods get a turn. If all of them stall, `trouble` says how.
    """

    def __init__(self, trajectory: Trajectory) -> None:
        self._trajectory = trajectory
        self.trouble = ""
        cost, self._attempts = _costs(trajectory.ode)
        is_explicit = cost > 1 and explicit.is_available()
        #: The non-stiff method, and the cost of a step of BDF in its steps.
        self._plain, self._cost = (Method.EXPLICIT, cost) if is_explicit else (Method.ADAMS, 1.0)
        self._method = self._plain
        self._stalled: set[Method] = set()
        #: The last step of the non-stiff method, the count of steps until which it keeps its turn, and BDF's trial.
        self._plain_step, self._plain_until, self._trial = 0.0, 0.0, _TRIAL
        self._segment_began = trajectory.steps
        self._stretch, self._turn = _Tally(trajectory.t), _Tally(trajectory.t)

    def solver(self, segment: Segment, flow: Array) -> "Explicit | Implicit":
        """One for the present method."""
        if self._method is Method.EXPLICIT:
            steps, self._segment_began = self._trajectory.steps - self._segment_began, self._trajectory.steps
            expected = steps + steps // 8 + 8 if steps else self._attempts  # a decay's segments are all alike
            first_step = self._plain_step or 1e-2 / self._trajectory.fastest_rate
            return Explicit(segment, flow, first_step, (expected, self._attempts))
        from closuregen.runtime.integration.implicit import Implicit  # which loads SciPy and SUNDIALS

        return Implicit(segment, *self._method.value)

    def keeps(self, solver: "Explicit | Implicit", attempts: int, distance: float, failure: str) -> bool:
        """Take in what a solver's last attempts came to, and say whether it should go on."""
        method = self._method
        self._turn.steps += attempts
        if trouble := self._stall(attempts, distance, failure):
            self._stalled.add(method)
            self._trajectory.step_over()
            self._stretch = _Tally(self._trajectory.t)
            others = [Method.A_STABLE, Method.EXPLICIT if explicit.is_available() else Method.ADAMS]
            untried = [other for other in others if other not in self._stalled]
            self._plain_step = 0.0
            self.trouble = "" if untried else trouble
            self._change_to(untried[0] if untried else method)
            return False
        if isinstance(solver, Explicit):
            self._plain_step = solver.step_after(attempts)
            if self._turn.steps >= self._attempts:
                is_stiff = self._may_switch() and solver.stiffness_after(attempts) > _STIFF
                self._change_to(Method.BDF if is_stiff else method)
        elif method is Method.ADAMS and self._turn.steps >= _START:
            self._plain_step = (self._trajectory.t - self._turn.t) / self._turn.steps
            is_stiff = self._may_switch() and self._plain_step * self._trajectory.fastest_rate > _STIFF
            self._change_to(Method.BDF if is_stiff else method)
        elif self._turn.steps >= self._trial:
            self._change_to(self._plain if self._is_outpaced() else method)
        return self._method is method

    def _change_to(self, method: Method) -> None:
        self._method, self._turn = method, _Tally(self._trajectory.t)

    def _may_switch(self) -> bool:
        """Whether longer steps are allowed, and would repay the start of BDF."""
        trajectory, step = self._trajectory, self._cost * self._plain_step
        is_far = trajectory.times[-1] - trajectory.t > _START * step and step < trajectory.interval.max_step / 2
        return is_far and trajectory.steps >= self._plain_until and not self._stalled

    def _is_outpaced(self) -> bool:
        """Whether the non-stiff method would have covered the time of this turn for less.

        It then gets a long turn, and the next trial is longer: BDF may first have to damp what is left ringing.
        """
        trajectory, spent = self._trajectory, self._turn.steps * self._cost
        if trajectory.t - self._turn.t >= spent * self._plain_step:
            self._trial = _TRIAL
            return False
        self._plain_until, self._trial = trajectory.steps + 4 * spent, 2 * self._trial
        return True

    def _stall(self, attempts: int, distance: float, failure: str) -> str:
        """How the solver has failed, or a stretch of steps has got nowhere with far to go; or empty."""
        trajectory, stretch, t = self._trajectory, self._stretch, self._trajectory.t
        stretch.steps, stretch.distance = stretch.steps + attempts, stretch.distance + distance
        if failure:
            return f"fails near t = {t:.6g}: {failure}"
        if stretch.steps < _STRETCH:
            return ""
        self._stretch, elapsed = _Tally(t), t - stretch.t
        is_far = trajectory.times[-1] - t > _FAR * elapsed and elapsed <= min(t / 10, trajectory.interval.max_step)
        distance = stretch.distance / stretch.steps
        is_short = elapsed * trajectory.fastest_rate < _SHORT * stretch.steps
        # A faint oscillation is also still at a loose tolerance. BDF gets one turn, to see if it is only ringing.
        is_still = distance < min(_STILL * trajectory.tolerance, _SHORT if self._stalled else 1e-2)
        if is_far and (is_short or is_still):
            return (
                f"makes no progress at t = {t:.6g}: its last {stretch.steps:,} steps covered a time of {elapsed:.2g}. "
                "The equations jump there, or are too stiff for the tolerance"
            )
        self._stalled.clear()
        if self._method is Method.A_STABLE:
            self._change_to(Method.BDF)
        return ""
