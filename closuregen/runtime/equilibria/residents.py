"""Who can invade, and where the residents that they meet start."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from closuregen.runtime.faces.flows import States
from closuregen.runtime.faces.structure import Invader, Structure


class Contest(NamedTuple):
    """An invader of the largest face that lacks it, and the densities from which the residents start.

    `is_assumed` tells that their mixture came from the default start, as nothing else fixed it.
    """

    invader: Invader
    start: Mapping[str, float]
    is_assumed: bool = False


def all_invaders(structure: Structure) -> list[Invader]:
    """Each set of states that can be absent and can grow, with the largest face that lacks it."""
    found = (
        invader
        for state in structure.dynamics.states
        for residents in structure.largest_without(state)
        for invader in structure.invaders(residents)
        if state in invader.core and structure.gains(invader)
    )
    return list(dict.fromkeys(found))


def contest(structure: Structure, invader: Invader, initial: Mapping[str, float], is_given: bool) -> Contest:
    """The residents of an invader: the `initial` densities without it if they are given, or else all that stay."""
    kept = {state: initial[state] for state in structure.ordered(invader.residents) if initial[state] > 0}
    if is_given and kept:
        return Contest(invader, _normalised(kept))
    residents = invader.residents
    if structure.face(residents).is_continuum:
        residents = _founders(structure, invader)
    start = dict.fromkeys(structure.ordered(residents), 1.0)
    face = structure.face(structure.closure(residents))
    if not (face.is_continuum and _mixture_matters(structure, residents)):
        return Contest(invader, _normalised(start))
    default = {state: share for state, share in kept.items() if state in residents}
    return Contest(invader, _normalised(default or start), is_assumed=True)


def _founders(structure: Structure, invader: Invader) -> States:
    """The residents that are there before the invader has come: not those that it alone produces, such as R."""
    residents = invader.residents
    own = [f for f in structure.flows if f.needs <= residents and (not f.counted or f.counted & residents)]
    spreading = {flow.target for flow in own if flow.target in flow.needs | flow.counted}
    below = {state: structure.downstream([state]) for state in structure.states}
    # A site in one of these has had another state, and can never have it again.
    late = {x for x in residents for y in residents if x in below[y] and y not in below[x]}
    founders = residents - (late - spreading)
    left = {flow.target for flow in structure.flows} - {flow.target for flow in own}
    return frozenset(x for x in founders if x not in left or not (below[x] & founders) - left)


def _mixture_matters(structure: Structure, founders: States) -> bool:
    """Whether a conserved quantity takes different values in different mixtures of these states."""
    if len(founders) == 1:
        return False
    face = structure.face(structure.closure(founders))
    return not face.free_densities or bool(np.ptp(face.conserved[structure.rows(founders)], axis=0).max() > 1e-6)


def _normalised(weights: Mapping[str, float]) -> dict[str, float]:
    return {state: weight / sum(weights.values()) for state, weight in weights.items()}
