"""Steady states just past a continuous transition into an absorbing state, found by their density."""

from collections.abc import Iterator, Sequence

import numpy as np

from closuregen.analysis.bifurcations.axis import Axis
from closuregen.analysis.bifurcations.corrector import Corrector
from closuregen.analysis.bifurcations.invasions import Crossing
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.ode_system import Array

#: The greatest and the least factor by which the density rises in a step.
_LONGEST, _SHORTEST = 10.0, 1.01


def branch_points(axis: Axis, crossing: Crossing, densities: Sequence[float]) -> Iterator[tuple[float, Array]]:
    """For each of some rising densities of the first invader: the parameter, and the steady state that has it.

    They lie on the branch that leaves the threshold. Their stability is not tested.
    """
    transition, (_, resident, invader, _), *_ = crossing
    space, face = axis.space(transition.value), axis.structure.face(invader.residents | invader.arising)
    row = axis.ode.states.index(transition.invaders[0])
    if (direction := space.invasion(resident.face, invader).composition(space.setting, resident.y)) is None:
        raise NumericalError(f"under {axis.ode.closure} the invaders' composition at the threshold was not found")
    last = np.append(face.restricted(resident.y), axis.position(transition.value))
    slope = (
        np.append(face.restricted(direction), 0.0) / (space.densities(resident.y + direction) - resident.densities)[row]
    )
    corrector, reached, factor = Corrector(axis, face, last), 0.0, _LONGEST
    for density in densities:
        while reached < density:
            wanted = min(density, max(reached * factor, 1e-3 * factor))
            guess = last + (wanted - reached) * slope
            guess = guess if axis.ode.is_signed else np.maximum(guess, last / 10)
            guess[:-1] /= corrector.densities(guess).sum()
            if (found := corrector.holding(guess, row, 1e-8, wanted)) is not None:
                last, slope, reached = found, (found - last) / (wanted - reached), wanted
            elif (factor := factor**0.5) < _SHORTEST:
                raise NumericalError(f"{axis.ode.closure} has no steady state at a density of {wanted:.3g} in reach")
        yield float(axis.value(last[-1])), face.embed(last[:-1])
