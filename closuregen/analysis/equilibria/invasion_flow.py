"""The equations of rare invaders in a resident population, to first order in their density.

Near the resident state y* the flow is homogeneous of degree one but not linear, since closures take ratios of
vanishing probabilities. So there is no Jacobian. With F(z) = flow(y* + e z) / e for a tiny e, the growth rate is the
g of the nonlinear eigenproblem F(z) = g z, where z is the invaders' asymptotic composition.

States that accumulate, such as the removed of SIR, build up to 1/g times the others, and their composition still feeds
back through the closure. So their variables are diluted at a tiny fixed rate in place of g, and z holds them divided
by a huge factor. The result is smooth through g = 0, and exact there.

A rate with a power of a density, such as density(I)^1.03, makes F depend on e as a small power, however tiny e is. So F
is extrapolated to e = 0, or found to grow without bound.
"""

from contextlib import suppress

import numpy as np

from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.newton import DENSE_SIZE, RootProblem
from closuregen.analysis.faces.relaxation import Relaxation, classes_of
from closuregen.analysis.faces.stars import local_jacobian
from closuregen.analysis.faces.structure import Invader, Structure
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.arrays import Matrix, dense
from closuregen.runtime.ode_system import Array

#: The amplitude e: for equations that keep tiny densities accurate, and for those that get them by subtraction from 1.
FINE_AMPLITUDE, COARSE_AMPLITUDE = 1e-30, 1e-8
_MAGNIFICATION = 1e8
#: The factor between the amplitudes at which a power law in F is measured.
_FINE_STEP, _COARSE_STEP = 1e-30, 1e-2


