"""The last state of a run, from which another goes on."""

import base64
import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from closuregen.groundwork.errors import InputError, ParameterError, note
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.outputs import protect_input
from closuregen.groundwork.stepwise import date_of_origin
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.ode_system import Array, ODESystem

#: The JSON of a larger system has a digest in place of the variables' names, and their values as bytes.
MAX_NAMED = 1_000
#: The digest of more names than this, which only a network has, is of a sample of them.
_MAX_HASHED = 1_000_000


@dataclass(frozen=True, eq=False)
class LastState:
    """Where a run ended.

    Attributes
    ----------
    names, values
        The variables. A large system's file has only a digest of the names.
    totals
        The conserved sums of a reduced system.
    parameters, defaults
        The values in that run, and the defaults of its model.
    lost
        The states that were there, and have fallen too low to be followed.
    graph_checksum
        Of the degree distribution, where the variables carry it.
    """

    time: float
    names: Sequence[str]
    values: Array
    densities: Mapping[str, float]
    totals: Mapping[str, float]
    parameters: Mapping[str, Any]
    defaults: Mapping[str, float]
    lost: Sequence[str] = ()
    graph_checksum: float | None = None

    @property
    def origin(self) -> datetime | None:
        """The date of time 0, if a table of that run had dates."""
        return next(filter(None, map(date_of_origin, self.parameters.values())), None)

    def to_dict(self) -> dict[str, Any]:
        """What the other keys of a solution's JSON do not hold."""
        variables: dict[str, Any]
        if len(self.values) <= MAX_NAMED:
            variables = {"variables": dict(zip(self.names, self.values.tolist(), strict=True))}
        else:
            packed = base64.b64encode(self.values.astype("<f8").tobytes()).decode()
            variables = {"names_sha256": _digest(self.names), "values_base64": packed}
        if self.lost:
            variables["lost"] = list(self.lost)
        if self.graph_checksum is not None:
            variables["graph_checksum"] = self.graph_checksum
        return {"time": self.time, **variables, "totals": dict(self.totals), "defaults": dict(self.defaults)}

    @classmethod
    def read(cls, path: FilePath) -> "LastState":
        """The last state in the JSON file of a solution."""
        name, advice = os.fspath(path), "write one with closuregen solve ... -o FILE.json"
        protect_input(path)
        try:
            with open(path, "rb") as file:
                content = json.load(file)
        except OSError as cause:
            raise InputError(f"cannot read {name}: {cause.strerror}") from None
        except (ValueError, RecursionError):
            raise InputError(f"cannot start from {name}: it is not a JSON file; {advice}") from None
        if not isinstance(content, dict) or "last_state" not in content:
            raise InputError(f"cannot start from {name}: it holds no last state of a solution; {advice}")
        try:
            return cls._from_dict(content)
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise InputError(f"cannot start from {name}: its last state is damaged; {advice}") from None

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any]) -> "LastState":
        last = content["last_state"]
        names: tuple[str, ...] | str
        if "variables" in last:
            names, values = tuple(last["variables"]), np.array([float(v) for v in last["variables"].values()])
        else:
            packed = base64.b64decode(last["values_base64"], validate=True)
            names, values = str(last["names_sha256"]), np.frombuffer(packed, "<f8").astype(float)
        densities = {state: course[-1] for state, course in content["densities"].items()}
        tables = {name: value for name, value in content["parameters"].items() if isinstance(value, dict)}
        given = {name: value for name, value in content["parameters"].items() if name not in tables}
        parts = densities, last["totals"], given, last["defaults"]
        numbers, time = [{key: float(value) for key, value in part.items()} for part in parts], float(last["time"])
        if time < 0 or not np.isfinite([time, *values, *(v for part in numbers for v in part.values())]).all():
            raise ValueError
        densities, totals, parameters, defaults = numbers
        checksum = float(last["graph_checksum"]) if "graph_checksum" in last else None
        return cls(
            time,
            names,
            values,
            densities,
            totals,
            parameters | tables,
            defaults,
            tuple(map(str, last.get("lost", ()))),
            checksum,
        )

    def carried(self, ode: ODESystem, given: Iterable[str]) -> dict[str, Any]:
        """The parameters that keep their values. One that was left at its default takes the new model's."""
        return {
            name: self.parameters[name]
            for name in ode.parameters
            if name in self.parameters and name not in given
            if name not in ode.defaults or self.parameters[name] != self.defaults.get(name)
        }

    def state(self, ode: ODESystem) -> tuple[Array, Array]:
        """The `y` of a system that goes on from here, and its conserved totals."""
        wanted, y = ode.variables, None
        if len(self.values) == len(wanted) and _digest(self.names) == _digest(wanted):
            y = self.values.copy()
        elif len(self.names) == len(wanted) <= _MAX_HASHED and set(self.names) == set(wanted):
            place = {name: at for at, name in enumerate(self.names)}
            y = self.values[[place[name] for name in wanted]]
        refusal = f"{ode.closure} cannot go on from that run"
        advice = "use the same states in the same order, the same graph and closure, and reduce both systems or neither"
        if y is None:
            theirs = "" if isinstance(self.names, str) else f" ({_first(self.names)})"
            raise ParameterError(
                f"{refusal}: its {len(wanted):,} variables ({_first(wanted)}) are not that run's "
                f"{len(self.values):,}{theirs}; {advice}"
            )
        if self.graph_checksum is not None and abs(self.graph_checksum - (graph_checksum(ode) or 0.0)) > 1e-10:
            raise ParameterError(f"{refusal}: its variables hold the degrees of another graph; name the same one")
        if set(self.totals) != set(ode.totals):
            raise ParameterError(f"{refusal}: the two conserve different sums; derive both without reducing")
        totals = np.array([self.totals[name] for name in ode.totals])
        found = ode.densities(y, np.concatenate([np.zeros(len(ode.parameters)), totals]))
        expected = [self.densities.get(state, np.nan) for state in ode.states]
        if not np.allclose(found, expected, rtol=0, atol=2e-6):
            raise ParameterError(f"{refusal}: the variables do not give the densities with which it ended; {advice}")
        return y, totals

    def require_no_return(self, ode: ODESystem, y: Array, p: Array, end: float) -> None:
        """Refuse to go on to a time by which a state that was lost might have grown back."""
        if (lost := [state for state in ode.states if state in self.lost]) and ode.time_step is None:
            integrate(ode, y, p, np.array([end]), 1e-4, self.time, checks_losses=True, absent=lost)

    def require_before(self, times: Array) -> Array:
        """The times, none of which may lie before this state by more than a rounding error."""
        if times[0] < self.time * (1 - 1e-14) or (len(times) > 1 and times[1] <= self.time):
            raise ParameterError(
                f"the earlier run ended at t = {self.time:.15g} and the clock goes on from there, so it cannot report "
                f"t = {times[0]:.15g}; ask for times from {self.time:.15g} on"
            )
        return np.maximum(times, self.time)


def graph_checksum(ode: ODESystem) -> float | None:
    """A number that tells graphs apart, for a system whose variables sum to the share of each degree; else None."""
    if not ode.holds_degrees:
        return ode.first_edges if ode.changing_edges else None  # pairs are counted in that unit
    y = ode.mixture(ode.states)[np.argsort(list(ode.variables))]
    return float(y @ np.sin(np.arange(1, len(y) + 1)))


def announce_carried(names: Iterable[str]) -> None:
    if listed := ", ".join(names):
        note(f"kept from the earlier run: {listed}; --set changes that")


def _digest(names: Sequence[str]) -> str:
    if isinstance(names, str):
        return names
    sample = names if len(names) <= _MAX_HASHED else names[:: len(names) // 10_000]
    return hashlib.sha256("\n".join(sample).encode()).hexdigest()


def _first(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (", ..." if len(names) > 3 else "")
