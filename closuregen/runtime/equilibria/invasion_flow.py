"""The flow of a trace of invaders in a resident population.

Near the resident state y* the flow is homogeneous of degree one but not linear, since closures take ratios of
vanishing probabilities. So there is no Jacobian. With F(z) = flow(y* + e z) / e for a tiny e, the growth rate is the
g of the nonlinear eigenproblem F(z) = g z, where z is the composition that the invaders settle to.

Inert states, such as the removed of SIR, pile up to 1/g times the active ones, and their composition still feeds back
through the closure. As g tends to 0 it becomes that of their rate of production. So their variables enter F magnified
by a huge factor, and relax towards that rate. The result is smooth through g = 0, and exact there.
"""

from typing import NamedTuple

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.dynamics import Array, Dynamics, Mask
from closuregen.runtime.equilibria.newton import RootProblem, conservation_laws

#: The trace of invaders, where the equations are accurate for tiny densities, and where they subtract them from 1.
_FINE_TRACE, _COARSE_TRACE = 1e-30, 1e-8
_MAGNIFICATION = 1e8


class Roles(NamedTuple):
    """The `active` states invade the `residents`, and may leave `inert` ones behind."""

    residents: tuple[str, ...]
    active: tuple[str, ...]
    inert: tuple[str, ...]


class InvasionFlow:
    """The flow of a trace of invaders at fixed parameters, with the vanishing mass scaled out."""

    def __init__(self, dynamics: Dynamics, roles: Roles, resident: Array, p: Array) -> None:
        self.dynamics, self.resident, self.p = dynamics, resident, p
        residents = roles.residents
        self.fastest_rate = dynamics.fastest_rate(p)
        absent = dynamics.mixture(residents) == 0
        self.debris = absent & (dynamics.mixture((*residents, *roles.inert)) != 0)
        # A step returns the new state, from which the change is found with a loss of as many digits.
        self.gain = _MAGNIFICATION / (1 if dynamics.time_step is None else 10)
        self.rest = dynamics.flow(resident, p) * ~absent

        # The mass of the active states is a linear function of the variables.
        self.rows = [dynamics.states.index(state) for state in roles.active]
        invaders = (*roles.active, *roles.inert)
        shares = dict.fromkeys(residents, 0.7 / len(residents)) | dict.fromkeys(invaders, 0.3 / len(invaders))
        seed = dynamics.start(shares) - resident

        self.tracked, self.size, self.floor = absent, _FINE_TRACE, 1e-12
        self.blank = dynamics.densities(np.zeros_like(resident), p)[self.rows].sum()
        if not (absent.any() and abs(self.blank) < 1e-12 and self._is_accurate(seed)):
            if roles.inert:
                raise NumericalError("these equations lose tiny densities to rounding; derive them without reducing")
            self.tracked, self.size, self.floor = np.ones_like(absent), _COARSE_TRACE, 1.0
        self.seed = seed[self.tracked] / self._mass(seed[self.tracked])
        self.laws = conservation_laws(self._shaken_flow, self.seed, self.fastest_rate)

    def _is_accurate(self, seed: Array) -> bool:
        """Whether the flow of a trace that the other variables feel tends to that of one that they do not."""

        def flow(size: float) -> Array:
            return self.dynamics.flow(self.resident + size * seed, self.p)[self.tracked] / size

        try:
            fine = flow(_FINE_TRACE)
        except NumericalError:
            return False
        gap = np.abs(flow(_COARSE_TRACE) - fine).max()
        # Maximum entropy approaches its limit slowly, as the cube root of the trace in a triangle.
        close = gap <= 1e-5 * self.fastest_rate * np.abs(seed[self.tracked]).max()
        return bool(close or gap <= 0.5 * np.abs(flow(1e4 * _COARSE_TRACE) - fine).max())

    def _mass(self, z: Array) -> Array:
        return self.dynamics.densities(embed(z, self.tracked), self.p)[self.rows].sum(axis=0) - self.blank

    def shares(self, z: Array) -> Array:
        """The part of the mass in each active state. Where densities are found by subtraction, all count as 1."""
        if self.size == _COARSE_TRACE:
            return np.ones(1)
        return self.dynamics.densities(embed(z, self.tracked), self.p)[self.rows]

    def _shaken_flow(self, z: Array) -> Array:
        """The flow at parameters that differ along the batch: what is conserved at the threshold alone is no law."""
        return self._flow(z, self.p[:, None] * np.random.default_rng(1).uniform(0.9, 1.0, (len(self.p), z.shape[1])))

    def _flow(self, z: Array, p: Array) -> Array:
        trace = embed(z, self.tracked)
        debris = trace[self.debris]
        if len(debris):
            trace[self.debris] = self.gain * debris / debris.sum(axis=0)
        flow = (self.dynamics.flow((self.resident + self.size * trace.T).T, p).T - self.rest).T / self.size
        if len(debris):
            # On the way to the solution, where it is positive, a net production may be negative. It then tapers off.
            production, relaxation = flow[self.debris], self.fastest_rate / 4 * debris
            taper = 1 + np.maximum(-production, 0.0) / (np.abs(relaxation) + 1e-300)
            flow[self.debris] = production / taper - relaxation
        return flow[self.tracked]

    def growth(self, z: Array) -> float:
        return float(self._change(z, self.p)[0])

    def turnover(self, z: Array) -> Array:
        """The change of composition."""
        return self._change(z, self.p)[1]

    def growing_at(self, growth: float, index: int) -> RootProblem:
        """The equations for a composition with this growth rate, and a last unknown that multiplies one parameter."""

        def bordered(point: Array) -> Array:
            p = np.multiply.outer(self.p, np.ones(point.shape[1:]))
            p[index] *= point[-1]
            rate, turnover = self._change(point[:-1], p)
            return np.concatenate([turnover, [growth - rate]])

        return RootProblem(bordered, self.fastest_rate, np.pad(self.laws, ((0, 0), (0, 1))), self.floor)

    def _change(self, z: Array, p: Array) -> tuple[Array, Array]:
        flow, mass = self._flow(z, p), self._mass(z)
        growth = self._mass(flow / self.fastest_rate) * self.fastest_rate / mass
        # The second term holds the mass at 1, which would otherwise be a free direction.
        dilution = growth + (mass - 1) * self.fastest_rate / 4
        return growth, flow - dilution * (z.T * ~self.debris[self.tracked]).T


def embed(x: Array, chosen: Mask) -> Array:
    y = np.zeros((len(chosen), *x.shape[1:]))
    y[chosen] = x
    return y
