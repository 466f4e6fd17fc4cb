"""The steady states of a closed system, with their stability."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from closuregen.analysis.autonomous import autonomous_ode, long_run_start
from closuregen.analysis.equilibria.long_run import LongRun, RunStart, long_runs
from closuregen.analysis.equilibria.ordering import untested
from closuregen.analysis.equilibria.responses import quantities, responses
from closuregen.analysis.equilibria.search import settled_states, starts, unstable_states
from closuregen.analysis.equilibria.space import Space, Spaces
from closuregen.analysis.equilibria.stability import (
    NEUTRAL,
    STABLE,
    UNKNOWN,
    UNSTABLE,
    Equilibrium,
    apart,
    distinct,
    warn_of_limits,
)
from closuregen.analysis.faces.compatibility import CompatibilityClass
from closuregen.analysis.faces.residents import contest
from closuregen.analysis.faces.resolution import Resolution
from closuregen.groundwork import plotting, progress
from closuregen.groundwork.errors import NumericalError, ParameterError, note, warn
from closuregen.groundwork.inputs import NamedNumbers
from closuregen.groundwork.members import family_totals
from closuregen.groundwork.results import Cell, Table, as_lists
from closuregen.groundwork.threads import one_thread
from closuregen.runs.edge_mix import EdgeMix
from closuregen.runs.initial_condition import InitialCondition, NodeStates
from closuregen.runs.observables import by_kind_and_state, flux_columns, slope_columns
from closuregen.runs.profiles import MOST_PRINTED, Profiles
from closuregen.runs.time_series import ShownOnRequest
from closuregen.runtime.changing_edges import edge_mix, watch_largest_degree, with_enough_degrees
from closuregen.runtime.loading import SystemLike
from closuregen.runtime.ode_system import Array
from closuregen.runtime.physical import breach, wrong_rate
from closuregen.runtime.records import profiles_of
from closuregen.runtime.sensitivity.derivatives import asked_names

#: Edges that have grown by this factor are steady only to within rounding.
_ENDLESS = 1e6


@dataclass(frozen=True, eq=False)
class SteadyState:
    """One steady state of a closed system.

    Attributes
    ----------
    densities, variables
        By name.
    stability
        "stable" if every perturbation decays, a trace of any absent state included, that keeps what no reaction
        changes, such as the share of each host; "unstable" if one grows; "neutral" for one of a continuum, such as the
        ends of an epidemic; or "unknown", if a part of that was not established.
    rate
        The greatest growth rate of a perturbation. It is None where an epidemic has burnt out, or if it is unknown or
        has no bound.
    fluxes
        For each reaction in order, its events for each site and unit of time. Discrete time has none.
    sensitivities
        If they were asked for: by parameter, the derivative of each state's density, and of `flux 1` and so on. They
        are NaN in a continuum and at a transition.
    edges
        On a network that changes, its mean degrees and the shares of its kinds of edge; otherwise None.
    kinds
        If the model names a kind of site: by kind and state, the density among the sites of that kind.
    profiles
        On a lattice with a period or ends: by state, its probability at each site of the period.
    orders_on
        If it is uniform, and unstable only since sublattices come to differ: the lattice with a period that holds them.
    """

    densities: Mapping[str, float]
    stability: str
    rate: float | None
    variables: Mapping[str, float] = field(repr=False)
    fluxes: tuple[float, ...] = field(default=(), repr=False, kw_only=True)
    sensitivities: Mapping[str, Mapping[str, float]] = field(default_factory=dict, repr=False, kw_only=True)
    edges: EdgeMix | None = field(default=None, repr=False, kw_only=True)
    kinds: Mapping[str, Mapping[str, float]] = field(default_factory=dict, repr=False, kw_only=True)
    profiles: Mapping[str, Array] = field(default_factory=dict, repr=False, kw_only=True)
    orders_on: str | None = field(default=None, repr=False, kw_only=True)

    @property
    def totals(self) -> dict[str, float]:
        """For each family of states, the sum of its members' densities."""
        return family_totals(self.densities)


