"""Sweeps: the long run of closures over one or two parameters, beside simulation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from closuregen.analysis.autonomous import autonomous_ode
from closuregen.analysis.sweeps.scan import Scan, scan
from closuregen.analysis.sweeps.sweep_grid import SweepGrid, checked_grid, shown_state
from closuregen.groundwork.errors import InputError
from closuregen.groundwork.inputs import NamedNumbers, Numbers, one_or_many
from closuregen.groundwork.parallel import ExecutorLike, salvaging
from closuregen.runs.ensemble import Ensemble
from closuregen.runs.initial_condition import InitialCondition, NodeStates
from closuregen.runtime.changing_edges import with_enough_degrees
from closuregen.runtime.loading import SystemLike
from closuregen.runtime.ode_system import ODESystem
from closuregen.runtime.sensitivity.derivatives import asked_names
from closuregen.studies.sweeps.correction import Correction, corrected
from closuregen.studies.sweeps.result import Sweep
from closuregen.studies.sweeps.simulated_points import SimulatedPoints, planned_points


def sweep(
    systems: SystemLike | Iterable[SystemLike],
    vary: Mapping[str, Numbers],
    *,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | InitialCondition | None = None,
    initial_nodes: NodeStates | None = None,
    state: str | None = None,
    sensitivities: bool | str | Iterable[str] = False,
    correction: Correction | None = None,
    simulate: bool = False,
    size: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    until: float | None = None,
    executor: ExecutorLike | None = None,
) -> Sweep:
    """Find the long run of closures over one or two parameters.

    Parameters
    ----------
    systems
        A system from `derive` or a generated module, or several for one model.
    vary
        The values of one or two parameters, by name. The coefficients of `generic` count as parameters, and
        `initial:V` is the initial density of V, which grows at the cost of the background.
    parameters
        A value for each other parameter that has no default.
    initial, initial_nodes
        Where to start. Without them each point goes on to a state that no trace or nudge can leave, and
        of several such states the one that holds the most states is reported.
    state
        The state to plot. By default it is the one that an epidemic leaves behind, or else `I`, or else the second.
    sensitivities
        As for `solve`: adds the derivatives of each steady state's densities and fluxes.
    correction
        From `fit_correction`: adds the last closure at the corrected rate.
    simulate
        Add simulated points, with standard errors.
    size, runs, seed, until
        For those: the nodes, the runs at each point (5), the seed, and the least length of a run. A run is doubled
        until it is stationary or absorbed; if its budget ends first, the point has no value.
    executor
        A `concurrent.futures` executor or a Dask client. By default the work shares this machine's cores.

    Raises
    ------
    KeyboardInterrupt
        After Ctrl-C. Its `partial` is the `Sweep` of the first points, or None, and a note on it gives the seed.

    Examples
    --------
    >>> import closuregen as cg
    >>> system = cg.derive("sis", graph="square", closure="mean-field")
    >>> sweep(system, {"beta": [0.2, 0.5, 1.0]}).densities["I"].round(6)
    array([0.  , 0.5 , 0.75])
    """
    if not (listed := one_or_many(systems)):
        raise InputError("a sweep needs at least one system")
    odes = [autonomous_ode(system) for system in listed]
    if len({ode.states for ode in odes}) > 1:
        raise InputError("the systems of a sweep must have the same states")
    grid, condition = checked_grid(odes, vary), InitialCondition.of(initial, initial_nodes)
    sweep_grids = [SweepGrid.of(ode, grid, parameters, condition) for ode in odes]
    names = _names(odes)
    shown = shown_state(sweep_grids[-1], state)
    if correction is not None:
        corrected(sweep_grids[-1], correction)  # refuses a line that does not suit, before any work
        names.append(f"{names[-1]}, corrected")
    ensemble = Ensemble.of(size, runs, seed, executor)
    simulated = planned_points(listed[-1], sweep_grids[-1], ensemble, until, condition) if simulate else None
    note = f"interrupted; the seed was {ensemble.seed}" if simulate else "interrupted"

    def scanned(*roomy: SystemLike) -> list[Scan]:
        grids = [
            old if new is given else SweepGrid.of(autonomous_ode(new), grid, parameters, condition)
            for old, new, given in zip(sweep_grids, roomy, listed, strict=True)
        ]
        asked = [replace(each, sensitive=asked_names(each.ode, sensitivities)) for each in grids]
        return scan(asked if correction is None else [*asked, corrected(grids[-1], correction)], executor)

    fixed = {
        name: float(values[0])
        for sweep_grid in sweep_grids
        for name, values in zip(sweep_grid.ode.parameters, sweep_grid.p, strict=False)
        if name not in grid
    }

    def result(scans: list[Scan], points: SimulatedPoints | None = None, *, partial: bool = True) -> Sweep:
        named = {name: replace(found, closure=name) for name, found in zip(names, scans, strict=True)}
        return Sweep(grid, fixed, named, points, shown, partial)

    with salvaging(lambda scans: result(scans) if scans else None, note):
        scans = with_enough_degrees(scanned, *listed)
    with salvaging(lambda points: result(scans, points), note):
        return result(scans, simulated() if simulated else None, partial=False)


def _names(odes: Sequence[ODESystem]) -> list[str]:
    """The closures' names, with the graph or a number where that does not tell them apart."""
    names = [ode.closure for ode in odes]
    if len(set(names)) < len(names):
        names = [f"{ode.closure} on {ode.graph or '?'}" for ode in odes]
    if len(set(names)) < len(names):
        names = [f"{ode.closure} ({number})" for number, ode in enumerate(odes, start=1)]
    return names
