"""Which systems have a long run that can be analysed, and where they start."""

from collections.abc import Sequence

from closuregen.analysis.faces.flows import hosts_of, stated_flows
from closuregen.groundwork.errors import InputError, ParameterError
from closuregen.groundwork.inputs import by_name, known_name
from closuregen.io.values import by_member
from closuregen.runs.initial_condition import InitialCondition
from closuregen.runs.start_rule import SEED_DENSITY
from closuregen.runtime.loading import SystemLike, as_ode, unreduced
from closuregen.runtime.ode_system import ODESystem
from closuregen.runtime.sensitivity.derivatives import INITIAL
from closuregen.runtime.starts import Start, start_of


def autonomous_ode(system: SystemLike) -> ODESystem:
    """A system with all its variables, once it is known to state its reactions and not to depend on the time."""
    ode = as_ode(unreduced(system))
    if ode.depends_on_time:
        raise InputError(
            f"the equations of {ode.closure} depend on the time, so they have no steady states or thresholds; "
            "follow them with solve, or take the line 'time: ...' out of the model to hold the time as a parameter"
        )
    if ode.reactions is None or ode.conserved_sums is None:
        remedy = f"make it anew with: {ode.command} -o FILE.py" if ode.command else "derive it again"
        raise InputError(
            f"the long run is worked out from a module's REACTIONS and CONSERVED, which this one lacks, as all of "
            f"format 1 do; {remedy}"
        )
    if ode.changing_edges and not ode.first_edges:
        raise InputError("the long run is sought from a graph that has edges; start from one, or use solve")
    return ode


def require_traces(ode: ODESystem) -> None:
    """Refuse a system into which no rare invader can be brought."""
    if ode.totals:
        raise InputError("the initial densities fix parameters of this reduced system; derive it without reducing")
    if ode.is_finite_population:
        raise InputError(
            f"{ode.closure} has no threshold: it follows a finite population, which dies out at any rates if it "
            "can at all; use the binomial or mean-field closure"
        )


def long_run_start(ode: ODESystem, condition: InitialCondition) -> Start:
    """The user's start, or else the default. That is announced, or refused, only where it turns out to matter."""
    return start_of(ode, InitialCondition(ode.start_rule.default) if condition.is_default else condition)


def varied_name(ode: ODESystem, given: object) -> str:
    """The parameter, or the `initial:X`, that a user asks to vary."""
    if isinstance(given, str) and given.startswith(INITIAL):
        return INITIAL + known_name(given.removeprefix(INITIAL).strip(), ode.states, "state")
    return ode.name(given)


class VariedStart:
    """The starts in which some `states` have any densities, at the cost of the state that takes the rest.

    The others are as the user gave them, or else absent. `room` is the most that they can have. If none is given,
    each seed of the default start then takes a small share of its `hosts`, who get it back where it is the invader.
    """

    def __init__(self, ode: ODESystem, condition: InitialCondition, states: Sequence[str]) -> None:
        if condition.nodes is not None:
            raise ParameterError(f"{INITIAL}{states[0]} cannot be varied where the nodes' states are given")
        rule, self.states = ode.start_rule, states
        given = by_name(by_member(condition.densities, ode.states, "state"), ode.states, "state")
        if condition.cases:
            counted = start_of(ode, condition)
            given = {state: counted.densities[state] for state in counted.given}
        seeds = [state for state in rule.seeds if state not in states and condition.is_default]
        self.hosts = {seed: sorted(hosts_of(seed, list(stated_flows(ode))) - set(seeds)) for seed in seeds}
        self._base = rule.densities(given | dict.fromkeys(states, 0.0))
        self._payer = rule.payer(states, given, self._base)
        self.room = self._base[self._payer]

    def __call__(self, values: Sequence[float]) -> Start:
        if min(values) < 0 or sum(values) > self.room + 1e-12:
            shown = ", ".join(f"{INITIAL}{state} = {value:g}" for state, value in zip(self.states, values, strict=True))
            raise ParameterError(f"{shown} is impossible: there is room for densities from 0 to {self.room:g}")
        varied = dict(zip(self.states, map(float, values), strict=True))
        densities = self._base | varied | {self._payer: max(self.room - sum(values), 0.0)}
        for seed, hosts in self.hosts.items():
            for host in hosts or [self._payer]:
                densities[seed] += SEED_DENSITY * densities[host]
                densities[host] *= 1 - SEED_DENSITY
        return Start(densities)
