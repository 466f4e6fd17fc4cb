"""The equations of rare invaders in a resident population, to first order in their density.

Near the resident state y* the flow is homogeneous of degree one but not linear, since closures take ratios of
vanishing probabilities. So there is no Jacobian. With F(z) = flow(y* + e z) / e for a tiny e, the growth rate is the
g of the nonlinear eigenproblem F(z) = g z, where z is the invaders' asymptotic composition.

Inert states, such as the removed of SIR, build up to 1/g times the active ones, and their composition still feeds back
through the closure. As g tends to 0 it becomes that of their rate of production. So their variables enter F magnified
by a huge factor, and relax towards that rate. The result is smooth through g = 0, and exact there.
"""

from typing import NamedTuple

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.dynamics import Array, Dynamics, Mask
from closuregen.runtime.equilibria.newton import RootProblem, conservation_laws

#: The amplitude e: for equations that keep tiny densities accurate, and for those that get them by subtraction from 1.
_FINE_AMPLITUDE, _COARSE_AMPLITUDE = 1e-30, 1e-8
_MAGNIFICATION = 1e8


class Roles(NamedTuple):
    """The `active` states invade the `residents`, and may produce `inert` ones, such as R in SIR."""

    residents: tuple[str, ...]
    active: tuple[str, ...]
    inert: tuple[str, ...]


class InvasionFlow:
    """The flow F(z) of rare invaders at fixed parameters. `tracked` marks the variables that make up z."""

    def __init__(self, dynamics: Dynamics, roles: Roles, resident: Array, p: Array) -> None:
        self.dynamics, self.resident, self.p = dynamics, resident, p
        residents = roles.residents
        self.fastest_rate = dynamics.fastest_rate(p)
        absent = dynamics.mixture(residents) == 0
        self.inert = absent & (dynamics.mixture((*residents, *roles.inert)) != 0)
        # In discrete time the flow is a difference of two states, which loses digits, so magnify less.
        self.gain = _MAGNIFICATION / (1 if dynamics.time_step is None else 10)
        self.resident_flow = dynamics.flow(resident, p) * ~absent

        # The mass of the active states is a linear function of the variables.
        self.rows = [dynamics.states.index(state) for state in roles.active]
        invaders = (*roles.active, *roles.inert)
        shares = dict.fromkeys(residents, 0.7 / len(residents)) | dict.fromkeys(invaders, 0.3 / len(invaders))
        seed = dynamics.start(shares) - resident

        self.tracked, self.amplitude, self.floor = absent, _FINE_AMPLITUDE, 1e-12
        self.mass_offset = dynamics.densities(np.zeros_like(resident), p)[self.rows].sum()
        if not (absent.any() and abs(self.mass_offset) < 1e-12 and self._is_accurate(seed)):
            if roles.inert:
                raise NumericalError("these equations lose tiny densities to rounding; derive them without reducing")
            self.tracked, self.amplitude, self.floor = np.ones_like(absent), _COARSE_AMPLITUDE, 1.0
        self.seed = seed[self.tracked] / self._mass(seed[self.tracked])
        self.laws = conservation_laws(self._flow_at_random_parameters, self.seed, self.fastest_rate)

    def _is_accurate(self, seed: Array) -> bool:
        """Whether F(z) converges as the amplitude falls below rounding error in the residents' variables."""

        def flow(amplitude: float) -> Array:
            return self.dynamics.flow(self.resident + amplitude * seed, self.p)[self.tracked] / amplitude

        try:
            fine = flow(_FINE_AMPLITUDE)
        except NumericalError:
            return False
        gap = np.abs(flow(_COARSE_AMPLITUDE) - fine).max()
        # Maximum entropy approaches its limit slowly, as the cube root of the amplitude in a triangle.
        close = gap <= 1e-5 * self.fastest_rate * np.abs(seed[self.tracked]).max()
        return bool(close or gap <= 0.5 * np.abs(flow(1e4 * _COARSE_AMPLITUDE) - fine).max())

    def _mass(self, z: Array) -> Array:
        return self.dynamics.densities(embed(z, self.tracked), self.p)[self.rows].sum(axis=0) - self.mass_offset

    def shares(self, z: Array) -> Array:
        """The mass in each active state, or just 1 where densities are found by subtraction."""
        if self.amplitude == _COARSE_AMPLITUDE:
            return np.ones(1)
        return self.dynamics.densities(embed(z, self.tracked), self.p)[self.rows]

    def _flow_at_random_parameters(self, z: Array) -> Array:
        """The flow at randomly perturbed parameters, so that a quantity conserved only at threshold is not a law."""
        return self._flow(z, self.p[:, None] * np.random.default_rng(1).uniform(0.9, 1.0, (len(self.p), z.shape[1])))

    def _flow(self, z: Array, p: Array) -> Array:
        perturbation = embed(z, self.tracked)
        inert = perturbation[self.inert]
        if len(inert):
            perturbation[self.inert] = self.gain * inert / inert.sum(axis=0)
        flow = (
            self.dynamics.flow((self.resident + self.amplitude * perturbation.T).T, p).T - self.resident_flow
        ).T / self.amplitude
        if len(inert):
            # Net production is positive at the solution, but may be negative on the way. Damp it there.
            production, relaxation = flow[self.inert], self.fastest_rate / 4 * inert
            taper = 1 + np.maximum(-production, 0.0) / (np.abs(relaxation) + 1e-300)
            flow[self.inert] = production / taper - relaxation
        return flow[self.tracked]

    def growth(self, z: Array) -> float:
        return float(self._change(z, self.p)[0])

    def residual(self, z: Array) -> Array:
        """F(z) - g z, with the mass held at 1. It vanishes at an eigenvector."""
        return self._change(z, self.p)[1]

    def growing_at(self, growth: float, index: int) -> RootProblem:
        """The equations for a composition with this growth rate, and a last unknown that multiplies one parameter."""

        def bordered(point: Array) -> Array:
            p = np.multiply.outer(self.p, np.ones(point.shape[1:]))
            p[index] *= point[-1]
            rate, residual = self._change(point[:-1], p)
            return np.concatenate([residual, [growth - rate]])

        return RootProblem(bordered, self.fastest_rate, np.pad(self.laws, ((0, 0), (0, 1))), self.floor)

    def _change(self, z: Array, p: Array) -> tuple[Array, Array]:
        flow, mass = self._flow(z, p), self._mass(z)
        growth = self._mass(flow / self.fastest_rate) * self.fastest_rate / mass
        # The second term holds the mass at 1, which would otherwise be a free direction.
        dilution = growth + (mass - 1) * self.fastest_rate / 4
        return growth, flow - dilution * (z.T * ~self.inert[self.tracked]).T


def embed(x: Array, chosen: Mask) -> Array:
    """The vector, or batch, with `x` in the chosen rows and 0 elsewhere."""
    y = np.zeros((len(chosen), *x.shape[1:]))
    y[chosen] = x
    return y
