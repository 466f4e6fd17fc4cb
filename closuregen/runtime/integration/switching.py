"""The choice between explicit and implicit steps, and the one test of whether an integration has stalled."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING

from closuregen.runtime.integration import explicit
from closuregen.runtime.integration.explicit import Explicit
from closuregen.runtime.integration.segment import Segment
from closuregen.runtime.integration.trajectory import Trajectory
from closuregen.runtime.ode_system import Array, ODESystem

if TYPE_CHECKING:
    from closuregen.runtime.integration.implicit import Implicit

#: Explicit steps are bound by their stability if they are longer than this share of the longest stable one.
_STIFF = 0.5
#: The implicit steps that starting them costs, and after which their pace is compared with that of explicit ones.
_START, _TRIAL = 40, 100
#: Where neither is bound by stability, BDF takes this many steps for each explicit one.
_MORE_STEPS = 1.6
#: Progress is judged after this many steps.
_STRETCH = 1_000
#: A step gets nowhere if it is shorter than the first over the fastest rate, or moves no density by the second times
#: the tolerance. That is a stall if the end lies more than `_FAR` such stretches ahead.
_SHORT, _STILL, _FAR = 1e-5, 100, 30


class Method(Enum):
    EXPLICIT = auto()
    BDF = auto()
    #: BDF up to order 2. Higher orders are unstable for a weakly damped oscillation, and keep it alive for ever.
    A_STABLE = auto()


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
    return implicit / explicit, int(min(8 + 1e6 / explicit, 1_000))


class Switching:
    """Takes explicit steps until they are bound by stability with far to go, and implicit ones while those gain.

    After a stall the other methods get a turn. If all of them stall, `trouble` says how.
    """

    def __init__(self, trajectory: Trajectory) -> None:
        self._trajectory, (self._cost, self._attempts), self.trouble = trajectory, _costs(trajectory.ode), ""
        self._method = Method.EXPLICIT if self._cost * _MORE_STEPS > 1 and explicit.is_available() else Method.BDF
        self._stalled: set[Method] = set()
        #: The last explicit step, and the count of steps before which explicit ones keep their turn.
        self._explicit_step, self._explicit_until = 0.0, 0.0
        self._stretch, self._turn = _Tally(trajectory.t), _Tally(trajectory.t)

    def solver(self, segment: Segment, flow: Array) -> "Explicit | Implicit":
        """One for the present method."""
        if self._method is Method.EXPLICIT:
            first_step = self._explicit_step or 1e-2 / self._trajectory.fastest_rate
            return Explicit(segment, flow, first_step, self._attempts)
        from closuregen.runtime.integration.implicit import Implicit  # which loads SciPy and SUNDIALS

        return Implicit(segment, max_order=5 if self._method is Method.BDF else 2)

    def keeps(self, solver: "Explicit | Implicit", attempts: int, distance: float, failure: str) -> bool:
        """Take in what a solver's last attempts came to, and say whether it should go on."""
        method = self._method
        self._turn.steps += attempts
        if trouble := self._stall(attempts, distance, failure):
            self._stalled.add(method)
            others = [Method.A_STABLE, Method.EXPLICIT][: 1 + explicit.is_available()]
            untried = [other for other in others if other not in self._stalled]
            self._explicit_step, self.trouble = 0.0, "" if untried else trouble
            self._change_to(untried[0] if untried else method)
            return False
        if isinstance(solver, Explicit):
            self._explicit_step = solver.step_after(attempts)
            if self._is_stiff(solver, attempts):
                self._change_to(Method.BDF)
        elif self._turn.steps >= _TRIAL:
            self._change_to(Method.EXPLICIT if self._is_outpaced() else method)
        return self._method is method

    def _change_to(self, method: Method) -> None:
        self._method, self._turn = method, _Tally(self._trajectory.t)

    def _is_stiff(self, solver: Explicit, attempts: int) -> bool:
        trajectory, step = self._trajectory, self._explicit_step
        is_far = trajectory.times[-1] - trajectory.t > _START * self._cost * step
        is_due = self._turn.steps >= 8 and trajectory.steps >= self._explicit_until and not self._stalled
        if not (is_due and is_far and self._cost * step < trajectory.interval.max_step / 2):
            return False
        self._turn.steps = 0
        return solver.stiffness_after(attempts) > _STIFF

    def _is_outpaced(self) -> bool:
        """Whether explicit steps would have covered the time of this turn for less. If so, they get a long turn."""
        trajectory, spent = self._trajectory, self._turn.steps * self._cost
        if trajectory.t - self._turn.t >= spent * self._explicit_step:
            return False
        self._explicit_until = trajectory.steps + 4 * spent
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
        pace = min(elapsed * trajectory.fastest_rate / _SHORT, stretch.distance / (_STILL * trajectory.tolerance))
        if is_far and pace < stretch.steps:
            return (
                f"makes no progress at t = {t:.6g}: its last {stretch.steps:,} steps covered a time of {elapsed:.2g}. "
                "The equations jump there, or are too stiff for the tolerance"
            )
        self._stalled.clear()
        if self._method is Method.A_STABLE:
            self._change_to(Method.BDF)
        return ""
