"""What `solve` returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from closuregen.groundwork.errors import ParameterError, quote
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.stepwise import plain_values
from closuregen.runs.observables import Array, Observable, Sensitivities
from closuregen.runs.time_series import TimeSeries
from closuregen.runtime.records import Variables
from closuregen.runtime.restart import LastState


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(TimeSeries):
    """The trajectory of a closed system.

    Attributes
    ----------
    times, densities, fluxes, edges, per_node
        The output times; by state, its density at each; and the other observables of a `TimeSeries`.
    closure
        Its name.
    parameters
        The value of each, defaults included. A table in time has `times` and `values`.
    variables
        For each variable of the system, its value at each time; for a large network, at the last time alone.
    initial
        The densities that it started from.
    sensitivities
        For each parameter that was asked for, and each state, the derivative of its density at each time.
        One that has lost its digits is NaN.
    conserved, defaults
        What a run that goes on from this one needs: a reduced system's conserved sums, and the model's defaults.
    """

    closure: str
    parameters: Mapping[str, Any]
    variables: Mapping[str, Array] = field(repr=False)
    initial: Mapping[str, float] = field(default_factory=dict, repr=False)
    sensitivities: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, repr=False)
    conserved: Mapping[str, float] = field(default_factory=dict, repr=False)
    defaults: Mapping[str, float] = field(default_factory=dict, repr=False)
    _lost: Sequence[str] = field(default=(), repr=False)
    _graph_checksum: float | None = field(default=None, repr=False)

    @property
    def observables(self) -> dict[str, Observable]:
        found = super().observables
        if self.sensitivities:
            found["sensitivities"] = Sensitivities(self.sensitivities)
        return found

    def _facts(self) -> dict[str, Any]:
        return {"closure": self.closure, "parameters": plain_values(self.parameters), "initial": dict(self.initial)}

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"last_state": last_state(self).to_dict()}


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
        names, values = tuple(run.variables), np.array([row[-1] for row in run.variables.values()])
    densities = {state: float(row[-1]) for state, row in run.densities.items()}
    time = float(run.times[-1])
    were_there = {*run._lost, *(state for state, row in run.densities.items() if run.initial.get(state) or row.any())}
    lost = tuple(state for state, density in densities.items() if state in were_there and not density)
    return LastState(
        time, names, values, densities, run.conserved, run.parameters, run.defaults, lost, run._graph_checksum
    )
