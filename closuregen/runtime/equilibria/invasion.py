"""The rate at which absent states grow when a trace of them is added to a resident population."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.equilibria.invasion_flow import InvasionFlow, Roles, embed
from closuregen.runtime.equilibria.newton import RootProblem, conservation_laws


def invasions(dynamics: Dynamics, p: Array) -> Iterator["Invasion"]:
    """Each set of states that the process never leaves, with the others as invaders, in the order of the states."""
    seen, spent = set(), set[str]()
    for state in dynamics.states:
        residents = reachable(dynamics, p, (state,))
        # What an epidemic leaves behind is no population to invade.
        if residents in seen or len(residents) == len(dynamics.states) or spent & set(residents):
            continue
        seen.add(residents)
        absent = [state for state in dynamics.states if state not in residents]
        inert = tuple(state for state in absent if _is_inert(dynamics, p, residents, state))
        if active := tuple(state for state in absent if state not in inert):
            spent |= set(inert)
            yield Invasion(dynamics, Roles(residents, active, inert))


def _drift(dynamics: Dynamics, p: Array, states: tuple[str, ...]) -> dict[str, float]:
    """The rate of change of each density in an even mixture of these states, with rounding errors set to 0."""
    y = dynamics.mixture(states)
    flow = dynamics.flow(y, p)
    size = np.abs(flow).max()
    if size <= 1e-14 * dynamics.fastest_rate(p):
        return dict.fromkeys(dynamics.states, 0.0)
    change = dynamics.densities(y + flow / size, p) - dynamics.densities(y, p)
    return dict(zip(dynamics.states, np.where(np.abs(change) > 1e-13, change, 0.0), strict=True))


def reachable(dynamics: Dynamics, p: Array, states: tuple[str, ...]) -> tuple[str, ...]:
    """These states, and those that can come of them."""
    drift = _drift(dynamics, p, states)
    grown = tuple(state for state in dynamics.states if state in states or drift[state] > 0)
    return states if grown == states else reachable(dynamics, p, grown)


def _is_inert(dynamics: Dynamics, p: Array, residents: tuple[str, ...], state: str) -> bool:
    """Whether sites in this state just sit among the residents."""
    if len(residents) == 1:
        y = dynamics.start({residents[0]: 0.625, state: 0.375})
        return bool(np.abs(dynamics.flow(y, p)).max() <= 1e-14 * dynamics.fastest_rate(p))
    drift = _drift(dynamics, p, (*residents, state))
    return not any(drift[other] for other in dynamics.states if other not in residents)


@dataclass
class Invasion:
    """One way in which absent states can invade.

    It remembers the compositions that it has found, to start from them at nearby parameters.
    """

    dynamics: Dynamics
    roles: Roles
    _settled: list[tuple[Array, Array]] = field(default_factory=list)

    def resident_state(self, p: Array) -> Array | None:
        """The steady state of the residents alone, or None if one of them dies out."""
        y = self.dynamics.mixture(self.roles.residents)
        if len(self.roles.residents) == 1:
            return y
        present = y != 0
        rows = [self.dynamics.states.index(state) for state in self.roles.residents]

        def collapsed(x: Array, _: object = None) -> bool:
            return bool(self.dynamics.densities(embed(x, present), p)[rows].min() < 1e-7)

        def flow(x: Array) -> Array:
            return self.dynamics.flow(embed(x, present), p)[present]

        fastest_rate = self.dynamics.fastest_rate(p)
        x = RootProblem(flow, fastest_rate, conservation_laws(flow, y[present], fastest_rate)).settle(
            y[present], enough=collapsed
        )
        return None if collapsed(x) else embed(x, present)

    def growth(self, p: Array, accuracy: float = 1e-3) -> float | None:
        """The invaders' growth rate, to this relative accuracy. It is None if the residents cannot live together.

        Where inert states pile up, only its sign and its zero have a meaning.
        """
        resident = self.resident_state(p)
        if resident is None:
            return None
        trace = InvasionFlow(self.dynamics, self.roles, resident, p)
        problem = RootProblem(trace.turnover, trace.fastest_rate, trace.laws, trace.floor)
        slowest = np.abs(p[p != 0]).min(initial=trace.fastest_rate)

        def enough(z: Array, turnover: Array) -> bool:
            growth = trace.growth(z)
            if growth < 0 and trace.shares(z).min() < 1e-10:  # only what decays slowest is left
                return True
            # The growth rate lies between the least and the greatest F_i / z_i (Collatz and Wielandt).
            return bool(np.abs(turnover / problem.scale(z)).max() <= accuracy * abs(growth) + 1e-10 * slowest)

        z = None
        if (guess := self._guess(p)) is not None and len(guess) == len(trace.seed):
            if guess.min() < trace.floor < 1:  # what has died out there may grow here, so it must be seen
                guess = guess + 1e3 * trace.floor * trace.seed
            with suppress(NumericalError):
                z = problem.settle(guess, dt=1e3 / trace.fastest_rate, enough=enough)
        if z is None:
            z = problem.settle(trace.seed, enough=enough)
        growth = trace.growth(z)
        # With several states, a growing and a dying composition can both be stable. The growing one decides.
        if growth > 0 or len(self.roles.active) == 1:
            self._settled = [*self._settled[-5:], (p, z)]
        return growth

    def composition(self, p: Array) -> Array:
        """The direction in which a trace leaves the resident state, or returns to it."""
        resident = self.resident_state(p)
        if resident is None:
            raise NumericalError("the resident population dies out")
        trace = InvasionFlow(self.dynamics, self.roles, resident, p)
        return embed(
            RootProblem(trace.turnover, trace.fastest_rate, trace.laws, trace.floor).settle(trace.seed), trace.tracked
        )

    def zero_growth(self, value: float, index: int) -> float:
        """The threshold, given the value of the parameter at `index` at which the growth rate changes sign.

        They differ where the rate jumps, as it does if immunity wanes very slowly: the parameter, as a function of
        the rate, then has a fold. So the rate is lowered in stages from there, and the parameter is solved for.
        """
        p, z = min(self._settled, key=lambda known: abs(known[0][index] - value))
        slowest = np.abs(p[p != 0]).min()
        point, ratio = np.append(z, 1.0), 0.5
        for _ in range(200):
            resident = self.resident_state(p)
            if resident is None or len(self.roles.active) == 1:
                return value
            trace = InvasionFlow(self.dynamics, self.roles, resident, p)
            growth = trace.growth(point[:-1])
            if growth < 1e-7 * slowest:
                return value
            found = trace.growing_at(ratio * growth, index).newton(point, steps=15)
            if found is None:
                ratio = ratio**0.5
                continue
            p = p.copy()
            p[index] = value = float(p[index] * found[-1])
            point, ratio = np.append(found[:-1], 1.0), max(ratio**1.5, 1e-3)
        raise NumericalError(f"the growth rate jumps near {value:.6g}, and its zero was not found")

    def _guess(self, p: Array) -> Array | None:
        """The compositions at the two nearest parameters, combined linearly so that conservation laws hold."""
        if not self._settled:
            return None
        scale = np.abs(p) + 1e-300
        (near_p, near), *others = sorted(self._settled, key=lambda known: np.abs((known[0] - p) / scale).max())
        if not others or len(others[0][1]) != len(near):
            return near
        index = np.argmax(np.abs(others[0][0] - near_p) / scale)
        share = (p[index] - near_p[index]) / ((others[0][0][index] - near_p[index]) or np.inf)
        guess = near + share * (others[0][1] - near)
        return guess if abs(share) < 3 and np.all(np.abs(guess - near) <= 0.9 * np.abs(near) + 1e-12) else near