@dataclass(frozen=True, eq=False)
class SteadyStates(ShownOnRequest):
    """The steady states that were found, by falling density of the first state. Index it or loop over it.

    `unknown` has a sentence for each thing that was not established, or was left out because the system is costly.
    """

    closure: str
    parameters: Mapping[str, float]
    found: tuple[SteadyState, ...]
    unknown: tuple[str, ...] = ()
    _profiles: Profiles | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.found)

    def __getitem__(self, index: int) -> SteadyState:
        return self.found[index]

    def __iter__(self) -> Iterator[SteadyState]:
        return iter(self.found)

    @property
    def stable(self) -> tuple[SteadyState, ...]:
        """The asymptotically stable ones."""
        return tuple(state for state in self if state.stability == "stable")

    def _has(self, name: str) -> bool:
        return bool({"edges": self[0].edges, "fluxes": self[0].fluxes}.get(name))

    def to_dict(self) -> dict[str, Any]:
        found = [
            {"densities": dict(s.densities), "stability": s.stability, "rate": s.rate, "fluxes": list(s.fluxes)}
            | ({"sensitivities": as_lists(s.sensitivities)} if s.sensitivities else {})
            | {key: as_lists(own) for key in ("totals", "kinds", "profiles", "orders_on") if (own := getattr(s, key))}
            | ({"edges": s.edges.to_dict()} if s.edges else {})
            for s in self
        ]
        setting = {"closure": self.closure, "parameters": dict(self.parameters)}
        return setting | {"steady_states": found, "unknown": list(self.unknown)}

    def table(self) -> Table:
        """A row for each, or for each of its sites in a period."""
        summary = self._summary()
        if not (own := self._profiles):
            return summary
        columns = dict(zip(summary.columns, zip(*summary.rows, strict=True), strict=True))
        leading = {"steady state": range(1, len(self) + 1)} | {
            key: row for key, row in columns.items() if key not in own
        }
        return own.table(leading, own.cells())

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Draw the profiles, if there are any."""
        names = [f"{number}: {state.stability}" for number, state in enumerate(self, start=1)]
        return self._profiles.plot(ax, names) if self._profiles else super().plot(ax)

    def _sections(self) -> Sequence[Table | str]:
        if not (own := self._profiles) or own.array[0, 0].size > MOST_PRINTED:
            return [self._summary()]
        by_state = (
            {f"{title} in {at + 1}": row for title, row in own.cells(slice(at, at + 1)).items()}
            for at in range(len(self))
        )
        return [self._summary(), Table.of_columns(own.places(), *by_state)]

    def _summary(self) -> Table:
        """The edges are shown on request, and where only they tell two states apart."""
        has_twins = len({tuple(np.round(list(state.densities.values()), 9)) for state in self}) < len(self)
        extras = [
            state.totals
            | by_kind_and_state(state.kinds)
            | (state.edges.columns() if state.edges and ("edges" in self._requested or has_twins) else {})
            | (flux_columns(state.fluxes) if "fluxes" in self._requested else {})
            | slope_columns(as_lists(state.sensitivities), "fluxes" in self._requested)
            for state in self
        ]
        rows: list[list[Cell]] = [
            [*state.densities.values(), state.stability, state.rate, *more.values()]
            for state, more in zip(self, extras, strict=True)
        ]
        return Table([*self[0].densities, "stability", "rate", *extras[0]], rows)


def steady_states(
    system: SystemLike,
    *,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | InitialCondition | None = None,
    initial_nodes: NodeStates | None = None,
    sensitivities: bool | str | Iterable[str] = False,
) -> SteadyStates:
    """Find the steady states of a closed system, and their stability.

    The search covers the population with and without each invader: the ends of trajectories from a spread of
    densities, the centres of their oscillations, and the unstable states between them. It cannot prove that there are
    no others.

    Parameters
    ----------
    system, parameters, sensitivities
        As for `solve`.
    initial, initial_nodes
        One more initial condition. It fixes what is conserved, and picks one state of a continuum. It is needed
        for that if the model has no default start.

    Examples
    --------
    >>> import closuregen as cg
    >>> system = cg.derive("sis", graph="square", closure="mean-field")
    >>> for state in steady_states(system, parameters={"beta": 1}):
    ...     print(f"{state.densities['I']:.2f} {state.stability} {state.rate:.2f}")
    0.00 unstable 3.00
    0.75 stable -3.00
    """
    condition = InitialCondition.of(initial, initial_nodes)
    return with_enough_degrees(lambda each: _steady_states(each, parameters, condition, sensitivities), system)


def _steady_states(
    system: SystemLike,
    parameters: NamedNumbers | None,
    condition: InitialCondition,
    sensitivities: bool | str | Iterable[str],
) -> SteadyStates:
    ode = autonomous_ode(system)
    start, resolution, is_given = long_run_start(ode, condition), Resolution.of(ode), not condition.is_default
    p, names = start.arguments(ode, parameters), getattr(system, "variables", ode.variables)
    varied = asked_names(ode, sensitivities)
    with progress.task(f"Steady states of {ode.closure}"), np.errstate(all="ignore"), one_thread():
        space = Spaces(ode, start.nodes).at(p)
        warn_of_limits(space.structure.rates, p[:, None])
        compatible, exact = CompatibilityClass(space.structure, start, is_given), resolution._replace(tolerance=1e-9)
        (settled,) = settled_states([(space, compatible)], exact)
        guesses = [RunStart(space, y, is_guess=True) for _, y in starts(compatible, resolution) if not ode.classes]
        own, *others = ends = long_runs([RunStart(space, compatible.y, is_guess=not is_given), *guesses])
        settled = distinct([own.state, *(end.state for end in others), *settled])
        saddles = unstable_states(space, compatible, _isolated(compatible, settled), exact)
        isolated = _isolated(compatible, distinct([*settled, *saddles]))
        states = _without_histories(apart([own.state, *_residents(space, compatible), *isolated]), own.state)
        watch_largest_degree(ode, np.array([state.y for state in states]).T, p)
        found = [
            record for state in states if (record := _record(state, compatible, state is own.state, names, varied))
        ]
        if not is_given and (compatible.is_one_of_many or (own.state and own.state not in isolated)):
            ode.start_rule.announce()
    if own.is_refused and (is_given or not found):
        raise ParameterError(own.failure)
    _report(space, ends, found)
    for doubt in (doubts := tuple(_doubts(ode.closure, resolution, ends, found))):
        warn(doubt)
    if not found:
        raise NumericalError(f"no steady state of {ode.closure} was found")
    ordered = sorted(found, key=lambda state: [-density for density in state.densities.values()])
    for name in dict.fromkeys(state.orders_on for state in ordered if state.orders_on):
        note(f"{ode.closure}: a uniform state is unstable against sublattice order; the ordered states are on {name}")
    for limit in (limits := (*resolution.limits, *untested(ode))):
        note(f"{ode.closure}: {limit}")
    values = dict(zip(ode.parameters, p.tolist(), strict=False))
    stacked = np.stack([list(state.profiles.values()) for state in ordered], axis=-1)
    profiles = profiles_of(ode, stacked) if ode.period else None
    return SteadyStates(ode.closure, values, tuple(ordered), doubts + limits, profiles)


def _isolated(compatible: CompatibilityClass, states: Sequence[Equilibrium]) -> list[Equilibrium]:
    """The steady states that are no arbitrary members of a continuum, as degenerate ones far apart on one face are."""
    degenerate, structure = [state for state in states if state.is_degenerate], compatible.structure
    kept = [
        each for each in states if compatible.may_hold_isolated(structure.face(each.face.states)) or each.face.is_jammed
    ]
    for state in degenerate:
        alike = [other for other in degenerate if other.face is state.face]
        is_spread = np.ptp([other.densities for other in alike], axis=0).max() > 1e-3
        is_spread |= state.densities[state.face.rows].min() < 1e-5  # it is only slow to reach a smaller face
        if state in kept and (is_spread or state is not alike[0] or state.is_in_continuum):
            kept.remove(state)
    return kept


def _without_histories(states: Sequence[Equilibrium], own: Equilibrium | None) -> list[Equilibrium]:
    """Where a face remembers its network, only the graph of the start and the one that the start leads to are meant."""
    return [
        state for state in states if state is own or not state.face.remembers or np.allclose(state.y, state.face.even)
    ]


def _residents(space: Space, compatible: CompatibilityClass) -> Iterator[Equilibrium | None]:
    """Where a continuum lacks an invader, the member that the start comes to without it: the disease-free state."""
    for invader in [] if space.ode.totals else compatible.invaders:
        if not compatible.may_hold_isolated(space.structure.face(invader.residents)):
            chosen = contest(compatible, invader, compatible.is_given or compatible.is_one_of_many)
            if (start := compatible.mixture(chosen.start, invader.residents)) is not None:
                yield long_runs([RunStart(space, start)])[0].state


def _record(
    state: Equilibrium, compatible: CompatibilityClass, is_reached: bool, names: Sequence[str], varied: Sequence[str]
) -> SteadyState | None:
    """A state with its verdict. None if it has a negative probability, with a warning if it attracts.

    None too if a rate is negative there: the process has no such state.
    """
    space, ode = state.space, state.space.ode
    if wrong_rate(ode, state.y, space.p) or state.y.max() > _ENDLESS:
        return None
    is_isolated = compatible.may_hold_isolated(space.structure.face(state.face.states)) and not state.face.is_jammed
    stability, rate = state.stability(compatible.states, is_isolated)
    if outside := breach(ode, state.y[:, None], space.p):
        if is_reached or stability == STABLE:
            warn(f"{outside[1]} in a steady state, which is left out")
        return None
    rate = None if space.structure.removed and stability == NEUTRAL else rate
    values = dict(zip(ode.variables, state.y.tolist(), strict=True))
    variables = {name: values[name] for name in names}
    densities = dict(zip(ode.states, state.densities.tolist(), strict=True))
    slopes = {name: responses(ode, [(state, compatible)], name)[:, 0].tolist() for name in varied}
    return SteadyState(
        densities,
        stability,
        rate,
        variables,
        fluxes=tuple(ode.fluxes(state.y[:, None], space.p)[:, 0].tolist()),
        sensitivities={name: dict(zip(quantities(ode), own, strict=True)) for name, own in slopes.items()},
        profiles=dict(zip(ode.states, ode.observables["profiles"](0.0, state.y, space.p), strict=True))
        if ode.period
        else {},
        orders_on=state.ordering.lattice if stability == UNSTABLE and not state.repels(compatible.states) else None,
        edges=edge_mix(ode, state.y, space.p),
        kinds=ode.by_kind(ode.observables["kinds"](0.0, state.y, space.p).tolist() if ode.kinds else ()),
    )


def _report(space: Space, ends: Sequence[LongRun], found: Sequence[SteadyState]) -> None:
    closure = space.ode.closure
    if cycling := [end for end in ends if end.cycle]:
        end = max(cycling, key=lambda each: len(each.face.states))
        period = f", with a period of {end.cycle.period:.4g}," if end.cycle and end.cycle.period > 0 else ""
        absent = ", ".join(space.structure.ordered(space.structure.states - end.face.states))
        tell = note if absent and not ends[0].cycle and any(state.stability == STABLE for state in found) else warn
        tell(f"{closure} oscillates{absent and f' without {absent}'} at these parameters{period} and does not settle")
    if refusal := next((end.failure for end in ends if end.is_refused), None):
        tell = warn if ends[0].is_refused else note
        tell(f"from some starts a rate leaves its range, and no steady state is listed where it does: {refusal}")


def _doubts(
    closure: str, resolution: Resolution, ends: Sequence[LongRun], found: Sequence[SteadyState]
) -> Iterator[str]:
    if failure := next((end.failure for end in ends if end.failure and not end.is_refused), None):
        yield f"{closure} could not be followed from every start, so steady states may be missing: {failure}"
    if any(state.stability == UNKNOWN for state in found):
        yield f"the stability of a steady state of {closure} could not be established, and is given as {UNKNOWN}"
    if not resolution.is_fine and _lacks_saddle(found):
        yield f"no unstable state of {closure} was found between two stable ones, though there may be one"


def _lacks_saddle(found: Sequence[SteadyState]) -> bool:
    """Whether the states that occur in two stable ones occur together in no unstable one."""
    stable, unstable = (
        [{name for name, density in state.densities.items() if density} for state in found if state.stability == kind]
        for kind in (STABLE, UNSTABLE)
    )
    return any(not any(a | b <= other for other in unstable) for a, b in combinations(stable, 2))
