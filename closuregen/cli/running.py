"""The commands that follow a process in time."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from closuregen.cli import options as o
from closuregen.cli.display import say, show
from closuregen.cli.interrupts import partial_shown
from closuregen.groundwork.errors import InputError

if TYPE_CHECKING:
    from closuregen.simulation import Simulation


def solve(
    model: o.Model,
    graph: o.GraphName,
    closure: o.Closure,
    until: o.Until,
    set_: o.Set = None,
    initial: o.Initial = None,
    initial_nodes: o.InitialNodes = None,
    cases: o.Cases = None,
    per_node: o.PerNode = False,
    start: o.Start = None,
    points: o.Points = None,
    time_step: o.TimeStep = None,
    reduced: o.Reduced = False,
    fluxes: o.Fluxes = False,
    edges: o.Edges = False,
    sensitivities: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Add the densities' derivatives by these parameters, or by initial:I."),
    ] = None,
    size: o.Size = None,
    columns: o.Columns = None,
    read: o.Read = None,
    weighted: o.Weighted = False,
    directed: o.Directed = False,
    outputs: o.Outputs = None,
    as_json: o.Json = False,
) -> None:
    """Integrate the closed equations."""
    from closuregen.derivation import driver
    from closuregen.runtime import solving
    from closuregen.runtime.restart import LastState

    parameters, densities = o.assignments(set_, "--set"), o.assignments(initial, "--initial")
    begin = LastState.read(start).time if start else 0.0
    times, nodes = _times(until, points, begin), o.count_from(size, "--size")
    system = driver.derive(
        model,
        o.graph_from(graph, columns, read, weighted, directed),
        closure,
        reduced=reduced,
        time_step=time_step,
        size=nodes,
    )
    result = solving.solve(
        system,
        parameters=parameters,
        initial=densities,
        **times,
        start=start,
        sensitivities=sensitivities or (),
        initial_nodes=initial_nodes,
        cases=o.assignments(cases, "--cases"),
        per_node=per_node,
    )
    result = result.with_edges() if edges else result
    show(result.with_fluxes() if fluxes else result, outputs, as_json)


def simulate(
    model: o.Model,
    graph: o.GraphName,
    until: o.Until,
    set_: o.Set = None,
    initial: o.Initial = None,
    initial_nodes: o.InitialNodes = None,
    cases: o.Cases = None,
    per_node: o.PerNode = False,
    points: o.Points = None,
    time_step: o.TimeStep = None,
    size: o.Size = None,
    runs: o.Runs = None,
    seed: o.Seed = None,
    patterns: Annotated[
        list[str] | None,
        typer.Option("--pattern", metavar="P", help="Also measure a pattern, such as pair or triangle, for the JSON."),
    ] = None,
    fluxes: o.Fluxes = False,
    edges: o.Edges = False,
    keep_runs: Annotated[bool, typer.Option("--keep-runs", help="Give each single run, and its final sizes.")] = False,
    major_only: Annotated[bool, typer.Option("--major-only", help="Average over the major outbreaks alone.")] = False,
    scheduler: o.Scheduler = None,
    columns: o.Columns = None,
    read: o.Read = None,
    weighted: o.Weighted = False,
    directed: o.Directed = False,
    outputs: o.Outputs = None,
    as_json: o.Json = False,
) -> None:
    """Simulate the process exactly, and average over runs."""
    from closuregen import simulation
    from closuregen.groundwork.parallel import scheduler_executor
    from closuregen.model import as_model
    from closuregen.runs.edge_mix import required

    if fluxes and time_step is not None:
        raise InputError("fluxes are not defined in discrete time; leave out --fluxes or --time-step")
    process = as_model(model)
    if edges and not process.edge_rules:
        required(None)  # before the runs, not after them

    def report(result: "Simulation") -> None:
        say(result.summary())
        result = result.with_edges() if edges else result
        show(result.with_fluxes() if fluxes else result, outputs, as_json)

    with partial_shown(report), scheduler_executor(scheduler) as executor:
        result = simulation.simulate(
            process,
            o.graph_from(graph, columns, read, weighted, directed),
            parameters=o.assignments(set_, "--set"),
            initial=o.assignments(initial, "--initial"),
            initial_nodes=initial_nodes,
            cases=o.assignments(cases, "--cases") or None,
            per_node=per_node,
            **_times(until, points),
            size=o.count_from(size, "--size"),
            runs=runs,
            seed=seed,
            time_step=time_step,
            patterns=patterns or None,
            keep_runs=keep_runs,
            major_only=major_only,
            executor=executor,
        )
    report(result)


def compare(
    model: o.Model,
    graph: o.GraphName,
    until: o.Until,
    closures: Annotated[
        list[str] | None,
        typer.Option("--closure", metavar="C", help="May be repeated. [default: a ladder of those that suit]"),
    ] = None,
    tolerance: Annotated[
        str | None, typer.Option(metavar="ERROR", help="Climb until a closure is this close to simulation, as in 0.02.")
    ] = None,
    budget: Annotated[str | None, typer.Option(metavar="SECONDS", help="The time for a climb. [default: 60]")] = None,
    set_: o.Set = None,
    initial: o.Initial = None,
    initial_nodes: o.InitialNodes = None,
    cases: o.Cases = None,
    per_node: o.PerNode = False,
    points: o.Points = None,
    state: Annotated[str | None, typer.Option(metavar="X", help="The state to plot.")] = None,
    time_step: o.TimeStep = None,
    size: o.Size = None,
    runs: o.Runs = None,
    seed: o.Seed = None,
    scheduler: o.Scheduler = None,
    columns: o.Columns = None,
    read: o.Read = None,
    weighted: o.Weighted = False,
    directed: o.Directed = False,
    outputs: o.FolderOutputs = None,
    as_json: o.Json = False,
) -> None:
    """Hold closures against simulation."""
    from closuregen.groundwork.parallel import scheduler_executor
    from closuregen.studies.comparison import comparing

    with scheduler_executor(scheduler) as executor:
        result = comparing.compare(
            model,
            o.graph_from(graph, columns, read, weighted, directed),
            list(dict.fromkeys(closures)) if closures else None,
            parameters=o.assignments(set_, "--set"),
            initial=o.assignments(initial, "--initial"),
            initial_nodes=initial_nodes,
            cases=o.assignments(cases, "--cases") or None,
            per_node=per_node,
            **_times(until, points),
            state=state,
            size=o.count_from(size, "--size"),
            runs=runs,
            seed=seed,
            time_step=time_step,
            executor=executor,
            tolerance=tolerance,
            budget=budget,
        )
    say(result.simulation.summary())
    show(result, outputs, as_json, always=True)


def _times(until: str, points: int | None, begin: float = 0.0) -> dict[str, Any]:
    """The argument that sets the output times."""
    from closuregen.runs.default_times import last_time

    end = last_time(until, begin)
    if points is None:
        return {"until": end}
    return {"times": o.evenly(begin, end, points, "--points") if end > begin else [end]}
