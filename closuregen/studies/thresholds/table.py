"""The thresholds of several closures side by side, as the command line reports them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sympy

from closuregen.analysis.autonomous import varied_name
from closuregen.analysis.bifurcations.thresholds import Threshold, threshold
from closuregen.analysis.bifurcations.transitions import ABOVE, transition_table
from closuregen.derivation.system import System
from closuregen.groundwork import plotting
from closuregen.groundwork.errors import ClosureError, InputError, NumericalError, ParameterError
from closuregen.groundwork.inputs import NamedNumbers
from closuregen.groundwork.results import Cell, Result, Table
from closuregen.runs.initial_condition import InitialCondition
from closuregen.runtime.loading import as_ode
from closuregen.studies.extrapolation.extrapolating import extrapolate
from closuregen.studies.extrapolation.result import ANOMALY, Extrapolation
from closuregen.studies.side_by_side import side_by_side
from closuregen.studies.thresholds.formulas import threshold_formula


@dataclass(frozen=True)
class ThresholdTable(Result):
    """A record for each closure, the thresholds that have numbers, and their limit if it was asked for.

    With `by_transition` the table has a row for each transition, in place of one for each closure.
    """

    records: Sequence[dict[str, Any]]
    found: Sequence[Threshold]
    limit: Extrapolation | None
    by_transition: bool = False

    def to_dict(self) -> dict[str, Any]:
        return self.records[-1] | (self.limit.to_dict() if self.limit else {}) | {"thresholds": list(self.records)}

    def table(self) -> Table:
        return self._transitions() if self.by_transition else self._closures()

    def _sections(self) -> list[Table]:
        is_plain = all(each.is_plain for each in self.found)
        return [self.table()] if self.by_transition or is_plain else [self._closures(), self._transitions()]

    def _transitions(self) -> Table:
        return transition_table(self.records[0]["parameter"], {each.closure: each.transitions for each in self.found})

    def _closures(self) -> Table:
        records = list(self.records)
        if self.limit:
            limit = self.limit.table()
            records.append(dict(zip(limit.columns, limit.rows[-1], strict=True)))
        columns = ["closure", "parameter"]
        if any("spreads" in record for record in records):
            columns += ["invasion", "persistence"]
        columns += [key for key in ("uncertainty", "formula") if any(r.get(key) is not None for r in records)]
        rows: list[list[Cell]] = [[record.get(column) for column in columns] for record in records]
        return Table(columns, rows)

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Draw the extrapolation."""
        if self.limit is None:
            raise InputError("thresholds have a plot only with --extrapolate; write them as .csv or .json")
        return self.limit.plot(ax)


def threshold_table(
    systems: Sequence[System],
    vary: str,
    parameters: NamedNumbers,
    *,
    initial: InitialCondition,
    invader: str | None = None,
    extrapolated: bool = False,
    by_transition: bool = False,
    method: str | None = None,
    exponent: str | None = None,
) -> ThresholdTable:
    """Find each system's thresholds, and the formula of its invasion where there is one."""
    limit = None
    if extrapolated:
        options: dict[str, Any] = {"parameters": parameters, "initial": initial, "invader": invader}
        limit = extrapolate(systems, vary, method=method or ANOMALY, exponent=exponent, **options)
    elif method or exponent:
        raise ParameterError("--method and --exponent belong to --extrapolate")
    found = {each.closure: each for each in limit.thresholds} if limit else {}

    def record(system: System) -> dict[str, Any]:
        ode, degree = as_ode(system), system.problem.symbol("k")
        name = varied_name(ode, vary)
        if degree in system.graph_symbols and degree.name not in (name, *ode.used(parameters)):
            if not initial.is_default or invader or name not in ode.parameters:
                raise ClosureError(
                    f"a formula takes no --initial or --invader; give the degree, as in --set {degree}=4"
                )
            return _symbolic_record(system, name, parameters)
        if system.closure not in found:
            found[system.closure] = threshold(system, vary, parameters=parameters, initial=initial, invader=invader)
        return found[system.closure].to_dict() | {"formula": _formula(system, found[system.closure], parameters)}

    def blank(system: System, why: str) -> dict[str, Any]:
        return Threshold(system.closure, vary, None, None, (), ABOVE, unknown=(why,)).to_dict() | {"formula": None}

    records = side_by_side(systems, record, blank)
    return ThresholdTable(records, list(found.values()), limit, by_transition)


def _symbolic_record(system: System, name: str, parameters: NamedNumbers) -> dict[str, Any]:
    try:
        formula = threshold_formula(system, name, parameters=parameters)
    except ClosureError as reason:
        degree = system.problem.symbol("k")
        raise ClosureError(f"{reason}. For a number, give the degree, as in --set {degree}=4") from None
    return {
        "closure": system.closure,
        "parameter": name,
        "invasion": None,
        "persistence": None,
        "formula": str(formula),
    }


def _formula(system: System, found: Threshold, parameters: NamedNumbers) -> str | None:
    """The formula, if there is one and it gives the invasion threshold that was found."""
    if not any(each.value == found.invasion and max(each.resident.values()) == 1 for each in found.transitions):
        return None
    with suppress(InputError, NumericalError):
        formula = threshold_formula(system, found.parameter, parameters=parameters)
        values = as_ode(system).values(parameters, [found.parameter])
        value = formula.subs({sympy.Symbol(key): each for key, each in values.items()})
        if value.is_real and abs(value / found.invasion - 1) < 1e-5:
            return str(formula.evalf(7) if formula.has(sympy.Float) else formula)
    return None
