"""The command for the early growth of a rare invader."""

from typing import Annotated

import typer

from closuregen.cli import groups as g
from closuregen.cli import options as o
from closuregen.cli.output import Output, formats
from closuregen.groundwork.results import DATA_ENDINGS


def growth(
    *,
    deriver: g.Deriver,
    closures: o.Closures,
    parameters: g.Parameters,
    condition: g.Condition,
    invader: Annotated[
        str | None, typer.Option(metavar="X", help="The state that is rare. [default: the one that the start lacks]")
    ] = None,
    output: Annotated[Output, formats((*DATA_ENDINGS, ".tex"))],
) -> None:
    """Find the early growth rate and R0, with its formula."""
    from closuregen.studies.growth import growing
    from closuregen.studies.growth.result import Growth, GrowthTable
    from closuregen.studies.side_by_side import side_by_side

    found = side_by_side(
        deriver.systems(closures),
        lambda system: growing.growth(system, parameters=parameters, initial=condition, invader=invader),
        lambda system, why: Growth(system.closure, {}, (), {}, None, None, why, _system=system),
    )
    output.show(GrowthTable(found))
