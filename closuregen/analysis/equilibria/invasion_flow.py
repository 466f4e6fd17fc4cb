"""The equations of rare invaders in a resident population, to first order in their density.

Near the resident state y* the flow is homogeneous of degree one but not linear, since closures take ratios of
vanishing probabilities. So there is no Jacobian. With F(z) = flow(y* + e z) / e for a tiny e, the growth rate is the
g of the nonlinear eigenproblem F(z) = g z, where z is the invaders' asymptotic composition.

Variables that hold no active invader are passive, such as those of the removed in SIR. They may build up to 1/g times
the others, and their composition still feeds back through the closure. So they are diluted at a tiny fixed rate in
place of g, and z holds them divided by a huge factor. The result is smooth through g = 0, and exact there.

A rate with a power of a density, such as density(I)^1.03, makes F depend on e as a small power, however tiny e is. So F
is extrapolated to e = 0, or found to grow without bound.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.setting import Setting
from closuregen.analysis.faces.stars import local_jacobian
from closuregen.analysis.faces.structure import Invader, Structure
from closuregen.analysis.solver.problem import DENSE_SIZE, Control, Jacobi, Members, RootProblem
from closuregen.runtime.ode_system import Array, Mask

#: The amplitude e: for equations that keep tiny densities accurate, and for those that get them by subtraction from 1.
_FINE_AMPLITUDE, _COARSE_AMPLITUDE = 1e-30, 1e-8
_MAGNIFICATION = 1e8
#: The factor between the amplitudes at which a power law in F is measured.
_FINE_STEP, _COARSE_STEP = 1e-30, 1e-2


class Trace:
    """Which variables an invader has on a face. It is the same at all parameters.

    A named node stays as it is if it can never be invaded.

    Attributes
    ----------
    absent, passive
        The variables that it brings, and those of them that hold none of its active states.
    rows
        The active states; none, if a pattern invades a jammed face.
    mixture
        A state with invaders. A small step towards it brings in a trace of them.
    is_accurate
        Whether the equations keep tiny densities accurate, once that has been tried.
    """

    def __init__(self, structure: Structure, face: Face, invader: Invader) -> None:
        self.structure, self.face, self.invader = structure, face, invader
        self.invaded = structure.face(invader.residents | invader.arising)
        self.absent = self.invaded.present & ~face.present
        immune = frozenset(s for s in face.states if invader.core and not structure.downstream([s]) & invader.core)
        if (named := structure.at_named_nodes(self.invaded.states, immune)) is not None:
            self.mixture, self.absent = named, self.absent & (named != 0)
        self.rows = structure.rows(invader.arising - invader.accumulating)
        self.passive = structure.face(invader.residents | invader.accumulating).present & self.absent & bool(self.rows)
        self.is_accurate: bool | None = True if structure.ode.classes else None

    @cached_property
    def mixture(self) -> Array:
        """Where a rate counts several invaders, a compact trace may grow though a loose one dies; so it is compact."""
        structure, (residents, core, arising, _) = self.structure, self.invader
        if structure.are_kept_apart(residents, core, arising - core):
            return structure.outgrowth(residents, core)
        share = 0.8 if any(flow.counted & arising for flow in structure.gains(self.invader)) else 0.3 * bool(arising)
        shares = dict.fromkeys(residents, (1 - share) / len(residents))
        return structure.ode.start(shares | {state: share / len(arising) for state in arising})


class InvasionFlow:
    """The flow F(z) of a trace at some `resident` states, one for each member of a setting.

    `tracked` marks the variables that make up z. `growth` has the rate at each member's last z, and `objection` says
    why there is none to be found, if so. Unless it `is_magnified`, no variable counts as passive.
    """

    def __init__(self, trace: Trace, setting: Setting, resident: Array, is_magnified: bool = True) -> None:
        self.trace, self.setting, self.resident, self.ode = trace, setting, resident, setting.ode
        ode, p, fastest = setting.ode, setting.p, setting.fastest
        self.members, self.growth, self.objection = np.arange(len(fastest)), np.full(len(fastest), np.nan), ""
        self._offset = ode.subtracted(p[:, 0])[trace.rows].sum()
        towards = trace.mixture[:, None] - resident
        self.tracked, self._base = trace.absent, np.zeros((1, len(fastest)))
        rarest = np.abs(ode.densities(resident, p)[trace.face.rows]).min(axis=0)
        self._amplitude = _FINE_AMPLITUDE * np.maximum(rarest, 1e-60) ** 2
        #: The factor by which the part of F that depends on the amplitude changes over `_FINE_STEP`, or 0 without one.
        self.power_law = self._power_law(towards, self._amplitude, _FINE_STEP, 1e-11) * (self._offset < 1e-12)
        if trace.is_accurate is None:
            may_be = trace.absent.any() and self._offset < 1e-12
            trace.is_accurate = bool(may_be and (self.power_law.any() or self._is_accurate(towards)))
        self.is_fine, self.floor = trace.is_accurate, 1e-12 if trace.is_accurate else 1.0
        if not self.is_fine:
            self.tracked, self._amplitude = trace.invaded.present, np.full(len(fastest), _COARSE_AMPLITUDE)
            self._base = (setting.flow(resident, p) * ~trace.absent[:, None])[self.tracked]
            if trace.passive.any() or (self._power_law(towards, 1e4 * self._amplitude, _COARSE_STEP, 1e-5) > 0.2).any():
                self.objection = "these equations lose tiny densities to rounding; derive them without reducing"
        self.passive = trace.passive[self.tracked] & is_magnified
        self.seed = towards[self.tracked] / self._mass(towards[self.tracked])
        self._magnification, self._pace = np.ones((2, len(fastest)))
        if self.passive.any():
            self._magnify()
        kept = self.tracked[trace.invaded.present]
        self._laws = trace.invaded.laws(p[:, 0]).among(
            kept & ~(trace.passive & is_magnified)[trace.invaded.present], kept, trace.invaded.restricted(towards[:, 0])
        )

    @property
    def is_stirred(self) -> Mask:
        """Whether the residents' own reactions move the passive variables, as vaccination does."""
        return self._pace < 1e-2

    @property
    def noise(self) -> Array:
        """The growth rate below which its sign is unsure."""
        least = 1e-9 if self.relaxes else 1e-13 if self.is_fine else 1e-7
        return self.setting.fastest * np.maximum(least, 10 / self._magnification * self.passive.any())

    @cached_property
    def relaxes(self) -> bool:
        """Whether Jacobi's step serves: the trace can neither jam nor hold anything that is conserved."""
        trace, structure = self.trace, self.trace.structure
        is_plain = self.is_fine and trace.rows and not self.power_law.any()
        is_safe = self.ode.is_matrix_free or not structure.may_jam(trace.invader)
        return bool(is_plain and is_safe and self.setting.is_relaxable)

    def embed(self, z: Array) -> Array:
        y = np.zeros((len(self.tracked), *z.shape[1:]))
        y[np.broadcast_to(self.tracked, y.T.shape).T] = z.ravel()  # a mask of all axes is much faster
        return y

    def shares(self, z: Array) -> Array:
        """The mass in each active state, or just 1 where there is no telling."""
        if not (self.is_fine and self.trace.rows):
            return np.ones((1, z.shape[1]))
        return self._densities(z)[self.trace.rows]

    def divergence(self) -> Array:
        """The sign of a growth rate that has no bound as the invaders get rarer, or else 0. NaN if it has none."""
        if (self.power_law < 1).all():
            return np.zeros(len(self.members))
        near, nearer = (self._flow_at(self.seed, self.members, self.setting.p, step) for step in (1.0, _FINE_STEP))
        mass = self._mass(change := (nearer - near) * ~self.passive[:, None])
        sign = np.where(np.abs(mass) > 1e-9 * np.abs(change).max(axis=0), np.sign(mass), np.nan)
        return np.where(self.power_law < 1, 0.0, sign)

    def activity(self, z: Array, members: Members) -> Array:
        """The size of F(z). It vanishes where a trace has jammed."""
        flow = self._flow(z, members, self.setting.p[:, members])
        return np.abs(flow[~self.passive]).sum(axis=0) / np.abs(z[~self.passive]).sum(axis=0)

    def has_no_border(self, z: Array) -> Mask:
        """Whether the invaders have come to lie in domains so large that hardly any of them is beside a resident."""
        if not (self.is_fine and self.trace.rows) or self.passive.any():
            return np.zeros(z.shape[1], bool)
        border, seeded = (self._densities(each)[self.trace.face.rows].sum(axis=0) for each in (z, self.seed))
        return (border >= 0) & (border < 1e-3 * seeded)

    def eigenproblem(self) -> RootProblem:
        """F(z) - g z = 0, with the mass held at 1."""
        ode, p = self.ode, self.setting.p
        is_analytic = ode.jacobian and self.is_fine and ode.size <= DENSE_SIZE and not self.power_law.any()
        return RootProblem(
            lambda z, members: self._change(z, members, p[:, members]),
            self._scale,
            self.setting.fastest,
            self._laws,
            derivative=self._derivative if is_analytic else None,
            local=self._local_derivative if ode.local_jacobian else None,
            jacobi=self._jacobi(lambda _: p) if self.relaxes else None,
            keeps_signs=self.is_fine,
            objection=self.objection or self.setting.objection(self.relaxes),
        )

    def growing_at(self, growth: float, parameters: Callable[[Array], Array], control: Control) -> RootProblem:
        """The same for one member with a given growth rate, and a last unknown that sets the `parameters`."""

        def bordered(point: Array, members: Members) -> Array:
            flow = self._flow(z := point[:-1], members, parameters(point[-1]))
            return np.vstack([self._diluted(z, members, flow), self._rate(z, flow) - growth])

        def scale(point: Array, members: Members) -> Array:
            return np.vstack([self._scale(point[:-1], members), np.ones(len(members))])

        jacobi = self._jacobi(lambda point: parameters(point[-1]))._replace(control=control) if self.relaxes else None
        changed = {"laws": self._laws.bordered(), "derivative": None, "local": None, "jacobi": jacobi}
        return replace(self.eigenproblem(), field=bordered, scale=scale, **changed)  # type: ignore[arg-type]

    def _jacobi(self, parameters: Callable[[Array], Array]) -> Jacobi:
        classes, count = self.ode.classes, len(self.passive)
        assert classes

        def exit_rates(point: Array, member: Members) -> Array:
            y, p = self._state(point[:count], member, 1.0)[:, 0], parameters(point)[:, member[0]]
            exits = classes.exit_rates(0.0, y, p)[self.tracked][:, None]
            # A whole domain of invaders may have no exit, and a long step would take all the mass there.
            least = np.fmax(np.abs(self.growth[member]), exits.mean() / 20)
            passive = self._pace[member] * (self._magnification[member] * exits + self.setting.fastest[member] / 4)
            return np.where(self.passive[:, None], passive, exits + least)

        return Jacobi(exit_rates, classes.multiplicity[self.tracked], lambda z: z / self._mass(z), lambda _: 1.0)

    def _magnify(self) -> None:
        """Choose the magnification, and a pace for the passive equations: those are fast if residents stir them."""
        setting, alone = self.setting, self.seed * self.passive[:, None]
        # In discrete time the flow is a difference of two states, which loses digits, so magnify less.
        self._magnification *= _MAGNIFICATION / (1 if self.ode.time_step is None else 10)
        stirring = np.abs(self._flow(alone, self.members, setting.p)).max(axis=0) / np.abs(alone).max(axis=0)
        self._pace = 1 / (1 + stirring / setting.fastest)
        if (
            self.ode.jacobian
        ):  # where no rounding error is magnified, the dilution can be far below the slowest rate too
            further = np.where(self._pace == 1, np.clip(1e-2 * setting.fastest / setting.slowest, 1.0, 1e12), 1.0)
            self._magnification, self._amplitude = self._magnification * further, self._amplitude / further

    def _power_law(self, towards: Array, amplitude: Array, step: float, noise: float) -> Array:
        """The ratio of two successive changes in F as the amplitude falls by steps; 0 if F does not change."""
        if not ((self.ode.depends_on_densities or self.ode.changing_edges) and self.tracked.any()):
            return np.zeros(len(amplitude))
        flows = [self._first_order(towards, amplitude * step**power) for power in range(3)]
        first, second = np.abs(np.diff(flows, axis=0)).max(axis=1)
        rounding = 1e-14 * self.setting.fastest * np.abs(towards).max(axis=0)  # F itself cancels at a threshold
        changes = (first > np.maximum(noise * np.abs(flows[0]).max(axis=0), rounding)) & (amplitude > 1e-80)
        return np.where(changes, second / first, 0.0)

    def _is_accurate(self, towards: Array) -> bool:
        """Whether F(z) converges as the amplitude falls below rounding error in the residents' variables."""
        coarse = _COARSE_AMPLITUDE * (self._amplitude / _FINE_AMPLITUDE) ** 0.5
        fine, near, far = (self._first_order(towards, each)[:, 0] for each in (self._amplitude, coarse, 1e4 * coarse))
        gap, size = np.abs(near - fine).max(), self.setting.fastest[0] * np.abs(towards[self.tracked, 0]).max()
        # Maximum entropy approaches its limit slowly, as the cube root of the amplitude in a triangle.
        return bool(gap <= 1e-5 * size or gap <= 0.5 * np.abs(far - fine).max())

    def _first_order(self, towards: Array, amplitude: Array) -> Array:
        flow = self.setting.flow(self.resident + amplitude * towards, self.setting.p)
        return (flow[self.tracked] - self._base) / amplitude

    def _gain(self, members: Members) -> Array | float:
        return np.where(self.passive[:, None], self._magnification[members], 1.0) if self.passive.any() else 1.0

    def _paces(self, members: Members) -> Array | float:
        return np.where(self.passive[:, None], self._pace[members], 1.0) if self.passive.any() else 1.0

    def _scale(self, z: Array, members: Members) -> Array:
        """What is magnified may yet stay as small as the rest, where the invaders use it up."""
        return np.abs(z) + self.floor * np.maximum(np.abs(z).max(axis=0), 1e-200) / self._gain(members)

    def _densities(self, z: Array) -> Array:
        y, p = self.embed(z), self.setting.p[:, 0]
        return self.ode.densities(y[:, 0], p)[:, None] if z.shape[1] == 1 else self.ode.densities(y, p)

    def _mass(self, z: Array) -> Array:
        """A linear function of z: the density of the active states, or else the sum of the patterns."""
        if self.ode.classes and self.trace.rows:
            return np.asarray(self._weights @ z)
        return self._densities(z)[self.trace.rows].sum(axis=0) - self._offset if self.trace.rows else z.sum(axis=0)

    def _state(self, z: Array, members: Members, factor: float) -> Array:
        y = self.embed(factor * self._amplitude[members] * self._gain(members) * z)
        return np.add(y, self.resident.take(members, axis=1), out=y)

    def _flow_at(self, z: Array, members: Members, p: Array, factor: float) -> Array:
        flow = self.setting.flow(self._state(z, members, factor), p).compress(self.tracked, axis=0)
        return (flow - self._base[:, members]) / (factor * self._amplitude[members])

    def _flow(self, z: Array, members: Members, p: Array) -> Array:
        flow, ratio = self._flow_at(z, members, p, 1.0), self.power_law[members]
        if (converges := (ratio > 0) & (ratio < 1)).any():  # the sum of a geometric series of changes
            flow += np.where(converges, (self._flow_at(z, members, p, _FINE_STEP) - flow) / (1 - ratio), 0.0)
        return flow

    def _rate(self, z: Array, flow: Array) -> Array:
        active = flow * ~self.passive[:, None]
        size = np.abs(active).max(axis=0) + 1e-300  # a mass that is found by subtraction needs the size 1
        return self._mass(active / size) * size / self._mass(z)

    def _diluted(self, z: Array, members: Members, flow: Array) -> Array:
        growth, quarter = self._rate(z, flow), self.setting.fastest[members] / 4
        self.growth[members] = growth
        # The second term holds the mass at 1, which would otherwise be a free direction.
        dilution = np.where(self.passive[:, None], quarter, growth + (self._mass(z) - 1) * quarter)
        return self._paces(members) * (flow - dilution * z)

    def _change(self, z: Array, members: Members, p: Array) -> Array:
        return self._diluted(z, members, self._flow(z, members, p))

    def _local_derivative(self, z: Array, member: Members) -> Any:
        from scipy import sparse

        whole = local_jacobian(self.ode, self._state(z, member, 1.0)[:, 0], self.setting.p[:, member[0]])
        gain, pace = (np.broadcast_to(each, z.shape)[:, 0] for each in (self._gain(member), self._paces(member)))
        dilution = np.where(self.passive, self.setting.fastest[member] / 4, self.growth[member])
        matrix = whole[self.tracked][:, self.tracked] @ sparse.diags_array(gain) - sparse.diags_array(dilution)
        return sparse.diags_array(pace) @ matrix

    @cached_property
    def _weights(self) -> Array:
        """Those of the variables in the mass."""
        if self.ode.classes and self.trace.rows:
            return self.ode.classes.weights(self.trace.rows)[self.tracked]
        return self._mass(np.eye(len(self.passive)))

    def _derivative(self, z: Array, members: Members) -> Array:
        weights, quarter, growth = self._weights, self.setting.fastest[members, None] / 4, self.growth[members, None]
        gain, pace = (np.broadcast_to(each, z.shape).T for each in (self._gain(members), self._paces(members)))
        matrices = self.setting.jacobians(self._state(z, members, 1.0), self.setting.p[:, members], self.tracked)
        matrices, mass = matrices * gain[:, None, :], (weights @ z)[:, None]
        of_dilution = (weights @ matrices - growth * weights) / mass + quarter * weights
        matrices -= (z.T * ~self.passive)[:, :, None] * of_dilution[:, None, :]
        matrices -= np.eye(len(z)) * np.where(self.passive, quarter, growth + (mass - 1) * quarter)[:, None, :]
        return np.asarray(pace[:, :, None] * matrices)
