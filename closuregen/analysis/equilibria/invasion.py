"""Invasion analysis: the growth rate of rare states (invaders) at a steady state or cycle of others (residents)."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from closuregen.analysis.equilibria.invasion_flow import InvasionFlow, rare_invader
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.relaxation import are_comparable, require_general_solvers
from closuregen.analysis.faces.structure import Invader, Structure
from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.ode_system import Array

#: The periods over which a trace settles on a cycle, those over which its growth is averaged, and the samples in each.
_SETTLING, _AVERAGED, _SAMPLES = 8, 24, 32
#: Once a trace on a cycle has grown or shrunk by e to this power, its fate is clear.
_DECISIVE = 400.0
_MOST_STEPS = 300
#: The relative accuracy of a growth rate whose sign alone is wanted.
_ROUGH = 1e-3
#: The error of a growth rate that is found by relaxation, as a share of the fastest rate.
_RELAXED = 1e-9
#: Stands for a growth rate that has no bound as the invaders get rarer.
UNBOUNDED = 1e100


class Growth(NamedTuple):
    """A trace's growth rate, the size below which its sign is unsure, and whether the trace has become flat fronts.

    Fronts advance at a constant speed, so the rate is 0 although the trace has not come to a halt.
    """

    rate: float
    noise: float
    is_front: bool = False


@dataclass
class Invasion:
    """One invader of one face.

    It caches the invaders' compositions (the eigenvectors z of `InvasionFlow`) as guesses for nearby parameters.
    """

    structure: Structure
    face: Face
    invader: Invader
    _compositions: list[tuple[Array, Array]] = field(default_factory=list)

    def flow(self, resident: Array, p: Array, fastest_rate: float) -> InvasionFlow:
        return InvasionFlow(self.structure, self.face, self.invader, resident, p, fastest_rate)

    def growth(self, resident: Array, p: Array, fastest_rate: float, accuracy: float = _ROUGH) -> Growth:
        """The invaders' growth rate to this relative accuracy.

        Where some states accumulate, only its sign and its zero are meaningful.
        """
        flow = self.flow(resident, p, fastest_rate)
        if sign := flow.divergence():
            return Growth(sign * UNBOUNDED, 0.0)
        # On a chain, a decay may be that of a table whose marginals disagree: its sign is right, but not its size.
        relaxed = self._by_relaxation(flow, accuracy)
        if relaxed and (relaxed.rate >= -relaxed.noise or accuracy >= _ROUGH or flow.ode.is_matrix_free):
            return relaxed
        require_general_solvers(flow.ode)
        problem, may_jam = flow.eigenproblem(), self.structure.may_jam(self.invader)
        slowest = np.abs(p[p != 0]).min(initial=fastest_rate)
        history: list[float] = []

        def stop(z: Array, residual: Array) -> bool:
            history.append(growth := flow.growth(z))
            if growth < 0 and flow.shares(z).min() < 1e-10:  # only the slowest-decaying mode is left
                return True
            if may_jam and flow.activity(z) < 1e-13 * fastest_rate:
                return True
            if flow.is_stirred:  # the residual hides the slow modes of what accumulates
                return False
            # The growth rate lies between the least and the greatest F_i / z_i (Collatz and Wielandt).
            return bool(np.abs(residual / problem.scale(z)).max() <= accuracy * abs(growth) + 1e-10 * slowest)

        z = None
        if (guess := self._guess(p)) is not None and len(guess) == len(flow.seed):
            if guess.min() < flow.floor < 1:  # reseed components that vanished at the cached parameters
                guess = guess + 1e3 * flow.floor * flow.seed
            with suppress(NumericalError):
                z = problem.pseudo_transient(guess, dt=1e3 / fastest_rate, stop=stop, steps=60)
        noise = max(flow.noise, 1e-9 * slowest * may_jam)
        try:
            z = problem.pseudo_transient(flow.seed, stop=stop, steps=_MOST_STEPS) if z is None else z
        except NumericalError:
            # Patterns that are vanishingly rare may go on changing, long after the rate has settled.
            late = history[-_MOST_STEPS // 3 :]
            if len(history) < _MOST_STEPS or not np.ptp(late) < 10 * accuracy * abs(late[-1]):
                raise
            return Growth(late[-1], noise)
        growth = flow.growth(z)
        self._remember(flow, z, growth, noise)
        return Growth(growth, noise, may_jam and abs(growth) <= noise and flow.has_no_border(z))

    def composition(self, resident: Array, p: Array, fastest_rate: float) -> Array:
        """The leading eigenvector: the direction along which rare invaders grow or decay."""
        flow = self.flow(resident, p, fastest_rate)
        require_general_solvers(flow.ode)
        return flow.embed(flow.eigenproblem().pseudo_transient(flow.seed))

    def zero_growth(self, resident: Array, p: Array, index: int) -> float:
        """The threshold, given parameters at which the growth rate jumps across 0 as the one at `index` changes.

        It does so if immunity wanes very slowly: the growth rate then has a fold in the parameter. So continuation
        lowers the growth rate to 0, with the parameter as an unknown.
        """
        value = float(p[index])
        p, z = min(self._compositions, key=lambda known: abs(known[0][index] - value))
        slowest, fastest_rate = np.abs(p[p != 0]).min(), self.structure.ode.fastest_rate(p)
        point, ratio = np.append(z, 1.0), 0.5
        for _ in range(200):
            flow = self.flow(resident, p, fastest_rate)
            if (growth := flow.growth(point[:-1])) < 1e-7 * slowest:
                return value
            found = flow.growing_at(ratio * growth, index).newton(point, steps=15)
            if found is None:
                if (ratio := ratio**0.5) > 0.999:
                    break
                continue
            p = p.copy()
            p[index] = value = float(p[index] * found[-1])
            point, ratio = np.append(found[:-1], 1.0), max(ratio**1.5, 1e-3)
        raise NumericalError(f"the growth rate jumps near {value:.6g}, and its zero was not found")

    def growth_on_cycle(self, y: Array, p: Array, fastest_rate: float, period: float) -> Growth:
        """The same as `growth`, for residents on the cycle through `y`: the mean rate, or Floquet exponent.

        A trace is integrated along with them. Its growth is averaged under a smooth window, which converges faster
        than any power of the time, whether or not the period is known well (Das and Yorke, 2018).
        """
        ode, flow = self.structure.ode, self.flow(y, p, fastest_rate)
        if sign := flow.divergence():
            return Growth(sign * UNBOUNDED, 0.0)
        if flow.power_law:
            raise NumericalError("a trace on a cycle cannot be followed where a rate holds a power of its density")
        if not flow.is_fine:
            raise NumericalError("these equations lose tiny densities to rounding, so a trace cannot be followed")
        amplitude, step = (1e-120 if ode.size <= 300 and ode.jacobian else 1e-13), period / _SAMPLES
        if ode.time_step is not None:
            step = ode.time_step * max(1, round(step / ode.time_step))
        y = y + amplitude * flow.embed(rare_invader(self.structure, self.invader)[flow.tracked])
        logs, count = [0.0], 1
        while len(logs) <= (_SETTLING + _AVERAGED) * _SAMPLES:
            with progress.reported_to(None):
                path = integrate(ode, y, p, np.linspace(0.0, step * count, count + 1))
            masses = np.abs(path[flow.tracked][~flow.inert]).sum(axis=0)
            changes = np.log(np.maximum(masses[1:], 1e-300) / masses[0])
            logs += list(logs[-1] + changes)
            if abs(logs[-1]) > _DECISIVE or not 0 < masses[-1] < 1e-7:
                return Growth(logs[-1] / (step * (len(logs) - 1)), 0.0)
            y = np.where(flow.tracked, path[:, -1] * (amplitude / masses[-1]), path[:, -1])
            room = 0.2 * -np.log(amplitude) / (np.abs(changes).max() + 1e-9)
            count = int(np.clip(count * min(room, 4), 1, 4 * _SAMPLES))
        rates = np.diff(logs)[_SETTLING * _SAMPLES :][: _AVERAGED * _SAMPLES] / step
        share = (np.arange(len(rates)) + 0.5) / len(rates)
        mean = np.average(rates, weights=np.exp(-1 / (share * (1 - share))))
        return Growth(float(mean), 1e-6 * float(np.abs(rates).max()))

    def _by_relaxation(self, flow: InvasionFlow, accuracy: float) -> Growth | None:
        """The growth rate in a large cluster; None if the trace may have jammed, or have become flat fronts."""
        is_plain = flow.is_fine and flow.rows and not flow.power_law and are_comparable(flow.p)
        if not (flow.ode.classes and is_plain):
            return None
        growth, noise = np.inf, max(flow.noise, _RELAXED * flow.fastest_rate)
        # A composition from further off may lack patterns that would grow here, and be steady without them.
        is_near = any(np.allclose(known, flow.p, rtol=0.1, atol=0) for known, _ in self._compositions)
        guess = self._guess(flow.p) if is_near else None
        start = flow.seed if guess is None or guess.min() <= 0 else guess
        with suppress(NumericalError):
            for z, error in flow.relaxation().steps(start):
                if error * flow.fastest_rate < accuracy * abs(growth) + noise / 10:
                    growth = flow.growth(z)
                    if error * flow.fastest_rate < accuracy * abs(growth) + noise / 10:
                        break
            if flow.has_no_border(z) or (self.structure.may_jam(self.invader) and abs(growth) < 1e3 * noise):
                return None
            self._remember(flow, z, growth, noise)
            return Growth(growth, noise)
        return None

    def _remember(self, flow: InvasionFlow, z: Array, growth: float, noise: float) -> None:
        # With several states, a growing and a decaying composition can both be stable. Cache only the former.
        # Nor can a guess be trusted where a probability is found by subtraction, and so may turn negative unseen.
        if flow.is_fine and (growth > noise or (len(flow.rows) == 1 and growth < -noise)):
            self._compositions = [*self._compositions[-5:], (flow.p, z)]

    def _guess(self, p: Array) -> Array | None:
        """Interpolate between the compositions at the two nearest parameters: linearly, to keep conservation laws."""
        if not self._compositions:
            return None
        scale = np.abs(p) + 1e-300
        (near_p, near), *others = sorted(self._compositions, key=lambda known: np.abs((known[0] - p) / scale).sum())
        if not others or not p.size or len(others[0][1]) != len(near):
            return near
        index = np.argmax(np.abs(others[0][0] - near_p) / scale)
        share = (p[index] - near_p[index]) / ((others[0][0][index] - near_p[index]) or np.inf)
        guess = near + share * (others[0][1] - near)
        return guess if abs(share) < 3 and np.all(np.abs(guess - near) <= 0.9 * np.abs(near) + 1e-12) else near
