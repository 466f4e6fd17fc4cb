"""How the densities and the fluxes of isolated steady states change with parameters and with conserved densities."""

from collections.abc import Iterable, Sequence

import numpy as np

from closuregen.analysis.equilibria.settling import Guess, roots
from closuregen.analysis.equilibria.space import Space
from closuregen.analysis.equilibria.stability import Equilibrium
from closuregen.analysis.faces.compatibility import CompatibilityClass
from closuregen.runs.observables import flux_columns
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.sensitivity.derivatives import INITIAL
from closuregen.runtime.starts import Start

#: The relative step of the central differences; and the share by which their two sides may differ, short of a fold.
_STEP, _CURVED = 1e-4, 0.02


def quantities(ode: ODESystem) -> list[str]:
    """The names of what has a response: each state, and each reaction's flux."""
    return [*ode.states, *flux_columns(range(ode.flux_count))]


def responses(ode: ODESystem, places: Sequence[tuple[Equilibrium | None, CompatibilityClass]], name: str) -> Array:
    """The derivative of each quantity by one name, in a column for each state.

    It is NaN for no state, for one of a continuum, at a transition, and at the end of the name's range.
    """
    found = np.full((len(quantities(ode)), len(places)), np.nan)
    moves = {
        at: list(_moved(state, compatible, name))
        for at, (state, compatible) in enumerate(places)
        if state and not state.is_degenerate and compatible.may_hold_isolated(state.face)
    }
    moves = {at: both for at, both in moves.items() if len(both) == 2}
    solved = iter(roots([guess for both in moves.values() for _, guess in both if not guess.face.is_static]))
    for at, both in moves.items():
        state, slopes = places[at][0], []
        assert state
        for step, guess in both:
            end = guess if guess.face.is_static else next(solved)
            slopes.append((_values(end.space, end.y) - _values(state.space, state.y)) / step if end else found[:, at])
        if np.ptp(slopes, axis=0).max() <= _CURVED * np.abs(slopes).max() + 1e-8 / abs(step):
            found[:, at] = np.mean(slopes, axis=0)
    return found


def _values(space: Space, y: Array) -> Array:
    return np.append(space.densities(y), space.ode.fluxes(y[:, None], space.p))


def _moved(state: Equilibrium, compatible: CompatibilityClass, name: str) -> Iterable[tuple[float, Guess]]:
    """A step to either side, if there is room; and a guess that has the conserved quantities there."""
    space, ode, start = state.space, state.space.ode, compatible.start
    for sign in (-1, 1):
        p, y = space.p.copy(), state.y
        if name.startswith(INITIAL):
            own = name.removeprefix(INITIAL)
            payer = ode.start_rule.payer([own], start.given, start.densities)
            step = sign * _STEP * min(start.densities[own], start.densities[payer]) * (start.nodes is None)
            other = Start(start.densities | {own: start.densities[own] + step, payer: start.densities[payer] - step})
            before, after = (each.even(state.face.states) for each in (compatible, compatible.like(other)))
            p[len(ode.parameters) :] = other.conserved(ode)
            y, step = (y, 0.0) if before is None or after is None else (y + after - before, step)
        else:
            p[ode.parameters.index(name)] += (step := sign * _STEP * abs(p[ode.parameters.index(name)]))
        if step and ode.admits(p):
            yield step, Guess(space.at(p), state.face, y)
