"""The value of a parameter at which a process starts to spread."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import InputError, NumericalError
from closuregen.groundwork.inputs import NamedNumbers, initial_densities, number
from closuregen.groundwork.results import Result, Table
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.equilibria.invasion import Invasion, invasions
from closuregen.runtime.equilibria.persistence import Persistence
from closuregen.runtime.equilibria.search import Axis, SignSearch
from closuregen.runtime.interface import SystemLike
from closuregen.runtime.threads import one_thread

#: The side of the threshold on which the invaders spread, by the direction in which they die out.
_SPREADS = {-1: "above", 1: "below"}


@dataclass(frozen=True)
class Threshold(Result):
    """Where a process starts to spread.

    Attributes
    ----------
    closure
        The closure's name.
    parameter
        The parameter that was varied.
    invasion
        Where rare invaders start to grow. None if they never do.
    persistence
        Where their stable endemic state ends. It differs from `invasion` only at a fold, and is None for an epidemic
        that burns out.
    invaders
        The states that spread.
    spreads
        "above" or "below": on which side of the threshold they do.
    """

    closure: str
    parameter: str
    invasion: float | None
    persistence: float | None
    invaders: tuple[str, ...]
    spreads: str

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "invaders": list(self.invaders)}

    def table(self) -> Table:
        row = (self.closure, self.parameter, self.invasion, self.persistence)
        return Table(("closure", "parameter", "invasion", "persistence"), [row])


def threshold(system: SystemLike, vary: str, *, parameters: NamedNumbers | None = None) -> Threshold:
    """Find where a process starts to spread, to a relative error of 1e-6.

    Parameters
    ----------
    system
        A system from `derive`, or a generated module.
    vary
        The parameter to solve for, among its positive values. It needs no bracket.
    parameters
        A value for each other parameter that has no default. One for `vary` is where the search starts.

    Raises
    ------
    InputError
        If the model has no threshold in this parameter.

    Examples
    --------
    >>> import closuregen as cg
    >>> system = cg.derive("sis", graph="triangular", closure="pair")
    >>> print(f"{threshold(system, 'beta').invasion:.6f}")
    0.200000
    """
    dynamics = Dynamics.autonomous(system)
    if (name := dynamics.name(vary)) in dynamics.unused_graph_symbols:
        raise InputError(f"{dynamics.closure} has no threshold in {name!r}: its equations do not hold it")
    axis = _axis(dynamics, name, parameters)
    if dynamics.is_finite_population:
        raise InputError(
            f"{dynamics.closure} has no threshold: it follows a finite population, which dies out at any rates if it "
            "can at all; use the binomial or mean-field closure"
        )
    with progress.task(f"Threshold of {dynamics.closure}") as advance, np.errstate(all="ignore"), one_thread():
        searches: list[tuple[Invasion, SignSearch]] = []
        for invasion in invasions(dynamics, axis.p):

            def growth(p: Array, invasion: Invasion = invasion) -> float | None:
                advance(1)
                return invasion.growth(p)

            search = SignSearch(axis, growth)
            if bracket := search.bracket():
                value = invasion.zero_growth(search.zero(*bracket), axis.index)
                direction = -1 if bracket[0] < bracket[1] else 1
                persistence = None if invasion.roles.inert else Persistence(invasion, axis).beyond(value, direction)
                return Threshold(dynamics.closure, name, value, persistence, invasion.roles.active, _SPREADS[direction])
            if search.failure and len(search.values) < 8:
                raise NumericalError(
                    f"{dynamics.closure}: the growth rate of {', '.join(invasion.roles.active)} was not found: "
                    f"{search.failure}"
                )
            searches.append((invasion, search))
        for invasion, search in searches:
            never_grows = not invasion.roles.inert and max(search.values.values(), default=1.0) < 0
            if never_grows and (end := Persistence(invasion, axis).anywhere()):
                return Threshold(dynamics.closure, name, None, end[0], invasion.roles.active, _SPREADS[end[1]])
    raise InputError(f"{dynamics.closure} has no threshold in {name!r}: {_reason(searches, name)}")


def _axis(dynamics: Dynamics, name: str, parameters: NamedNumbers | None) -> Axis:
    values, given = dynamics.values(parameters, free=[name]), dynamics.used(parameters)
    hint = number(given[name], name) if name in given else None
    p = dynamics.arguments({**values, name: 0.0}, initial_densities(dynamics.states, None))
    if dynamics.totals:
        raise InputError("the initial densities fix parameters of this reduced system; derive it without reducing")
    return Axis.through(dynamics, p, dynamics.parameters.index(name), hint)


def _reason(searches: list[tuple[Invasion, SignSearch]], name: str) -> str:
    if not searches:
        return (
            "no state, once absent, stays absent until it is brought in; use sweep to see how the steady states change"
        )
    invasion, search = searches[0]
    invaders = f"a trace of {', '.join(invasion.roles.active)} among {', '.join(invasion.roles.residents)}"
    if not search.values:
        return f"{invaders} neither grows nor dies out"
    trend = "grows" if max(search.values.values()) > 0 else "dies out"
    return f"{invaders} {trend} at every {name} from {min(search.values):.2g} to {max(search.values):.2g}"
