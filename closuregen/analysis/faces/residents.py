"""Where the residents start that an invader meets."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from closuregen.analysis.faces.compatibility import CompatibilityClass
from closuregen.analysis.faces.flows import States, hosts_of
from closuregen.analysis.faces.mixtures import nearest_shares
from closuregen.analysis.faces.structure import Invader, Structure
from closuregen.groundwork.errors import InputError
from closuregen.runtime.ode_system import Array

GIVE = "give the residents' densities with --initial (in Python, initial={...})"


class Contest(NamedTuple):
    """An invader of the largest face that lacks it, and the densities and the state from which the residents start.

    `is_assumed` tells that their mixture came from the default start, as nothing else fixed it.
    """

    invader: Invader
    start: Mapping[str, float]
    y: Array
    is_assumed: bool


def asked_invaders(compatible: CompatibilityClass, rare: str | None) -> list[Invader]:
    """The one that holds the `rare` state; or else all, but only those that a given start lacks if there are any."""
    structure, invaders, present = compatible.structure, compatible.invaders, compatible.present
    if rare is not None:
        if not structure.largest_without(rare):
            raise InputError(f"{rare} cannot be an invader: it arises by itself, so it is never absent")
        if not (invaders := [each for each in invaders if rare in each.core]):
            raise InputError(f"{rare} cannot be an invader: a trace of it makes no more of it")
    elif structure.ode.local_jacobian:  # many stars are slow to show that what is conserved cannot grow
        invaders = [each for each in invaders if not structure.is_conserved(each.core, structure.states)]
    if not compatible.is_given:
        return invaders
    lacking = [each for each in invaders if present <= each.residents]
    return lacking or [each for each in invaders if present & each.residents] or invaders


def contest(compatible: CompatibilityClass, invader: Invader, follows_start: bool) -> Contest:
    """The residents of an invader: the start without it, if that is to be followed, or else all that can stay."""
    structure, initial = compatible.structure, dict(zip(compatible.ode.states, compatible.densities, strict=True))
    kept = {state: float(initial[state]) for state in sorted(invader.residents) if initial[state] > 0}
    founders = invader.residents
    if len(founders) > 1 and structure.face(founders).is_continuum:
        founders = _founders(structure, invader)
    start: Mapping[str, float] = dict.fromkeys(sorted(founders), 1 / len(founders))
    if is_assumed := not follows_start and _mixture_matters(structure, founders):
        kept = {state: share for state, share in kept.items() if state in founders}
    if follows_start or is_assumed:
        start = _without_invader(structure, _given_back(structure, kept, founders, initial), start, initial)
    y = None
    if compatible.start.nodes is not None:
        hosts = frozenset().union(*(hosts_of(state, structure.flows) for state in invader.core)).intersection(start)
        taken = {state: share for state, share in start.items() if state in hosts or state not in structure.kin(hosts)}
        y = compatible.mixture(taken, invader.residents)
    return Contest(invader, start, structure.ode.start(start) if y is None else y, is_assumed)


def _given_back(
    structure: Structure, kept: Mapping[str, float], founders: States, initial: Mapping[str, float]
) -> Mapping[str, float]:
    """The `kept` part of a start, with each other state's sites shared among its hosts, in proportion."""
    found = dict(kept)
    for state in (state for state, share in initial.items() if share > 0 and state not in kept):
        hosts = sorted(hosts_of(state, structure.flows) & founders)
        weights = {host: kept[host] for host in hosts if host in kept} or dict.fromkeys(hosts, 1.0)
        for host, weight in weights.items():
            found[host] = found.get(host, 0.0) + initial[state] * weight / sum(weights.values())
    return found


def _without_invader(
    structure: Structure, kept: Mapping[str, float], even: Mapping[str, float], initial: Mapping[str, float]
) -> Mapping[str, float]:
    """The `kept` part of a start, scaled so that each kind of host keeps its share."""
    like = np.array(list(initial.values()))
    sites = structure.downstream(state for state, share in initial.items() if share > 0)
    kin = {state: 1e-6 for state in even if state in sites or structure.downstream([state]) & sites}
    options = (nearest_shares(structure.ode, weights, like) for weights in (kept, {**kin, **kept}) if weights)
    return next(filter(None, options), None) or nearest_shares(structure.ode, kept or even) or even


def _founders(structure: Structure, invader: Invader) -> States:
    """The residents that are there before the invader has come: not those that it alone produces, such as R."""
    residents = invader.residents
    own = [f for f in structure.flows if f.needs <= residents and (not f.counted or f.counted & residents)]
    spreading = {flow.target for flow in own if flow.target in flow.needs | flow.counted}
    below = {state: structure.downstream([state]) for state in residents}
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
