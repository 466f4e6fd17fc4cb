"""One rare invader, the residents that it meets, and the rate at which it grows among them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from closuregen.analysis.autonomous import autonomous_ode, long_run_start, require_traces
from closuregen.analysis.equilibria.invasion import UNBOUNDED, Growth
from closuregen.analysis.equilibria.long_run import LongRun, RunStart, long_runs
from closuregen.analysis.equilibria.search import has_rival
from closuregen.analysis.equilibria.space import Space, Spaces
from closuregen.analysis.equilibria.stability import UNSTABLE
from closuregen.analysis.faces.compatibility import CompatibilityClass
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.residents import GIVE, asked_invaders, contest
from closuregen.analysis.faces.structure import Invader
from closuregen.groundwork.errors import InputError, NumericalError, ParameterError, warn
from closuregen.groundwork.inputs import NamedNumbers, known_name
from closuregen.runs.initial_condition import InitialCondition
from closuregen.runtime.changing_edges import watch_largest_degree
from closuregen.runtime.loading import SystemLike
from closuregen.runtime.ode_system import Array, Mask, ODESystem


class Introduction(NamedTuple):
    """A rare invader among its residents.

    Attributes
    ----------
    resident, densities
        The residents' state `y`, or one on their cycle; and their densities, or the means of those.
    core
        The invader's states that produce each other.
    rate, reason
        The exponential rate at which the core's density changes; or None, and why.
    tracked, active
        The variables that the invader brings in, and those of them that do not accumulate.
    composition
        A direction from `resident` in which the tracked variables are positive, and agree with each other.
    """

    ode: ODESystem
    p: Array
    resident: Array
    densities: Mapping[str, float]
    core: States
    rate: float | None
    reason: str | None
    tracked: Mask
    active: Mask
    composition: Array


def introduction(
    system: SystemLike, parameters: NamedNumbers | None, condition: InitialCondition, invader: str | None
) -> Introduction:
    """Follow the start without the invader to its end, and bring the invader in there."""
    ode, is_given = autonomous_ode(system), not condition.is_default
    require_traces(ode)
    start = long_run_start(ode, condition)
    space = Spaces(ode, start.nodes).at(p := start.arguments(ode, parameters))
    structure, compatible = space.structure, CompatibilityClass(space.structure, start, is_given)
    residents = contest(compatible, chosen := _chosen(compatible, invader), is_given)
    if residents.is_assumed:
        raise ParameterError(f"the growth depends on the mixture of the residents, which the model leaves free; {GIVE}")
    (end,) = long_runs([RunStart(space, residents.y, None if is_given else chosen.residents)])
    if end.failure or np.isnan(end.densities).any():
        why = end.failure or "they oscillate through densities too low to be followed"
        raise (ParameterError if end.is_refused else NumericalError)(f"the residents' state was not found: {why}")
    if not is_given and has_rival(space, compatible, residents, end):
        raise ParameterError(f"the residents have several stable states, and the start decides between them; {GIVE}")
    if end.behaviour == UNSTABLE:
        warn("from this start the residents end in an unstable state, which a nudge would leave")
    watch_largest_degree(ode, end.y[:, None], p)

    arrivals = space.arrivals(end.face, residents)
    arrivals = [each for each in arrivals if structure.gains(each)] or arrivals
    try:
        rate, arrival = max(((_rate(space, end, each), each) for each in arrivals), key=lambda both: both[0])
        reason = None if abs(rate) < UNBOUNDED else "the growth rate has no bound as the invader gets rarer"
    except NumericalError as failure:
        rate, arrival, reason = 0.0, arrivals[0], f"the growth rate was not found: {failure}"
    trace = space.invasion(end.face, arrival).trace
    tracked = trace.absent & ~structure.face(arrival.residents).present
    return Introduction(
        ode,
        p,
        end.y,
        dict(zip(ode.states, end.densities.tolist(), strict=True)),
        arrival.core,
        None if reason else rate,
        reason,
        tracked,
        tracked & ~structure.face(arrival.residents | arrival.accumulating).present,
        trace.mixture * tracked,
    )


def _chosen(compatible: CompatibilityClass, name: str | None) -> Invader:
    """The invader that is named, or the only one, or the only one that the start lacks."""
    rare = None if name is None else known_name(name, compatible.ode.states, "state")
    invaders = [each for each in asked_invaders(compatible, rare) if _multiplies(compatible.ode, each.core)]
    if not invaders:
        raise InputError("nothing can invade: at these parameters, no state that can be absent makes more of itself")
    if len(names := sorted({min(each.core) for each in invaders})) > 1:
        raise InputError(f"{' or '.join(names)} could be the invader; name one with --invader (in Python, invader=...)")
    if len(invaders) > 1:
        faces = " or ".join(", ".join(compatible.structure.ordered(each.residents)) for each in invaders)
        raise ParameterError(f"the residents could be {faces}, but together those produce {names[0]}; {GIVE}")
    return invaders[0]


def _multiplies(ode: ODESystem, core: States) -> bool:
    """Whether some reaction adds to these states. A hop does not."""
    sides = ((each.reactants, each.products) for each in ode.reactions or ())
    return any(sum(s in core for s in after) > sum(s in core for s in before) for before, after in sides)


def _rate(space: Space, end: LongRun, invader: Invader) -> float:
    """The growth rate of the core. What it leaves behind keeps pace with it, or outnumbers it ever more."""

    def growth(trace: Invader) -> Growth:
        if (found := end.growth(space, trace, accuracy=1e-9)).failure:
            raise NumericalError(found.failure)
        return found

    rate, noise, is_front, _ = growth(invader)
    if is_front:
        raise NumericalError("the invader advances as a front, and not exponentially")
    if abs(rate) <= noise or abs(rate) == UNBOUNDED:
        return rate if abs(rate) > noise else 0.0
    left = invader.arising - invader.core
    others = [each for each in space.invaders(end.face, left) if not each.core <= invader.accumulating]
    if any(growth(each).rate > rate - 1e-4 * abs(rate) for each in others):
        if rate > 0:
            raise NumericalError("another invader, to which it gives rise, grows at least as fast")
        rate = growth(invader._replace(accumulating=left)).rate
    elif rate > 0 and invader.accumulating:
        whole = growth(invader._replace(accumulating=frozenset())).rate
        rate = whole if whole > 0 else rate
    return rate if end.cycle else space.ode.growth_rate(rate)
