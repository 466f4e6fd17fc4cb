"""Finding the steady states of a system at fixed parameters, and keeping those that were found."""

from contextlib import suppress

import numpy as np

from closuregen.analysis.equilibria.setting import VANISHING, Invasions, Setting
from closuregen.analysis.equilibria.stability import Equilibrium
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.newton import DENSE_SIZE
from closuregen.analysis.faces.structure import Structure, Structures
from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.ode_system import Array, ODESystem

#: Steady states on one face are the same if their densities agree to this relative error.
_SAME = 1e-5
#: The tolerance of relaxation, and the least density that it follows.
_RELAXED, LEAST_RELAXED = 1e-9, 1e-8


class PhaseSpaces(Invasions):
    """One system at any parameters. It keeps what they share: the faces, and the invaders' compositions."""

    def __init__(self, ode: ODESystem) -> None:
        super().__init__(ode)
        self.structures = Structures(ode)

    def at(self, p: Array, structure: Structure | None = None) -> "PhaseSpace":
        """The system at these parameters. A `structure` is taken on trust."""
        return PhaseSpace(self, structure or self.structures.at(p), p, self.ode.fastest_rate(p))

    def each(self, p: Array) -> list["PhaseSpace"]:
        """The system at each column of `p`."""
        parts = zip(self.structures.each(p), p.T.copy(), self.ode.fastest_rates(p).tolist(), strict=True)
        return [PhaseSpace(self, *part) for part in parts]


class PhaseSpace(Setting):
    """One system at fixed parameters, and the steady states that have been `found` in it."""

    def __init__(self, spaces: PhaseSpaces, structure: Structure, p: Array, fastest_rate: float) -> None:
        super().__init__(spaces, structure, p, fastest_rate)
        self.found: list[Equilibrium] = []

    def known(self, face: Face, y: Array, closeness: float = _SAME) -> Equilibrium | None:
        """The steady state that was found at `y`, if there is one."""
        densities = self.densities(y)[face.rows]
        for state in (each for each in self.found if each.face is face):
            is_alike = not self.ode.changing_edges or np.abs(state.y - y).max() <= closeness * np.abs(y).max()
            if is_alike and np.allclose(state.densities[face.rows], densities, rtol=closeness, atol=face.error):
                return state
        return None

    def equilibrium(self, face: Face, y: Array) -> Equilibrium:
        """The steady state at `y`, which is kept among those found."""
        if face.present.sum() > DENSE_SIZE and (near := self.face_near(y)).is_jammed and near.is_static(self.p):
            face, y = near, near.project(y)  # a large system's eigenvalues would not show that it is in a continuum
        return self._kept(Equilibrium(self, face, y))

    def _kept(self, state: Equilibrium) -> Equilibrium:
        if not (known := self.known(state.face, state.y)):
            self.found.append(state)
        return known or state

    def spread(self, face: Face, y: Array) -> Array:
        """A start a little later, if degrees have yet to spread: implicit steps are slow to fill what is exactly 0."""
        if not self.ode.largest_degree or y[face.present].all() or face.is_static(self.p):
            return y
        with progress.reported_to(None):
            return self.ode.clipped(integrate(self.ode, y, self.p, np.array([300 / self.fastest_rate]))[:, 0])

    def settle(self, face: Face, y: Array, dt: float = 0.0, steps: int = 600) -> Equilibrium:
        """The steady state to which pseudo-transient continuation leads, on this face or on a smaller one."""
        if relaxed := self.relax(face, y):
            return relaxed
        y = self.spread(face, y)
        while not face.is_static(self.p):
            reached: Face | Equilibrium = face

            def stop(x: Array, _: Array, face: Face = face) -> bool:
                nonlocal reached
                state = face.embed(x)
                if self.found and (known := self.known(face, state, 1e-2)) and known.inner_rate < -known.noise:
                    reached = known
                elif (np.abs(x) < 10 * VANISHING * face.units).any() or face.error:
                    near = self.face_near(state)
                    reached = near if near.is_within(face) and not (near.is_jammed and len(x) > DENSE_SIZE) else face
                return reached is not face

            y = face.embed(self.problem(face).pseudo_transient(y[face.present], dt=dt, stop=stop, steps=steps))
            if isinstance(reached, Equilibrium):
                return reached
            if reached is face:
                break
            face, y = reached, reached.project(y)
        return self.equilibrium(face, face.even if face.remembers(self.p) else y)  # these steps follow no history

    def relax(self, face: Face, y: Array, least: Array | float = LEAST_RELAXED) -> Equilibrium | None:
        """The steady state of a large cluster to which relaxation leads, if it is isolated.

        A state whose density falls below the `least` is dropped, if it can be absent.
        """
        structure = self.structure
        if not (self.can_relax(face) and y[face.present].any()):
            return None
        if face.is_point:
            return self.equilibrium(face, face.even)
        with suppress(NumericalError):
            for x, error in face.relaxation(self.p).steps(y[face.present]):
                densities = self.densities(y := face.embed(x))
                if (smaller := structure.face(structure.closure(structure.marked(densities > least)))) is not face:
                    return self.relax(smaller, smaller.project(y), least)
                if error < 1e-2 and (known := self.known(face, y, 1e-2)) and known.inner_rate < -known.noise:
                    return known
                if error < _RELAXED * np.sqrt(densities[face.rows].min()):
                    break
            if (state := Equilibrium(self, face, y)).leading is not None and not self.face_near(y).is_jammed:
                return self._kept(state)
        return None

    def root(self, face: Face, y: Array, anchor: Array | None = None, steps: int = 25) -> Equilibrium | None:
        """The steady state in the interior of a face that Newton's method finds from `y`, stable or not."""
        with suppress(NumericalError):
            held = None if anchor is None else anchor[face.present]
            if (x := self.problem(face).newton(self.spread(face, y)[face.present], steps, held)) is not None:
                found = face.embed(x)
                near = self.face_near(found, 1e-13) if self.densities(found)[face.rows].min() > 0 else None
                if near is face or (near and near.states == face.states and not near.is_jammed):
                    return self.equilibrium(near, near.project(found))
        return None

    def rest(self, face: Face, y: Array) -> Equilibrium:
        """The steady state at which a trajectory has come to rest, to full accuracy."""
        y = face.project(y)
        if face.is_static(self.p) or self.known(face, y):
            return self.equilibrium(face, y)
        state = Equilibrium(self, face, face.embed(self.problem(face).relaxed(y[face.present])))
        # In a continuum of steady states, Newton's method could slide to another.
        if not state.is_degenerate:
            with suppress(NumericalError):
                if state.inner_rate < 0:
                    return self.settle(face, state.y, dt=1e6 / self.fastest_rate, steps=100)
                return self.root(face, state.y) or self.equilibrium(face, state.y)
        self.found.append(state)
        return state
