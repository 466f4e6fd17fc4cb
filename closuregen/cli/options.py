"""The options that commands share, and their conversion from text."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from closuregen.groundwork.errors import LimitError, ParameterError, quote
from closuregen.groundwork.files import is_file

MAX_POINTS = 1_000_000


Model = Annotated[str, Argument(metavar="MODEL", help="A built-in model, such as sis, or a model file.")]
GraphName = Annotated[str, Option("--graph", metavar="G", help="Such as square or regular:4, or a file.")]
GraphNames = Annotated[
    list[str], Option("--graph", metavar="G", help="Such as square or regular:4, or a file; or LAYER=G for each layer.")
]
Columns = Annotated[str | None, Option(metavar="A,B", help="The columns of a network file that hold an edge's ends.")]
Read = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUE", help="How to read a network file, such as weight=NAME or encoding=cp1252."),
]
Weighted = Annotated[bool, Option("--weighted", help="Multiply each edge's rate by its weight.")]
Directed = Annotated[bool, Option("--directed", help="Let an edge from u to v change only v.")]
InitialNodes = Annotated[
    Path | None,
    Option(metavar="FILE", help="Start from a table of node,state. Other nodes take the state that is invaded."),
]
Cases = Annotated[list[str] | None, Option(metavar="STATE=COUNT", help="Start with so many nodes, drawn at random.")]
PerNode = Annotated[bool, Option("--per-node", help="Give each node's own probabilities, and rank the nodes by risk.")]
Patterns = Annotated[
    list[str] | None,
    Option(
        "--patterns", "--pattern", metavar="P", help="Add the probabilities of a pattern, such as pair, to the JSON."
    ),
]
Closure = Annotated[str, Option("--closure", metavar="C", help="Such as pair or cluster:2x2.")]
Closures = Annotated[list[str], Option("--closure", metavar="C", help="Such as pair or cluster:2x2. May be repeated.")]
ReadSet = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUE", help="How to read the tables of --set and --initial, such as dates=dmy."),
]
Initial = Annotated[
    list[str] | None,
    Option(metavar="STATE=DENSITY", help="The state that is invaded takes the rest. [default: 1% of each contagion]"),
]
Start = Annotated[
    Path | None, Option(metavar="FILE", help="Go on from the last state and time in an earlier run's .json file.")
]
Until = Annotated[str, Option(metavar="T", help="The last time.")]
Points = Annotated[
    int | None, Option(metavar="N", help="Report N even times. [default: 101, and more where the curves need them]")
]
TimeStep = Annotated[str | None, Option(metavar="DT", help="Update all sites together, in steps of this length.")]
Reduced = Annotated[bool, Option("--reduced", help="Eliminate the variables that conservation laws fix.")]
Sensitivities = Annotated[
    list[str] | None, Option(metavar="A,B", help="Add the derivatives by these parameters, or by initial:I.")
]
Fluxes = Annotated[bool, Option("--fluxes", help="Add each reaction's flux to the table and the plot.")]
Edges = Annotated[
    bool, Option("--edges", help="On a changing network, add the mean degrees and the shares of the kinds of edge.")
]
Size = Annotated[str | None, Option(metavar="N", help="The number of nodes; a lattice takes the nearest torus.")]
ReadNodes = Annotated[
    list[str] | None, Option(metavar="KEY=VALUE", help="How to read --initial-nodes, such as encoding=cp1252.")
]
Runs = Annotated[int | None, Option(metavar="R", help="The number of simulated runs.")]
Seed = Annotated[int | None, Option(metavar="S", help="Fixes the random numbers.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Fragment = Annotated[bool, Option("--fragment", help="Write LaTeX without a preamble, for \\input.")]
Equations = Annotated[str | None, Option(metavar="I-J", help="Which equations to show, from 0: 0-9,20 or all.")]
Width = Annotated[float | None, Option(metavar="POINTS", help="The line width at which LaTeX equations break.")]


def assignments(texts: Sequence[str] | None, flag: str) -> dict[str, str]:
    """Names and values from `a=1,b=2/5`, given any number of times."""
    from closuregen.groundwork.members import separated

    values: dict[str, str] = {}
    for text in texts or ():
        for item in filter(str.strip, separated(text)):
            name, equals, value = map(str.strip, item.partition("="))
            if not (name and equals):
                raise ParameterError(f"{flag} takes NAME=VALUE, with a point in decimals; cannot read {quote(text)}")
            if name in values:
                raise ParameterError(f"{flag} gives {quote(name)} twice")
            values[name] = value
    return values


def layers_from(texts: Sequence[str]) -> str | dict[str, str]:
    """One graph, or one for each layer from `home=households:3`."""
    named = [
        (found[1], found[2])
        for text in texts
        if (found := re.fullmatch(r"(\w+)\s*=\s*(.*)", text)) and not is_file(text)
    ]
    if len(texts) == 1 and not named:
        return texts[0]
    if len(layers := dict(named)) < len(texts):
        raise ParameterError(
            f"{', '.join(map(quote, texts))}: give each of several graphs its own layer, as in "
            "--graph home=households:3 --graph work=regular:4"
        )
    return layers


def evenly(start: float, stop: float, count: int | str, what: str) -> list[float]:
    """Evenly spaced values, if their number is within the limits."""
    from closuregen.groundwork.inputs import whole_number
    from closuregen.runs import default_times

    if (points := whole_number(count, what, least=2)) > MAX_POINTS:
        raise LimitError(f"{what} may be up to {MAX_POINTS:,}, not {points:,}")
    return list(default_times.evenly(start, stop, points).tolist())


def grid_from(texts: Sequence[str]) -> dict[str, list[float]]:
    """The values of each `--vary`: NAME=FROM:TO:COUNT, or NAME=A,B,C."""
    from closuregen.groundwork.inputs import number

    grid = {}
    for text in texts:
        name, _, values = map(str.strip, text.partition("="))
        ends, what = values.split(":"), f"each value of --vary {name}"
        if not values or len(ends) not in (1, 3):
            raise ParameterError(f"--vary takes NAME=FROM:TO:COUNT or NAME=A,B,C; cannot read {quote(text)}")
        if name in grid:
            raise ParameterError(f"--vary gives {quote(name)} twice")
        if len(ends) == 1:
            grid[name] = [number(value, what) for value in values.split(",")]
        else:
            grid[name] = evenly(number(ends[0], what), number(ends[1], what), ends[2], f"the count of --vary {name}")
    return grid


def equations_from(text: str | None, count: int) -> list[int] | range | None:
    """The indices in `0-9,20`. Both ends of a range belong to it."""
    if text is None or text == "all":
        return None if text is None else range(count)
    indices: list[int] = []
    for item in text.split(","):
        ends = [end.strip() for end in item.split("-")]
        if len(ends) > 2 or not all(end.isdecimal() and len(end) < 12 for end in ends):
            raise ParameterError(f"--equations takes numbers and ranges, as in 0-9,20, or all; not {quote(text)}")
        if int(ends[-1]) >= count:
            raise ParameterError(f"there is no equation {ends[-1]}; the {count:,} here are numbered from 0")
        if int(ends[0]) > int(ends[-1]):
            raise ParameterError(f"the range {item.strip()} of --equations is empty; write the lower end first")
        indices += range(int(ends[0]), int(ends[-1]) + 1)
    return indices
