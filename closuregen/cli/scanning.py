"""The commands that look along parameters: thresholds, steady states and sweeps."""

from typing import TYPE_CHECKING, Annotated

import typer

from closuregen.cli import groups as g
from closuregen.cli import options as o
from closuregen.cli.display import partial_shown, say
from closuregen.cli.output import Output, ResultOutput, formats
from closuregen.groundwork.errors import ParameterError, quote
from closuregen.groundwork.results import DATA_ENDINGS, ending_of

if TYPE_CHECKING:
    from closuregen.studies.sweeps.correction import Correction

Vary = Annotated[
    list[str],
    typer.Option(metavar="NAME=FROM:TO:COUNT", help="Evenly spaced values, or NAME=A,B,C. NAME may be initial:STATE."),
]
State = Annotated[str | None, typer.Option(metavar="X", help="The state whose density matters.")]
Until = Annotated[
    float | None, typer.Option(metavar="T", help="The least length of a simulated run, which goes on until it settles.")
]


def threshold(
    *,
    deriver: g.Deriver,
    closures: o.Closures,
    vary: Annotated[
        str, typer.Option(metavar="NAME", help="The parameter to solve for, or initial:STATE. It needs no bracket.")
    ],
    parameters: g.Parameters,
    condition: g.Condition,
    invader: Annotated[str | None, typer.Option(metavar="X", help="The state that is rare. [default: each]")] = None,
    transitions: Annotated[
        bool, typer.Option("--transitions", help="Give the table of transitions alone, in a CSV file too.")
    ] = False,
    extrapolate: Annotated[
        bool, typer.Option("--extrapolate", help="Estimate the lattice's own critical point from two or more clusters.")
    ] = False,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="How to extrapolate: anomaly or parabola. [default: anomaly]")
    ] = None,
    exponent: Annotated[
        str | None, typer.Option(metavar="BETA", help="The order parameter's exponent. [default: that of its class]")
    ] = None,
    output: Annotated[Output, formats(plot_flag="extrapolate")],
) -> None:
    """Find where a process starts to spread, and its other transitions."""
    from closuregen.studies.thresholds.table import threshold_table

    result = threshold_table(
        deriver.systems(closures),
        vary,
        parameters,
        initial=condition,
        invader=invader,
        extrapolated=extrapolate,
        by_transition=transitions,
        method=method,
        exponent=exponent,
    )
    output.show(result)


def steady(
    *,
    deriver: g.Deriver,
    closure: o.Closure,
    parameters: g.Parameters,
    condition: g.Condition,
    requested: g.Requested,
    sensitivities: o.Sensitivities = None,
    output: ResultOutput,
) -> None:
    """Find the steady states, and their stability."""
    from closuregen.analysis import steady_states

    for path in () if deriver.graph.period else output.paths:
        ending_of(path, DATA_ENDINGS)  # only profiles have a plot
    result = steady_states(
        deriver.system(closure), parameters=parameters, initial=condition, sensitivities=sensitivities or ()
    )
    output.show(result.showing(*requested))


def sweep(
    *,
    deriver: g.Deriver,
    closures: o.Closures,
    vary: Vary,
    parameters: g.Parameters,
    condition: g.Condition,
    state: State = None,
    requested: g.Requested,
    sensitivities: o.Sensitivities = None,
    correction: Annotated[
        str | None,
        typer.Option(
            metavar="SLOPE,INTERCEPT",
            help="Add the last closure with the first varied rate mapped by this line, as from the command correct.",
        ),
    ] = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Add simulated points, with error bars.")] = False,
    ensemble: g.Ensemble,
    until: Until = None,
    output: ResultOutput,
) -> None:
    """Find the long run over one or two parameters."""
    from closuregen.studies.sweeps import sweeping
    from closuregen.studies.sweeps.result import Sweep

    def report(result: Sweep) -> None:
        if result.partial:
            say("partial result: what was not finished is left out, or marked as unfinished")
        for name, scan in result.scans.items():
            for transition in scan.transitions:
                say(f"{name} has {transition.sentence(next(iter(result.vary)))}")
        if points := result.simulation:
            runs_done = f"{points.runs:,} run{'s' if points.runs > 1 else ''}"
            say(f"simulated {runs_done} a point on {points.nodes:,} nodes, seed {points.seed}")
        output.show(result.showing(*requested))

    grid = o.grid_from(vary)
    line = None if correction is None else _correction_from(correction, next(iter(grid)))
    with partial_shown(report):
        result = sweeping.sweep(
            deriver.systems(closures),
            grid,
            parameters=parameters,
            initial=condition,
            sensitivities=sensitivities or (),
            correction=line,
            state=state,
            simulate=simulate,
            until=until,
            **vars(ensemble),
        )
    report(result)


def correct(
    *,
    deriver: g.Deriver,
    closure: o.Closure,
    vary: Vary,
    parameters: g.Parameters,
    densities: g.Densities,
    state: State = None,
    ensemble: g.Ensemble,
    until: Until = None,
    output: ResultOutput,
) -> None:
    """Fit the rate at which a closure gives the simulated prevalence."""
    from closuregen.studies.sweeps.correction import fit_correction

    grid, system = o.grid_from(vary), deriver.system(closure)
    result = fit_correction(
        system, grid, parameters=parameters, initial=densities, state=state, until=until, **vars(ensemble)
    )
    output.show(result)
    say(f"apply it with: closuregen sweep ... --correction={result.slope:.6g},{result.intercept:.6g}")


def _correction_from(text: str, parameter: str) -> "Correction":
    from closuregen.groundwork.inputs import number
    from closuregen.studies.sweeps.correction import Correction

    if text.count(",") != 1:
        raise ParameterError(f"--correction takes SLOPE,INTERCEPT, as in 1.05,-0.06; cannot read {quote(text)}")
    slope, intercept = (number(part, "each part of --correction") for part in text.split(","))
    return Correction(parameter, slope, intercept)
