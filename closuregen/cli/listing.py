"""The commands that say what there is."""

from typing import Annotated

import typer

from closuregen.cli import groups as g
from closuregen.cli import options as o
from closuregen.cli.display import print_json
from closuregen.cli.output import DataOutput
from closuregen.groundwork.results import Table


def _print_version(wanted: bool) -> None:
    if wanted:
        from closuregen import __version__

        print(f"closuregen {__version__}")
        raise typer.Exit


def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """The options that come before a command."""


def graph(
    name: Annotated[list[str], typer.Argument(metavar="G", help="Such as poisson:10, a file, or LAYER=G for each.")],
    *,
    reader: g.GraphReader,
    seed: Annotated[int, typer.Option(metavar="S", help="Picks the sample, where a graph is too large to count.")] = 0,
    output: DataOutput,
) -> None:
    """Show a graph's size, degrees and clustering, and the closures that suit it."""
    from closuregen.studies.advice import survey

    output.show(survey(reader(name), seed=seed))


def everything(as_json: o.Json = False) -> None:
    """List the models, graphs and closures."""
    from closuregen.closures.registry import known_closures
    from closuregen.graphs import known_graphs
    from closuregen.model import builtin_models

    known = {"models": builtin_models(), "graphs": known_graphs(), "closures": known_closures()}
    if as_json:
        print_json(known)
    else:
        print("\n\n".join(str(Table([kind.upper(), ""], list(names.items()))) for kind, names in known.items()))
