"""The commands that follow a process in time."""

from typing import Annotated

import typer

from closuregen.cli import groups as g
from closuregen.cli import options as o
from closuregen.cli.display import partial_shown, say
from closuregen.cli.output import Output, ResultOutput, formats
from closuregen.groundwork.errors import InputError


def solve(
    *,
    deriver: g.Deriver,
    closure: o.Closure,
    times: g.Times,
    parameters: g.Parameters,
    condition: g.Condition,
    start: o.Start = None,
    per_node: o.PerNode = False,
    reduced: o.Reduced = False,
    requested: g.Requested,
    sensitivities: o.Sensitivities = None,
    patterns: o.Patterns = None,
    output: ResultOutput,
) -> None:
    """Integrate the closed equations."""
    from closuregen.runtime import solving
    from closuregen.runtime.restart import LastState

    moments = times.arguments(begin=LastState.read(start).time if start else 0.0)
    result = solving.solve(
        deriver.system(closure, reduced),
        parameters=parameters,
        initial=condition,
        start=start,
        sensitivities=sensitivities or (),
        per_node=per_node,
        patterns=patterns,
        **moments,
    )
    output.show(result.showing(*requested))


def simulate(
    *,
    model: o.Model,
    graph: g.Graph,
    times: g.Times,
    parameters: g.Parameters,
    condition: g.Condition,
    per_node: o.PerNode = False,
    time_step: o.TimeStep = None,
    ensemble: g.Ensemble,
    patterns: o.Patterns = None,
    snapshot: Annotated[
        bool, typer.Option("--snapshot", help="On a lattice, draw the sites of the first run.")
    ] = False,
    requested: g.Requested,
    keep_runs: Annotated[bool, typer.Option("--keep-runs", help="Give each single run, and its final sizes.")] = False,
    major_only: Annotated[bool, typer.Option("--major-only", help="Average over the major outbreaks alone.")] = False,
    output: ResultOutput,
) -> None:
    """Simulate the process exactly, and average over runs."""
    from closuregen import simulation
    from closuregen.model import as_model
    from closuregen.runs.time_series import ON_REQUEST

    process = as_model(model)
    for name, is_there in {"fluxes": time_step is None, "edges": bool(process.edge_rules)}.items():
        if name in requested and not is_there:  # said before the runs, not after them
            raise InputError(ON_REQUEST[name])

    def report(result: simulation.Simulation) -> None:
        say(result.summary())
        output.show(result.showing(*requested))

    with partial_shown(report):
        result = simulation.simulate(
            process,
            graph,
            parameters=parameters,
            initial=condition,
            time_step=time_step,
            patterns=patterns or None,
            per_node=per_node,
            keep_runs=keep_runs,
            major_only=major_only,
            snapshot=snapshot,
            **times.arguments(),
            **vars(ensemble),
        )
    report(result)


def compare(
    *,
    model: o.Model,
    graph: g.Graph,
    times: g.Times,
    closures: Annotated[
        list[str] | None,
        typer.Option("--closure", metavar="C", help="May be repeated. [default: a ladder of those that suit]"),
    ] = None,
    tolerance: Annotated[
        str | None, typer.Option(metavar="ERROR", help="Climb until a closure is this close to simulation, as in 0.02.")
    ] = None,
    budget: Annotated[str | None, typer.Option(metavar="SECONDS", help="The time for a climb. [default: 60]")] = None,
    parameters: g.Parameters,
    condition: g.Condition,
    per_node: o.PerNode = False,
    state: Annotated[str | None, typer.Option(metavar="X", help="The state to plot.")] = None,
    time_step: o.TimeStep = None,
    ensemble: g.Ensemble,
    output: Annotated[Output, formats(has_folders=True)],
) -> None:
    """Hold closures against simulation."""
    from closuregen.studies.comparison import comparing

    result = comparing.compare(
        model,
        graph,
        list(dict.fromkeys(closures)) if closures else None,
        parameters=parameters,
        initial=condition,
        per_node=per_node,
        state=state,
        time_step=time_step,
        tolerance=tolerance,
        budget=budget,
        **times.arguments(),
        **vars(ensemble),
    )
    say(result.simulation.summary())
    output.show(result, always=True)
