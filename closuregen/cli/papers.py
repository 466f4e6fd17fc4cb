"""The commands that recompute a paper's results."""

from typing import Annotated

import typer

from closuregen.cli import groups as g
from closuregen.cli.output import ResultOutput


def peyrard_table(
    *,
    executor: g.Workers,
    graphs: Annotated[
        list[str] | None,
        typer.Option("--graph", metavar="G", help="4-regular, square or triangular. May be repeated. [default: all]"),
    ] = None,
    closures: Annotated[
        list[str] | None,
        typer.Option("--closure", metavar="C", help="A row, such as bethe:2. May be repeated. [default: all]"),
    ] = None,
    simulate: Annotated[bool, typer.Option(help="Also find the critical points by simulation.")] = True,
    seed: Annotated[int, typer.Option(metavar="S", help="Fixes the random numbers.")] = 0,
    output: ResultOutput,
) -> None:
    """Recompute Table 2 of Peyrard, Dieckmann and Franc (2008)."""
    from closuregen.studies.papers import peyrard

    result = peyrard.peyrard_table(graphs, closures, simulate=simulate, seed=seed, executor=executor)
    output.show(result)
