"""Invasion analysis: the growth rate of rare states (invaders) at a steady state of the others (residents)."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.equilibria.invasion_flow import InvasionFlow, Roles, embed
from closuregen.runtime.equilibria.newton import RootProblem, conservation_laws


def invasions(dynamics: Dynamics, p: Array) -> Iterator["Invasion"]:
    """One `Invasion` for each invariant set of resident states, in the order of the states."""
    seen, removed = set(), set[str]()
    for state in dynamics.states:
        residents = reachable(dynamics, p, (state,))
        # States that an epidemic leaves behind, such as R in SIR, do not count as residents.
        if residents in seen or len(residents) == len(dynamics.states) or removed & set(residents):
            continue
        seen.add(residents)
        absent = [state for state in dynamics.states if state not in residents]
        inert = tuple(state for state in absent if _is_inert(dynamics, p, residents, state))
        if active := tuple(state for state in absent if state not in inert):
            removed |= set(inert)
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
    """These states, and all that the reactions can produce from them."""
    drift = _drift(dynamics, p, states)
    grown = tuple(state for state in dynamics.states if state in states or drift[state] > 0)
    return states if grown == states else reachable(dynamics, p, grown)


def _is_inert(dynamics: Dynamics, p: Array, residents: tuple[str, ...], state: str) -> bool:
    """Whether sites in this state neither change nor produce other absent states among the residents."""
    if len(residents) == 1:
        y = dynamics.start({residents[0]: 0.625, state: 0.375})
        return bool(np.abs(dynamics.flow(y, p)).max() <= 1e-14 * dynamics.fastest_rate(p))
    drift = _drift(dynamics, p, (*residents, state))
    return not any(drift[other] for other in dynamics.states if other not in residents)


@dataclass
class Invasion:
    """The invasion of one set of residents by the absent states.

    It caches the invaders' compositions (the eigenvectors z of `InvasionFlow`) as guesses for nearby parameters.
    """

    dynamics: Dynamics
    roles: Roles
    _compositions: list[tuple[Array, Array]] = field(default_factory=list)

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
        x = RootProblem(flow, fastest_rate, conservation_laws(flow, y[present], fastest_rate)).pseudo_transient(
            y[present], stop=collapsed
        )
        return None if collapsed(x) else embed(x, present)

    def growth(self, p: Array, accuracy: float = 1e-3) -> float | None:
        """The invaders' growth rate, to this relative accuracy. It is None if the residents do not coexist.

        Where inert states accumulate, only its sign and its zero are meaningful.
        """
        resident = self.resident_state(p)
        if resident is None:
            return None
        invasion_flow = InvasionFlow(self.dynamics, self.roles, resident, p)
        problem = RootProblem(
            invasion_flow.residual, invasion_flow.fastest_rate, invasion_flow.laws, invasion_flow.floor
        )
        slowest = np.abs(p[p != 0]).min(initial=invasion_flow.fastest_rate)

        def stop(z: Array, residual: Array) -> bool:
            growth = invasion_flow.growth(z)
            if growth < 0 and invasion_flow.shares(z).min() < 1e-10:  # only the slowest-decaying mode is left
                return True
            # The growth rate lies between the least and the greatest F_i / z_i (Collatz and Wielandt).
            return bool(np.abs(residual / problem.scale(z)).max() <= accuracy * abs(growth) + 1e-10 * slowest)

        z = None
        if (guess := self._guess(p)) is not None and len(guess) == len(invasion_flow.seed):
            if guess.min() < invasion_flow.floor < 1:  # reseed components that vanished at the cached parameters
                guess = guess + 1e3 * invasion_flow.floor * invasion_flow.seed
            with suppress(NumericalError):
                z = problem.pseudo_transient(guess, dt=1e3 / invasion_flow.fastest_rate, stop=stop)
        if z is None:
            z = problem.pseudo_transient(invasion_flow.seed, stop=stop)
        growth = invasion_flow.growth(z)
        # With several active states, a growing and a decaying composition can both be stable. Cache only the former.
        if growth > 0 or len(self.roles.active) == 1:
            self._compositions = [*self._compositions[-5:], (p, z)]
        return growth

    def composition(self, p: Array) -> Array:
        """The leading eigenvector: the direction along which rare invaders grow or decay."""
        resident = self.resident_state(p)
        if resident is None:
            raise NumericalError("the resident population dies out")
        invasion_flow = InvasionFlow(self.dynamics, self.roles, resident, p)
        return embed(
            RootProblem(
                invasion_flow.residual, invasion_flow.fastest_rate, invasion_flow.laws, invasion_flow.floor
            ).pseudo_transient(invasion_flow.seed),
            invasion_flow.tracked,
        )

    def zero_growth(self, value: float, index: int) -> float:
        """The threshold, given the value of the parameter at `index` at which the growth rate changes sign.

        They differ where the rate jumps, as it does if immunity wanes very slowly: the growth rate then has a fold in
        the parameter. So continuation lowers the growth rate to 0, with the parameter as an unknown.
        """
        p, z = min(self._compositions, key=lambda known: abs(known[0][index] - value))
        slowest = np.abs(p[p != 0]).min()
        point, ratio = np.append(z, 1.0), 0.5
        for _ in range(200):
            resident = self.resident_state(p)
            if resident is None or len(self.roles.active) == 1:
                return value
            invasion_flow = InvasionFlow(self.dynamics, self.roles, resident, p)
            growth = invasion_flow.growth(point[:-1])
            if growth < 1e-7 * slowest:
                return value
            found = invasion_flow.growing_at(ratio * growth, index).newton(point, steps=15)
            if found is None:
                ratio = ratio**0.5
                continue
            p = p.copy()
            p[index] = value = float(p[index] * found[-1])
            point, ratio = np.append(found[:-1], 1.0), max(ratio**1.5, 1e-3)
        raise NumericalError(f"the growth rate jumps near {value:.6g}, and its zero was not found")

    def _guess(self, p: Array) -> Array | None:
        """Interpolate between the compositions at the two nearest parameters: linearly, to keep conservation laws."""
        if not self._compositions:
            return None
        scale = np.abs(p) + 1e-300
        (near_p, near), *others = sorted(self._compositions, key=lambda known: np.abs((known[0] - p) / scale).max())
        if not others or len(others[0][1]) != len(near):
            return near
        index = np.argmax(np.abs(others[0][0] - near_p) / scale)
        share = (p[index] - near_p[index]) / ((others[0][0][index] - near_p[index]) or np.inf)
        guess = near + share * (others[0][1] - near)
        return guess if abs(share) < 3 and np.all(np.abs(guess - near) <= 0.9 * np.abs(near) + 1e-12) else near
