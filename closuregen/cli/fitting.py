"""The command that fits rates to data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from closuregen.cli import groups as g
from closuregen.cli import options as o
from closuregen.cli.output import ResultOutput
from closuregen.groundwork.errors import ParameterError, quote


def fit(
    *,
    deriver: g.Deriver,
    closures: o.Closures,
    data: Annotated[Path, Option(metavar="FILE", help="A table of the time and what was observed: text or Excel.")],
    observe: Annotated[
        list[str],
        Option(metavar="COLUMN=X", help="What a column counts: I, E+I, new:I or rho*new:I. May be repeated."),
    ],
    fitted: Annotated[
        list[str],
        Option("--fit", metavar="A,B", help="The parameters to estimate, or initial:I. A=1:2 keeps A within bounds."),
    ],
    parameters: Annotated[dict[str, Any], g.parameters("The other parameters, and any starting guesses.")],
    condition: g.Condition,
    population: Annotated[
        str | None, Option(metavar="N", help="The number of sites, if the data are counts and not densities.")
    ] = None,
    noise: Annotated[str, Option(metavar="NAME", help="gaussian, poisson or negative-binomial.")] = "gaussian",
    time_column: Annotated[
        str | None, Option(metavar="NAME", help="The column of the times; YEAR+WEEK joins two.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep only these rows. May be repeated.")
    ] = None,
    until: Annotated[str | None, Option(metavar="T", help="Leave out the rows after this time or date.")] = None,
    read_data: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="How to read the data, such as dates=dmy or origin=DATE.")
    ] = None,
    output: ResultOutput,
) -> None:
    """Estimate parameters from data, with their uncertainty. A start that is not given is estimated too."""
    from closuregen.fitting import estimation

    result = estimation.fit(
        deriver.systems(closures),
        data,
        observe=_observed(observe),
        fit=fitted,
        parameters=parameters,
        initial=condition,
        population=population,
        noise=noise,
        time_column=time_column,
        where=_conditions(where or ()),
        until=until,
        read=o.assignments(read_data, "--read-data"),
    )
    output.show(result, always=True)


def _observed(texts: Sequence[str]) -> dict[str, str]:
    """What each column counts. A column's name may hold commas and signs, and one that is not given is the formula."""
    from closuregen.groundwork.members import separated

    found: dict[str, str] = {}
    for text in texts:
        items = separated(text)
        for item in items if all("=" in item for item in items) or "=" not in text else [text]:
            column, _, formula = map(str.strip, item.rpartition("="))
            if (column or formula) in found:
                raise ParameterError(f"--observe gives the column {quote(column or formula)} twice")
            found[column or formula] = formula
    return found


def _conditions(texts: Sequence[str]) -> dict[str, list[str]]:
    """The values to keep in each column. A value may hold commas."""
    found: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = text.partition("=")
        if not equals:
            raise ParameterError(f"--where takes COLUMN=VALUE; cannot read {quote(text)}")
        found.setdefault(column.strip(), []).append(value)
    return found
