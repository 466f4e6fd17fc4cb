"""Steady states just past a continuous transition into an absorbing state, found by their density."""

from contextlib import suppress

import numpy as np

from closuregen.analysis.equilibria.contagion import Contagion
from closuregen.analysis.equilibria.endemic import TOLERANCE
from closuregen.analysis.equilibria.iteration import Iteration
from closuregen.analysis.equilibria.long_run import RunStart, long_runs
from closuregen.analysis.equilibria.phase_space import PhaseSpace, PhaseSpaces
from closuregen.analysis.equilibria.residents import all_invaders, contest
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.newton import RootProblem
from closuregen.analysis.faces.relaxation import require_general_solvers
from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.threads import one_thread
from closuregen.runtime.ode_system import Array, ODESystem

#: The density at which the branch is picked up, and the greatest and least factors by which it then rises in a step.
_FIRST, _LONGEST, _SHORTEST = 1e-3, 4.0, 1.01


def branch_point(ode: ODESystem, p: Array, index: int, state: str, density: float) -> tuple[float, Array]:
    """The value of one parameter at which `state` has this density in a steady state, and that steady state.

    It lies on the branch that leaves the invasion threshold of `state`, which `p[index]` must be or be near. Its
    stability is not tested. A `NumericalError` tells that there is no such branch, or that it was lost.

    >>> import closuregen as cg
    >>> ode = cg.derive("sis", graph="square", closure="mean-field").ode
    >>> print(f"{branch_point(ode, np.array([0.25, 1.0]), 0, 'I', 0.2)[0]:.6f}")
    0.312500
    """
    with np.errstate(all="ignore"), one_thread(), progress.reported_to(None):
        spaces = PhaseSpaces(ode)
        contagion = Contagion.of(spaces.structures.at(p), ode.states) if ode.classes else None
        if contagion and state in contagion.active:
            with suppress(NumericalError):
                iteration, y = Iteration(contagion, frozenset([state])), contagion.mixture(max(density, 0.1))
                found = iteration.with_density(y, p, index, density, TOLERANCE / 100, 0.15 + 5 * density)
                return float(found.p[index]), found.y
        require_general_solvers(ode)
        return _by_newton(spaces.at(p), index, ode.states.index(state), density)


def _by_newton(space: PhaseSpace, index: int, row: int, density: float) -> tuple[float, Array]:
    """Newton's method, at densities that rise from that of a trace."""
    face, resident, direction = _departure(space, row)
    last, slope = np.append(resident[face.present], 1.0), np.append(direction[face.present], 0.0)
    reached, wanted, factor = 0.0, min(density, _FIRST), _LONGEST
    while reached < density:
        guess = last + (wanted - reached) * slope
        guess = guess if space.ode.is_signed else np.maximum(guess, last / 10)
        guess[:-1] /= space.densities(face.embed(guess[:-1])).sum()
        if (found := _at_density(space, face, index, row, wanted).newton(guess)) is not None:
            last, slope, reached = found, (found - last) / (wanted - reached), wanted
        elif not reached or (factor := factor**0.5) < _SHORTEST:
            raise NumericalError(f"{space.ode.closure} has no steady state at a density of {wanted:.3g} in reach")
        wanted = min(density, reached * factor)
    return float(space.p[index] * last[-1]), face.embed(last[:-1])


def _departure(space: PhaseSpace, row: int) -> tuple[Face, Array, Array]:
    """The face that the branch enters, the state that it leaves, and its direction for a unit of density."""
    structure, ode, state = space.structure, space.ode, space.ode.states[row]
    default = ode.start_rule.densities(ode.start_rule.default)
    for each in all_invaders(structure):
        start = ode.start(contest(structure, each, default, False).start)
        (end,) = long_runs([RunStart(space, start, each.residents)])
        for invader in space.invaders(end.face) if end.state and not end.cycle else ():
            if state in invader.arising and structure.gains(invader) and not invader.accumulating:
                direction = space.invasion(end.face, invader).composition(end.y, space.p, space.fastest_rate)
                direction /= (space.densities(end.y + direction) - end.densities)[row]
                return structure.face(invader.residents | invader.arising), end.y, direction
    raise NumericalError(f"{ode.closure} has no branch of steady states on which {state} sets in")


def _at_density(space: PhaseSpace, face: Face, index: int, row: int, density: float) -> RootProblem:
    """The equations for a steady state with this density, and a last unknown that multiplies one parameter."""

    def bordered(point: Array) -> Array:
        y, p = face.embed(point[:-1]), np.multiply.outer(space.p, np.ones(point.shape[1:]))
        p[index] *= point[-1]
        lacking = space.fastest_rate * (1 - space.ode.densities(y, p)[row] / density)
        return np.concatenate([space.ode.flow(y, p)[face.present], [lacking]])

    def scale(point: Array) -> Array:
        return np.append(face.scale(point[:-1], space.p), 1.0)

    return RootProblem(bordered, None, space.fastest_rate, face.laws(space.p).bordered(), scale)
