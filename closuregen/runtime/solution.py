"""What `solve` returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from closuregen.groundwork.errors import InputError, ParameterError, quote
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.results import Result, Table
from closuregen.runs.edge_mix import EdgeMix, listed, required
from closuregen.runs.per_node import PerNode
from closuregen.runtime.fluxes import as_json
from closuregen.runtime.ode_system import Array
from closuregen.runtime.records import Variables
from closuregen.runtime.restart import LastState

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """The course of a closed system in time.

    Attributes
    ----------
    closure
        Its name.
    parameters
        The value of each, defaults included.
    times
        As they were asked for, or the default ones.
    densities
        For each state, its density at each time.
    variables
        For each variable of the system, its value at each time; for a large network, at the last time alone.
    per_node
        If it was asked for: by a node's label and a state, its probability at each time.
    initial
        The densities that it started from.
    fluxes
        For each reaction in order, its events for each site and unit of time, at each time. Discrete time has none.
    edges
        On a network that changes, the mean degrees and the shares of the kinds of edge at each time; otherwise None.
    sensitivities
        For each parameter that was asked for, and each state, the derivative of its density at each time.
        One that has lost its digits is NaN.
    totals, defaults
        What a run that goes on from this one needs: a reduced system's conserved sums, and the model's defaults.
    """

    closure: str
    parameters: Mapping[str, float]
    times: Array = field(repr=False)
    densities: Mapping[str, Array] = field(repr=False)
    variables: Mapping[str, Array] = field(repr=False)
    initial: Mapping[str, float] = field(default_factory=dict, repr=False)
    totals: Mapping[str, float] = field(default_factory=dict, repr=False, kw_only=True)
    defaults: Mapping[str, float] = field(default_factory=dict, repr=False, kw_only=True)
    fluxes: Sequence[Array] = field(default=(), repr=False, kw_only=True)
    sensitivities: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, repr=False, kw_only=True)
    per_node: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, repr=False, kw_only=True)
    edges: EdgeMix | None = field(default=None, repr=False, kw_only=True)
    _shows_edges: bool = field(default=False, repr=False, kw_only=True)
    _graph_checksum: float | None = field(default=None, repr=False, kw_only=True)
    _shows_fluxes: bool = field(default=False, repr=False, kw_only=True)

    def with_fluxes(self) -> "Solution":
        """The same result, with the fluxes in its table and its plot as `flux 1`, `flux 2` and so on."""
        if not self.fluxes:
            raise InputError("this solution has no fluxes: they need continuous time, and a module that has `fluxes`")
        return replace(self, _shows_fluxes=True)

    def with_edges(self) -> "Solution":
        """The same result, with the mean degrees and the shares of the kinds of edge in its table and its plot."""
        required(self.edges)
        return replace(self, _shows_edges=True)

    def to_dict(self) -> dict[str, Any]:
        slopes = {name: {s: listed(row) for s, row in rows.items()} for name, rows in self.sensitivities.items()}
        return {
            "closure": self.closure,
            "parameters": dict(self.parameters),
            "initial": dict(self.initial),
            "times": self.times.tolist(),
            "densities": {state: values.tolist() for state, values in self.densities.items()},
            **as_json(self.fluxes),
            **({"edges": self.edges.to_dict()} if self.edges else {}),
            **({"sensitivities": slopes} if slopes else {}),
            **({"per_node": self.per_node.to_dict()} if isinstance(self.per_node, PerNode) else {}),
            "last_state": last_state(self).to_dict(),
        }

    def table(self) -> Table:
        """The densities over time or, with `per_node`, the nodes ranked by their risk."""
        if isinstance(self.per_node, PerNode):
            return self.per_node.table()
        shown = {**self.densities, **self._shown_fluxes()}
        shown |= {f"d{s}/d{name}": row for name, rows in self.sensitivities.items() for s, row in rows.items()}
        columns = [listed(values) for values in (self.times, *shown.values())]
        edges = required(self.edges).columns() if self._shows_edges else {}
        return Table(["time", *shown, *edges], list(zip(*columns, *edges.values(), strict=True)))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each state's density against time, and after `with_fluxes` each flux. With `per_node`, the network."""
        if isinstance(self.per_node, PerNode):
            return self.per_node.plot(ax)
        from closuregen.groundwork import plotting

        ax = plotting.axes(ax)
        for index, (state, values) in enumerate(self.densities.items()):
            ax.plot(self.times, values, color=plotting.colour(index), label=plotting.label(state))
        for index, (name, values) in enumerate(self._shown_fluxes().items(), start=len(self.densities)):
            ax.plot(self.times, values, color=plotting.colour(index), linestyle="--", label=name)
        ax.set(xlabel="time", ylabel="density, flux" if self._shows_fluxes else "density")
        if self._shows_edges:
            required(self.edges).draw(ax, self.times)
        plotting.legend(ax, is_beside=self._shows_edges)
        return ax

    def _shown_fluxes(self) -> dict[str, Array]:
        return {
            f"flux {number}": flux for number, flux in enumerate(self.fluxes if self._shows_fluxes else (), start=1)
        }


def last_state(run: Solution | FilePath) -> LastState:
    """Where a solution ended, or the one in a JSON file."""
    if isinstance(run, str | os.PathLike):
        return LastState.read(run)
    if not isinstance(run, Solution):
        raise ParameterError(
            f"start is an earlier solution or its JSON file, not {quote(run)}; densities go in initial"
        )
    if isinstance(run.variables, Variables):
        names, values = run.variables.names, run.variables.path[:, -1]
    else:
        names, values = tuple(run.variables), np.array([course[-1] for course in run.variables.values()])
    densities = {state: float(course[-1]) for state, course in run.densities.items()}
    time = float(run.times[-1])
    return LastState(time, names, values, densities, run.totals, run.parameters, run.defaults, run._graph_checksum)
