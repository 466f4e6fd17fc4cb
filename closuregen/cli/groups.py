"""The groups of options that commands share, each with the function that turns them into one checked argument."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from closuregen.cli import options as o
from closuregen.cli.grouping import Group
from closuregen.groundwork.errors import ParameterError
from closuregen.groundwork.files import is_file

if TYPE_CHECKING:
    from closuregen import graphs
    from closuregen.derivation.system import System
    from closuregen.runs import ensemble as ensembles
    from closuregen.runs.initial_condition import InitialCondition


def _graph_reader(
    *, columns: o.Columns = None, read: o.Read = None, weighted: o.Weighted = False, directed: o.Directed = False
) -> "Callable[[list[str]], graphs.Graph]":
    from closuregen.graphs import as_graph

    options: dict[str, Any] = {"columns": columns} | o.assignments(read, "--read")
    for flag in options.keys() & {"weighted", "directed"}:
        raise ParameterError(f"write --{flag}, and not --read {flag}={options[flag]}")
    return lambda names: as_graph(o.layers_from(names), weighted=weighted, directed=directed, **options)


GraphReader = Annotated["Callable[[list[str]], graphs.Graph]", Group(_graph_reader)]


def _graph(graph: o.GraphNames, reader: GraphReader) -> "graphs.Graph":
    return reader(graph)


Graph = Annotated["graphs.Graph", Group(_graph)]


class _Deriver:
    """Derives the closures of one model on one graph."""

    def __init__(self, model: o.Model, graph: Graph, *, time_step: o.TimeStep = None, size: o.Size = None) -> None:
        from closuregen.derivation.driver import derive
        from closuregen.groundwork.inputs import whole_number
        from closuregen.model import as_model

        self.graph, nodes = graph, None if size is None else whole_number(size, "--size")
        self._derive = partial(derive, as_model(model), graph, time_step=time_step, size=nodes)

    def system(self, closure: str, reduced: bool = False) -> "System":
        return self._derive(closure, reduced=reduced)

    def systems(self, closures: Iterable[str]) -> list["System"]:
        return [self.system(closure) for closure in dict.fromkeys(closures)]


Deriver = Annotated[_Deriver, Group(_Deriver)]


def _values(texts: list[str] | None, flag: str, read_set: list[str] | None) -> dict[str, Any]:
    """Names and values, in which each file has the options for reading it."""
    read, values = o.assignments(read_set, "--read-set"), o.assignments(texts, flag)
    return {name: (value, read) if read and is_file(value) else value for name, value in values.items()}


def parameters(help_: str) -> Group:
    """The group of `--set`, with what a command's help says of it."""
    setting = Option("--set", metavar="NAME=VALUE", help=help_)

    def values(set_: Annotated[list[str] | None, setting] = None, *, read_set: o.ReadSet = None) -> dict[str, Any]:
        return _values(set_, "--set", read_set)

    return Group(values)


Parameters = Annotated[dict[str, Any], parameters("Parameters, as in beta=0.5,gamma=2/5 or C=table.csv.")]


def _densities(initial: o.Initial = None, *, read_set: o.ReadSet = None) -> dict[str, Any]:
    return _values(initial, "--initial", read_set)


Densities = Annotated[dict[str, Any], Group(_densities)]


def _condition(
    densities: Densities, initial_nodes: o.InitialNodes = None, read_nodes: o.ReadNodes = None, cases: o.Cases = None
) -> "InitialCondition":
    from closuregen.runs.initial_condition import InitialCondition

    if read_nodes and not initial_nodes:
        raise ParameterError("--read-nodes says how to read the file of --initial-nodes, and there is none")
    nodes = (initial_nodes, o.assignments(read_nodes, "--read-nodes")) if initial_nodes else None
    return InitialCondition.of(densities, nodes, o.assignments(cases, "--cases"))


Condition = Annotated["InitialCondition", Group(_condition)]


@dataclass(frozen=True)
class _Times:
    until: o.Until
    points: o.Points = None

    def arguments(self, begin: float = 0.0) -> dict[str, Any]:
        """The argument that sets the output times of a run that begins at this time."""
        from closuregen.runs.default_times import last_time

        end = last_time(self.until, begin)
        if self.points is None:
            return {"until": end}
        return {"times": o.evenly(begin, end, self.points, "--points") if end > begin else [end]}


Times = Annotated[_Times, Group(_Times)]


def _requested(fluxes: o.Fluxes = False, edges: o.Edges = False) -> list[str]:
    return [name for name, is_wanted in {"fluxes": fluxes, "edges": edges}.items() if is_wanted]


#: The observables that a table and a plot are to show besides the densities.
Requested = Annotated[list[str], Group(_requested)]


def _workers(*, scheduler: o.Scheduler = None) -> AbstractContextManager[Executor | None]:
    from closuregen.groundwork.dask_cluster import scheduler_executor

    return scheduler_executor(scheduler)


Workers = Annotated[Executor | None, Group(_workers)]


def _ensemble(executor: Workers, size: o.Size = None, runs: o.Runs = None, seed: o.Seed = None) -> "ensembles.Ensemble":
    from closuregen.runs.ensemble import Ensemble

    return Ensemble.of(size, runs, seed, executor)


Ensemble = Annotated["ensembles.Ensemble", Group(_ensemble)]
