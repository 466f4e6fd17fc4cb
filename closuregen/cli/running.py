"""The commands that follow a process in time."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from closuregen.cli import options as o
from closuregen.cli.display import print_json, say, show, write
from closuregen.groundwork.errors import InputError
from closuregen.groundwork.results import DATA_ENDINGS, PICTURE_ENDINGS

if TYPE_CHECKING:
    from closuregen.stochastic import Simulation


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
    from closuregen import runtime
    from closuregen.derivation import driver
    from closuregen.runtime.integrate.restart import LastState

    o.check_endings(outputs)
    parameters, densities = o.assignments(set_, "--set"), o.assignments(initial, "--initial")
    begin = LastState.read(start).time if start else 0.0
    times, nodes = o.times_from(until, points, time_step, begin), o.count_from(size, "--size")
    system = driver.derive(
        model,
        o.graph_from(graph, columns, read, weighted, directed),
        closure,
        reduced=reduced,
        time_step=time_step,
        size=nodes,
    )
    result = runtime.solve(
        system,
        parameters=parameters,
        initial=densities,
        times=times,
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
    from closuregen import stochastic
    from closuregen.groundwork.edge_mix import required
    from closuregen.groundwork.parallel import scheduler_executor
    from closuregen.model import as_model

    o.check_endings(outputs)
    if fluxes and time_step is not None:
        raise InputError("fluxes are not defined in discrete time; leave out --fluxes or --time-step")
    process = as_model(model)
    if edges and not process.edge_rules:
        required(None)  # before the runs, not after them
    with scheduler_executor(scheduler) as executor:
        result = stochastic.simulate(
            process,
            o.graph_from(graph, columns, read, weighted, directed),
            parameters=o.assignments(set_, "--set"),
            initial=o.assignments(initial, "--initial"),
            initial_nodes=initial_nodes,
            cases=o.assignments(cases, "--cases") or None,
            per_node=per_node,
            times=o.times_from(until, points, time_step),
            size=o.count_from(size, "--size"),
            runs=runs,
            seed=seed,
            time_step=time_step,
            patterns=patterns or None,
            keep_runs=keep_runs,
            major_only=major_only,
            executor=executor,
        )
    say(_simulation_summary(result))
    result = result.with_edges() if edges else result
    show(result.with_fluxes() if fluxes else result, outputs, as_json)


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
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "-o",
            "--output",
            metavar="DIR",
            help="A folder for the LaTeX, the modules, a CSV and a plot; or one .csv, .json, .png, .pdf or .svg file.",
        ),
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Hold closures against simulation."""
    from closuregen.groundwork.parallel import scheduler_executor
    from closuregen.studies import comparing

    files = [path for path in outputs or () if path.suffix.lower() in DATA_ENDINGS + PICTURE_ENDINGS]
    folders = [path for path in outputs or () if path not in files]
    for folder in folders:
        if folder.is_file():
            raise InputError(f"cannot write into {folder}: it is a file, not a folder")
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
            times=o.times_from(until, points, time_step),
            state=state,
            size=o.count_from(size, "--size"),
            runs=runs,
            seed=seed,
            time_step=time_step,
            executor=executor,
            tolerance=tolerance,
            budget=budget,
        )
    say(_simulation_summary(result.simulation))
    contents = {path: result.content(path) for path in files}
    for folder in folders:
        contents |= result.files(folder)
    write(contents)
    if as_json:
        print_json(result.to_dict())
    else:
        print(result)


def _simulation_summary(simulation: "Simulation") -> str:
    runs = f"{simulation.runs:,} run{'s' if simulation.runs > 1 else ''}"
    effort = f"simulated {runs} on {simulation.nodes:,} nodes: {simulation.events:,} events, seed {simulation.seed}"
    lost = simulation.extinctions
    return f"{effort}; {lost}" if lost and lost.unseeded + lost.died_out else effort
