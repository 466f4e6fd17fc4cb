"""Who can invade, and where the residents that they meet start."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.structure import Invader, Structure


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
        for state in structure.ode.states
        for residents in structure.largest_without(state)
        for invader in structure.invaders(residents)
        if state in invader.core and structure.gains(invader)
    )
    return list(dict.fromkeys(found))


def contest(structure: Structure, invader: Invader, initial: Mapping[str, float], is_given: bool) -> Contest:
    """The residents of an invader: the `initial` densities without it if they are given, or else all that stay."""
    kept = {state: initial[state] for state in structure.ordered(invader.residents) if initial[state] > 0}
    is_continuum = structure.face(invader.residents).is_continuum
    founders = _founders(structure, invader) if is_continuum else invader.residents
    even = dict.fromkeys(structure.ordered(founders), 1 / len(founders))
    if is_given:
        return Contest(invader, _without_invader(structure, kept, even, initial))
    if not (is_continuum and _mixture_matters(structure, founders)):
        return Contest(invader, even)
    default = {state: share for state, share in kept.items() if state in founders}
    return Contest(invader, _without_invader(structure, default, even, initial), is_assumed=True)


def _without_invader(
    structure: Structure, kept: Mapping[str, float], even: Mapping[str, float], initial: Mapping[str, float]
) -> Mapping[str, float]:
    """The `kept` part of a start, with the invader's sites given back so that each kind of host keeps its share."""
    like = np.array(list(initial.values()))
    sites = structure.downstream(state for state, share in initial.items() if share > 0)
    kin = {state: 1e-6 for state in even if state in sites or structure.downstream([state]) & sites}
    options = (structure.shares(weights, like) for weights in (kept, {**kin, **kept}) if weights)
    return next(filter(None, options), None) or structure.shares(kept or even) or even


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
    if not face.is_continuum:
        return False
    return not face.free_densities or bool(np.ptp(face.conserved[structure.rows(founders)], axis=0).max() > 1e-6)
