"""Invasion analysis: the growth rate of rare states (invaders) at a steady state or cycle of others (residents)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from closuregen.analysis.equilibria.invasion_flow import InvasionFlow, Trace
from closuregen.analysis.faces.setting import Setting
from closuregen.analysis.solver import solve
from closuregen.analysis.solver.problem import FAILED, Control, Members, Search
from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.ode_system import Array, Mask

#: The periods over which a trace settles on a cycle, those over which its growth is averaged, and the samples in each.
_SETTLING, _AVERAGED, _SAMPLES = 8, 24, 32
#: Once a trace on a cycle has grown or shrunk by e to this power, its fate is clear.
_DECISIVE = 400.0
_MOST_STEPS = 300
#: The relative accuracy of a growth rate whose sign alone is wanted.
THREE_DIGITS = 1e-3
#: Stands for a growth rate that has no bound as the invaders get rarer.
UNBOUNDED = 1e100


class Growth(NamedTuple):
    """A trace's growth rate, and the size below which its sign is unsure. If it is NaN, `failure` says why.

    A trace that `is_front` has become flat fronts. They advance at a constant speed, so the rate is 0 although it has
    not come to a halt.
    """

    rate: float
    noise: float = 0.0
    is_front: bool = False
    failure: str = ""

    @property
    def sure(self) -> float:
        """The rate, but 0 if its sign is unsure."""
        return 0.0 if abs(self.rate) <= self.noise else self.rate


class Invasion:
    """One invader of one face. It keeps the last compositions that it found, as guesses for nearby parameters."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self._known: list[tuple[Array, Array]] = []

    def growth(
        self, setting: Setting, resident: Array, accuracy: float = THREE_DIGITS, is_magnified: bool = True
    ) -> list[Growth]:
        """The invaders' growth rate at each resident state, to this relative accuracy.

        Where passive variables are magnified, the size of a positive rate has no meaning.
        """
        flow = InvasionFlow(self.trace, setting, resident, is_magnified)
        may_jam, signs = self.trace.structure.may_jam(self.trace.invader), flow.divergence()
        noise = np.maximum(flow.noise, 1e-9 * setting.slowest * may_jam)
        history, counts = np.full((_MOST_STEPS // 3, len(signs)), np.nan), np.zeros(len(signs), int)

        def stop(z: Array, error: Array, members: Members) -> Mask:
            growth, fastest = flow.growth[members], setting.fastest[members]
            history[counts[members] % len(history), members] = growth
            counts[members] += 1
            # The growth rate lies between the least and the greatest F_i / z_i (Collatz and Wielandt). But where the
            # residents stir what is passive, the residual hides its slow modes.
            least = noise[members] / 10 if flow.relaxes else 1e-10 * setting.slowest[members]
            is_known = (error * fastest <= accuracy * np.abs(growth) + least) & (
                flow.relaxes | ~flow.is_stirred[members]
            )
            is_known |= signs[members] != 0
            if (growth < 0).any() and len(self.trace.rows) > 1:  # only the slowest-decaying mode is left
                is_known |= (growth < 0) & (flow.shares(z).min(axis=0) < 1e-10)
            return (
                is_known | (flow.activity(z, members) < 1e-13 * fastest) if may_jam and not flow.relaxes else is_known
            )

        problem, guess = flow.eigenproblem(), self._guess(flow) if is_magnified else None
        search = Search(steps=_MOST_STEPS, tolerance=0.0 if flow.relaxes else 1e-9, stop=stop)
        roots = None if guess is None else solve(problem, guess, search._replace(first_step=1e3, steps=60))
        if roots is None or (roots.status == FAILED).any():
            roots = solve(problem, flow.seed, search)
        if not problem.objection and not flow.relaxes:
            problem.field(roots.x, flow.members)  # a last step may have followed the last growth rate
        # Patterns that are vanishingly rare may go on changing, long after the rate has settled.
        is_found = (roots.status != FAILED) | (np.ptp(history, axis=0) < 10 * accuracy * np.abs(flow.growth))
        rates = np.where(signs != 0, signs * UNBOUNDED, np.where(is_found, flow.growth, np.nan))
        is_front = flow.has_no_border(roots.x) & (may_jam | flow.relaxes) & ((np.abs(rates) <= noise) | flow.relaxes)
        if is_magnified:
            self._remember(flow, roots.x[:, 0], rates[0], noise[0])
        unbounded = "a rate among the invaders has no bound as they get rare"
        failures = np.where(np.isnan(signs), unbounded, np.where(np.isnan(rates), roots.failure, ""))
        return list(
            map(Growth, np.where(is_front, 0.0, rates).tolist(), noise.tolist(), is_front.tolist(), failures.tolist())
        )

    def composition(self, setting: Setting, resident: Array) -> Array | None:
        """The leading eigenvector at one resident state: the direction along which rare invaders grow or decay."""
        flow = InvasionFlow(self.trace, setting, resident[:, None])
        roots = solve(flow.eigenproblem(), flow.seed, Search())
        return None if roots.status[0] == FAILED else flow.embed(roots.x[:, 0])

    def is_relaxed(self, setting: Setting, resident: Array) -> bool:
        """Whether its compositions are found by Anderson's method."""
        return setting.is_relaxable and InvasionFlow(self.trace, setting, resident[:, None]).relaxes

    def zero(
        self, setting: Setting, resident: Array, parameters: Callable[[Array], Array], start: float, control: Control
    ) -> float:
        """Where the growth rate is 0, with the unknown that sets the `parameters` solved for, from a `start`; or NaN.

        Newton's method lowers the rate step by step from a growing composition. That also passes a fold, which the
        rate has where immunity wanes very slowly.
        """
        flow = InvasionFlow(self.trace, setting, resident[:, None])
        nearest = min(self._known, key=lambda known: np.abs(known[0] - setting.p[:, 0]).sum(), default=None)
        point, ratio = np.append(flow.seed if nearest is None else nearest[1], start)[:, None], 0.5

        def growing_at(growth: float) -> Array | None:
            roots = solve(flow.growing_at(growth, parameters, control), point, Search.nearby(15, 1e-8))
            return None if roots.status[0] == FAILED else roots.x

        if flow.relaxes:
            return np.nan if (found := growing_at(0.0)) is None else float(found[-1, 0])
        for _ in range(200):
            growth = flow.growing_at(0.0, parameters, control).field(point, flow.members)[-1, 0]
            if growth < 1e-7 * setting.slowest[0]:
                return float(point[-1, 0])
            if (found := growing_at(ratio * growth)) is not None:
                point, ratio = found, max(ratio**1.5, 1e-3)
            elif (ratio := ratio**0.5) > 0.999:
                break
        return np.nan

    def growth_on_cycle(self, setting: Setting, y: Array, period: float) -> Growth:
        """The same as `growth`, for residents on the cycle through `y`: the mean rate, or Floquet exponent.

        A trace is integrated along with them. Its growth is averaged under a smooth window, which converges faster
        than any power of the time, whether or not the period is known well (Das and Yorke, 2018).
        """
        ode, p, flow = setting.ode, setting.p[:, 0], InvasionFlow(self.trace, setting, y[:, None])
        if (sign := flow.divergence()[0]) in (-1, 1):
            return Growth(sign * UNBOUNDED)
        if flow.power_law[0] or not flow.is_fine:
            cause = (
                "a rate holds a power of its density" if flow.power_law[0] else "tiny densities are lost to rounding"
            )
            return Growth(np.nan, failure=f"a trace on a cycle cannot be followed where {cause}")
        amplitude, step = (1e-120 if ode.is_small and ode.jacobian else 1e-13), period / _SAMPLES
        if ode.time_step is not None:
            step = ode.time_step * max(1, round(step / ode.time_step))
        y, logs, count = y + amplitude * self.trace.mixture * flow.tracked, [0.0], 1
        while len(logs) <= (_SETTLING + _AVERAGED) * _SAMPLES:
            try:
                with progress.reported_to(None):
                    path = integrate(ode, y, p, np.linspace(0.0, step * count, count + 1))
            except NumericalError as failure:
                return Growth(np.nan, failure=str(failure))
            masses = np.abs(path[flow.tracked][~flow.passive]).sum(axis=0)
            changes = np.log(np.maximum(masses[1:], 1e-300) / masses[0])
            logs += list(logs[-1] + changes)
            if abs(logs[-1]) > _DECISIVE or not 0 < masses[-1] < 1e-7:
                return Growth(logs[-1] / (step * (len(logs) - 1)))
            y = np.where(flow.tracked, path[:, -1] * (amplitude / masses[-1]), path[:, -1])
            room = 0.2 * -np.log(amplitude) / (np.abs(changes).max() + 1e-9)
            count = int(np.clip(count * min(room, 4), 1, 4 * _SAMPLES))
        rates = np.diff(logs)[_SETTLING * _SAMPLES :][: _AVERAGED * _SAMPLES] / step
        share = (np.arange(len(rates)) + 0.5) / len(rates)
        mean = np.average(rates, weights=np.exp(-1 / (share * (1 - share))))
        return Growth(float(mean), 1e-6 * float(np.abs(rates).max()))

    def _remember(self, flow: InvasionFlow, z: Array, growth: float, noise: float) -> None:
        # With several states, a growing and a decaying composition can both be stable. Keep only the former.
        # Nor can a guess be trusted where a probability is found by subtraction, and so may turn negative unseen.
        if flow.is_fine and (
            noise < growth < UNBOUNDED or (len(self.trace.rows) == 1 and -UNBOUNDED < growth < -noise)
        ):
            self._known = [*self._known[-1 if flow.ode.is_matrix_free else -5 :], (flow.setting.p[:, 0], z)]

    def _guess(self, flow: InvasionFlow) -> Array | None:
        """For one member, the line through the compositions at the two nearest parameters, which keeps their laws."""
        if not self._known or len(flow.members) > 1:
            return None
        p = flow.setting.p[:, 0]
        scale = np.abs(p) + 1e-300
        (near_p, guess), *others = sorted(self._known, key=lambda known: np.abs((known[0] - p) / scale).sum())
        # A composition from further off may lack patterns that would grow here, and be steady without them.
        if flow.relaxes and not np.allclose(near_p, p, rtol=0.1, atol=0):
            return None
        if others and p.size:
            index = np.argmax(np.abs(others[0][0] - near_p) / scale)
            share = (p[index] - near_p[index]) / ((others[0][0][index] - near_p[index]) or np.inf)
            change = share * (others[0][1] - guess)
            if abs(share) < 3 and np.all(np.abs(change) <= 0.9 * np.abs(guess) + 1e-12):
                guess = guess + change
        return guess[:, None] + (1e3 * flow.floor * flow.seed if guess.min() < flow.floor else 0.0)
