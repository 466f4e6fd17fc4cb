"""The growth rate and the basic reproduction number of a rare invader."""

import math
from dataclasses import replace

import numpy as np

from closuregen.analysis.introduction import Introduction, introduction
from closuregen.derivation.system import System
from closuregen.groundwork import progress
from closuregen.groundwork.errors import ClosureError
from closuregen.groundwork.inputs import NamedNumbers
from closuregen.groundwork.threads import one_thread
from closuregen.runs.initial_condition import InitialCondition, NodeStates
from closuregen.runtime.changing_edges import with_enough_degrees
from closuregen.runtime.loading import SystemLike, as_ode, unreduced
from closuregen.studies.growth.formula import r0_formula
from closuregen.studies.growth.next_generation import NextGeneration, NoR0Error
from closuregen.studies.growth.result import Growth
from closuregen.studies.thresholds.formulas import generic_values

#: The relative error within which R0 and the growth rate must agree.
_AGREEMENT = 1e-4


def growth(
    system: SystemLike,
    *,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | InitialCondition | None = None,
    invader: str | None = None,
    cases: NamedNumbers | None = None,
    initial_nodes: NodeStates | None = None,
) -> Growth:
    """Find the early growth rate of a rare invader, and its basic reproduction number R0.

    R0 exists where the invader's equations are linear, as they are under the mean field and most pair closures. It also
    comes as a formula if the algebra is small. On `generic` with no value for the degree, there is only the formula.

    Parameters
    ----------
    system
        A system from `derive`. A generated module gives the rate alone.
    parameters
        A value for each parameter that has no default.
    initial, cases, initial_nodes
        As for `solve`. The residents are what this start comes to without the invader. By default they are all the
        states that last without it.
    invader
        The state that is rare. It is needed if several could be, unless the start lacks just one of them.

    Raises
    ------
    InputError
        If nothing can invade, or if the invader or the residents' mixture is left open.

    Examples
    --------
    >>> import closuregen as cg
    >>> found = growth(cg.derive("sir", graph="regular:6", closure="pair"), parameters={"beta": 0.5})
    >>> print(f"{found.rate:.4f} {found.r0:.4f} {found.formula}")
    1.0000 1.6667 5*beta/(beta + gamma)
    >>> growth(cg.derive("seir", graph="generic", closure="pair")).formula
    beta*(k - 1)/(beta + gamma)
    """
    condition, system = InitialCondition.of(initial, initial_nodes, cases), unreduced(system)
    ode, given = as_ode(system), as_ode(system).used(parameters)
    degree = system.problem.symbol("k") if isinstance(system, System) else None
    is_symbolic = isinstance(system, System) and degree in system.graph_symbols and str(degree) not in given
    values = generic_values(system, ode, given) if isinstance(system, System) and is_symbolic else given
    with progress.task(f"Growth under {ode.closure}"), np.errstate(all="ignore"), one_thread():
        found = with_enough_degrees(lambda each: _growth(each, introduction(each, values, condition, invader)), system)
    found = replace(found, _flags=_flags(given, condition, invader))
    if not is_symbolic:
        return found
    advice = f"give the degree, as in --set {degree}=4"
    if found.formula is None or found.where:
        why = found.reason or "the algebra is too large, or the residents depend on the parameters"
        raise ClosureError(f"found no formula for R0 under {ode.closure}: {why}. For numbers, {advice}")
    resident = found.resident if max(found.resident.values()) == 1 else {}
    return replace(found, parameters={}, resident=resident, rate=None, r0=None, reason=advice)


def _flags(parameters: NamedNumbers, condition: InitialCondition, invader: str | None) -> list[str]:
    """These arguments as the command line takes them."""
    named = {"--set": parameters, "--initial": condition.densities, "--cases": condition.cases}
    texts = {flag: ",".join(f"{name}={value}" for name, value in (each or {}).items()) for flag, each in named.items()}
    texts |= {"--initial-nodes": "" if condition.nodes is None else "FILE", "--invader": invader or ""}
    return [word for flag, text in texts.items() if text for word in (flag, text)]


def _growth(system: SystemLike, invasion: Introduction) -> Growth:
    ode, rate = invasion.ode, invasion.rate
    parameters = dict(zip(ode.parameters, invasion.p.tolist(), strict=True))
    invaders = tuple(state for state in ode.states if state in invasion.core)
    found = Growth(ode.closure, parameters, invaders, invasion.densities, rate, None, invasion.reason)
    if not isinstance(system, System):
        return replace(found, reason=found.reason or "a module does not say which of its terms are new cases")
    found = replace(found, _system=system)
    if rate is None:
        return found
    try:
        matrices = NextGeneration.of(system, invasion)
        r0 = matrices.radius(invasion.p)
        # Equations that are linear only in pieces may have been tried in the wrong one.
        change = math.expm1(rate * ode.time_step) / ode.time_step if ode.time_step else rate
        if abs(matrices.radius(invasion.p, change) - 1) > _AGREEMENT if rate > 0 else r0 > 1 + _AGREEMENT:
            raise NoR0Error("the linear part of the invader's equations does not give its growth rate")
    except NoR0Error as reason:
        return replace(found, reason=str(reason))
    return replace(found, r0=r0, _formula=r0_formula(system, matrices, r0))