class InvasionFlow:
    """The flow F(z) of rare invaders at a state `resident` of a face. `tracked` marks the variables that make up z."""

    def __init__(
        self, structure: Structure, face: Face, invader: Invader, resident: Array, p: Array, fastest_rate: float
    ) -> None:
        self.ode = ode = structure.ode
        self.resident, self.p, self.fastest_rate = resident, p, fastest_rate
        invaded = structure.face(invader.residents | invader.arising)
        absent = invaded.present & ~face.present
        self.resident_flow = ode.flow(resident, p) * ~absent
        self.rows = [] if face.lacks_patterns else structure.rows(invader.arising - invader.accumulating)
        self._residents = face.rows
        self._offset = ode.densities(np.zeros_like(resident), p)[self.rows].sum()
        seed = rare_invader(structure, invader) - resident

        self.tracked, self.floor = absent, 1e-12
        self.amplitude = FINE_AMPLITUDE * max(np.abs(ode.densities(resident, p)[face.rows]).min(), 1e-60) ** 2
        may_be_fine = absent.any() and abs(self._offset) < 1e-12
        #: The factor by which the part of F that depends on the amplitude changes over `_FINE_STEP`, or 0 without one.
        self.power_law = self._power_law(seed, self.amplitude, _FINE_STEP, 1e-11) if may_be_fine else 0.0
        if not (may_be_fine and (self.power_law or self._is_accurate(seed))):
            self.tracked = invaded.present
            if invader.accumulating or self._power_law(seed, 1e-4, _COARSE_STEP, 1e-5) > 0.2:
                raise NumericalError("these equations lose tiny densities to rounding; derive them without reducing")
            self.amplitude, self.floor = COARSE_AMPLITUDE, 1.0

        left = structure.face(invader.residents | invader.accumulating).present
        self.inert = (left & ~structure.face(invader.residents).present)[self.tracked]
        self.seed = seed[self.tracked] / self._mass(seed[self.tracked])
        # In discrete time the flow is a difference of two states, which loses digits, so magnify less.
        self.gain = np.where(self.inert, _MAGNIFICATION / (1 if ode.time_step is None else 10), 1.0)
        self.pace = np.where(self.inert, self._pace_of_inert(), 1.0)
        if self.inert.any() and self.pace.min() == 1 and ode.jacobian:
            # No rounding error is magnified, so the dilution can be kept far below the slowest rate too.
            further = np.clip(1e-2 * fastest_rate / np.abs(p[p != 0]).min(initial=1.0), 1.0, 1e12)
            self.gain, self.amplitude = self.gain * np.where(self.inert, further, 1.0), self.amplitude / further
        kept = self.tracked[invaded.present]
        self.laws = invaded.laws(p).among(
            kept & (self.embed(self.inert) == 0)[invaded.present], kept, seed[invaded.present]
        )

    @property
    def is_fine(self) -> bool:
        return self.amplitude != COARSE_AMPLITUDE

    @property
    def is_stirred(self) -> bool:
        """Whether the residents' own reactions move the variables that accumulate, as vaccination does."""
        return bool(self.pace.min() < 1e-2)

    @property
    def noise(self) -> float:
        """The growth rate below which its sign is unsure."""
        dilution = 10 / self.gain.max() if self.inert.any() else 0.0
        return self.fastest_rate * max(1e-13 if self.is_fine else 1e-7, dilution)

    def embed(self, z: Array) -> Array:
        y = np.zeros((len(self.tracked), *z.shape[1:]))
        y[self.tracked] = z
        return y

    def shares(self, z: Array) -> Array:
        """The mass in each state that does not accumulate, or just 1 where there is no telling."""
        return self.ode.densities(self.embed(z), self.p)[self.rows] if self.is_fine and self.rows else np.ones(1)

    def growth(self, z: Array) -> float:
        return float(self._change(z, self.p)[0])

    def divergence(self) -> float:
        """The sign of a growth rate that has no bound as the invaders get rarer, and otherwise 0."""
        if self.power_law < 1:
            return 0.0
        near, nearer = (self._flow_at(self.seed, self.p, self.amplitude * step) for step in (1.0, _FINE_STEP))
        change = (nearer - near) * ~self.inert
        if abs(mass := self._mass(change)) > 1e-9 * np.abs(change).max():
            return float(np.sign(mass))
        raise NumericalError("a rate among the invaders has no bound as they get rare")

    def activity(self, z: Array) -> float:
        """The size of F(z). It vanishes where a trace has jammed."""
        return float(np.abs(self._flow(z, self.p)[~self.inert]).sum() / np.abs(z[~self.inert]).sum())

    def has_no_border(self, z: Array) -> bool:
        """Whether the invaders have come to lie in domains so large that hardly any of them is beside a resident."""
        if not (self.is_fine and self.rows) or self.inert.any():
            return False
        border, seeded = (
            self.ode.densities(self.embed(each), self.p)[self._residents].sum() for each in (z, self.seed)
        )
        return bool(0 <= border < 1e-3 * seeded)

    def eigenproblem(self) -> RootProblem:
        """F(z) - g z = 0, with the mass held at 1."""
        is_analytic = self.ode.jacobian and self.is_fine and self.ode.size <= DENSE_SIZE
        derivative = self._derivative if is_analytic and not self.power_law else None
        local = self._local_derivative if self.ode.local_jacobian else None
        return RootProblem(
            lambda z: self._change(z, self.p)[1],
            derivative,
            self.fastest_rate,
            self.laws,
            self._scale,
            self.is_fine,
            local,
        )

    def relaxation(self) -> Relaxation:
        """The same problem, in a large cluster."""

        def exit_rates(z: Array) -> Array:
            exits = classes_of(self.ode).exit_rates(0.0, self._state(z, self.amplitude), self.p)[self.tracked]
            # A whole domain of invaders may have no exit, and a long step would take all the mass there.
            least = max(abs(self.growth(z)), exits.mean() / 20)
            dilution = np.where(self.inert, self.fastest_rate / 4, least)
            return self.pace * (self.gain * exits + dilution)

        multiplicity = classes_of(self.ode).multiplicity[self.tracked]
        return Relaxation(lambda z: self._change(z, self.p)[1], exit_rates, multiplicity, self._mass)

    def growing_at(self, growth: float, index: int) -> RootProblem:
        """The equations for a composition with this growth rate, and a last unknown that multiplies one parameter."""

        def bordered(point: Array) -> Array:
            p = np.multiply.outer(self.p, np.ones(point.shape[1:]))
            p[index] *= point[-1]
            rate, residual = self._change(point[:-1], p)
            return np.concatenate([residual, [growth - rate]])

        def scale(point: Array) -> Array:
            return np.append(self._scale(point[:-1]), 1.0)

        return RootProblem(bordered, None, self.fastest_rate, self.laws.bordered(), scale, self.is_fine)

    def _power_law(self, seed: Array, amplitude: float, step: float, noise: float) -> float:
        """The ratio of two successive changes in F as the amplitude falls by steps; 0 if F does not change."""
        if not (self.ode.depends_on_densities or self.ode.changing_edges) or amplitude < 1e-80:
            return 0.0
        amplitudes = amplitude * step ** np.arange(3)
        with suppress(NumericalError):
            flows = self.ode.flow(self.resident[:, None] + np.outer(seed, amplitudes), self.p)
            flows = (flows - self.resident_flow[:, None])[self.tracked] / amplitudes
            first, second = np.abs(np.diff(flows)).max(axis=0)
            rounding = 1e-14 * self.fastest_rate * np.abs(seed).max()  # F itself cancels at a threshold
            if first > max(noise * np.abs(flows[:, 0]).max(), rounding) and second > 0:
                return float(second / first)
        return 0.0

    def _is_accurate(self, seed: Array) -> bool:
        """Whether F(z) converges as the amplitude falls below rounding error in the residents' variables."""

        def flow(amplitude: float) -> Array:
            return self.ode.flow(self.resident + amplitude * seed, self.p)[self.tracked] / amplitude

        try:
            fine = flow(self.amplitude)
        except NumericalError:
            return False
        coarse = COARSE_AMPLITUDE * (self.amplitude / FINE_AMPLITUDE) ** 0.5
        gap = np.abs(flow(coarse) - fine).max()
        # Maximum entropy approaches its limit slowly, as the cube root of the amplitude in a triangle.
        close = gap <= 1e-5 * self.fastest_rate * np.abs(seed[self.tracked]).max()
        return bool(close or gap <= 0.5 * np.abs(flow(1e4 * coarse) - fine).max())

    def _pace_of_inert(self) -> float:
        """A factor for the equations of the magnified variables, which are very fast if the residents stir them."""
        if not self.inert.any():
            return 1.0
        alone = self.seed * self.inert
        stirring = np.abs(self._flow(alone, self.p)).max() / np.abs(alone).max()
        return float(1 / (1 + stirring / self.fastest_rate))

    def _scale(self, z: Array) -> Array:
        """What is magnified may yet stay as small as the rest, where the invaders use it up."""
        return np.abs(z) + self.floor * (np.abs(z).max() or 1.0) / self.gain

    def _mass(self, z: Array) -> Array:
        """A linear function of z: the density of the states that do not accumulate, or else the sum of the patterns."""
        if not self.rows:
            return z[~self.inert].sum(axis=0)
        return self.ode.densities(self.embed(z), self.p)[self.rows].sum(axis=0) - self._offset

    def _state(self, z: Array, amplitude: float) -> Array:
        return (self.resident + amplitude * self.embed((self.gain * z.T).T).T).T

    def _flow_at(self, z: Array, p: Array, amplitude: float) -> Array:
        return (self.ode.flow(self._state(z, amplitude), p).T - self.resident_flow).T[self.tracked] / amplitude

    def _flow(self, z: Array, p: Array) -> Array:
        flow = self._flow_at(z, p, self.amplitude)
        if 0 < self.power_law < 1:  # the sum of a geometric series of changes
            flow += (self._flow_at(z, p, self.amplitude * _FINE_STEP) - flow) / (1 - self.power_law)
        return flow

    def _change(self, z: Array, p: Array) -> tuple[Array, Array]:
        flow, mass = self._flow(z, p), self._mass(z)
        growth = self._mass((flow.T * ~self.inert).T / self.fastest_rate) * self.fastest_rate / mass
        # The second term holds the mass at 1, which would otherwise be a free direction.
        dilution = np.where(self.inert, self.fastest_rate / 4, (growth + (mass - 1) * self.fastest_rate / 4)[..., None])
        return growth, (self.pace * (flow.T - dilution * z.T)).T

    def _local_derivative(self, z: Array) -> Matrix:
        from scipy import sparse

        whole = local_jacobian(self.ode, self._state(z, self.amplitude), self.p)
        dilution = np.where(self.inert, self.fastest_rate / 4, self.growth(z))
        matrix = whole[self.tracked][:, self.tracked] @ sparse.diags_array(self.gain) - sparse.diags_array(dilution)
        return sparse.diags_array(self.pace) @ matrix

    def _derivative(self, z: Array) -> Array:
        weights, quarter = self._mass(np.eye(len(z))), self.fastest_rate / 4
        matrix = dense(self.ode.flow_jacobian(self._state(z, self.amplitude), self.p, self.tracked)) * self.gain
        mass, growth = weights @ z, self.growth(z)
        matrix -= np.outer(z * ~self.inert, (weights @ matrix - growth * weights) / mass + quarter * weights)
        matrix.flat[:: len(z) + 1] -= np.where(self.inert, quarter, growth + (mass - 1) * quarter)
        return self.pace[:, None] * matrix


def rare_invader(structure: Structure, invader: Invader) -> Array:
    """Independent sites with invaders among them. A small step towards it brings in a trace of them.

    Where a rate counts several invaders, a compact trace may grow though a loose one dies, so they are the majority.
    """
    share = 0.8 if any(flow.counted & invader.arising for flow in structure.gains(invader)) else 0.3
    if structure.are_kept_apart(invader.residents, invader.core, invader.arising - invader.core):
        return structure.outgrowth(invader.residents, invader.core)
    shares = dict.fromkeys(structure.ordered(invader.residents), (1 - share) / len(invader.residents))
    shares |= {state: share / len(invader.arising) for state in structure.ordered(invader.arising)}
    total = sum(shares.values())
    return structure.ode.start({state: each / total for state, each in shares.items()})
