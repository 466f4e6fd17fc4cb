"""The thresholds of several closures side by side, as the command line reports them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sympy

from closuregen.closures.system import System
from closuregen.groundwork.errors import ClosureError, InputError, NumericalError
from closuregen.groundwork.inputs import NamedNumbers
from closuregen.groundwork.results import Cell, Result, Table
from closuregen.runtime.dynamics import Dynamics
from closuregen.runtime.equilibria.thresholds import Threshold, threshold
from closuregen.studies.extrapolation import Extrapolation, extrapolate
from closuregen.studies.formulas import threshold_formula

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class ThresholdTable(Result):
    """A record for each closure, and their limit if it was asked for."""

    records: Sequence[dict[str, Any]]
    limit: Extrapolation | None

    def to_dict(self) -> dict[str, Any]:
        return self.records[-1] | (self.limit.to_dict() if self.limit else {}) | {"thresholds": list(self.records)}

    def table(self) -> Table:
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

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the extrapolation."""
        if self.limit is None:
            raise InputError("thresholds have a plot only with --extrapolate; write them as .csv or .json")
        return self.limit.plot(ax)


def threshold_table(
    systems: Sequence[System], vary: str, parameters: NamedNumbers, *, extrapolated: bool = False
) -> ThresholdTable:
    """Find each system's threshold, and its formula where there is one."""
    limit = extrapolate(systems, vary, parameters=parameters) if extrapolated else None
    known = {found.closure: found for found in limit.thresholds} if limit else {}
    return ThresholdTable([_record(system, vary, parameters, known.get(system.closure)) for system in systems], limit)


def _record(system: System, vary: str, parameters: NamedNumbers, found: Threshold | None) -> dict[str, Any]:
    dynamics, degree = Dynamics.of(system), system.problem.symbol("k")
    name = dynamics.name(vary)
    if degree in system.graph_symbols and degree.name not in (name, *dynamics.used(parameters)):
        try:
            formula = threshold_formula(system, vary, parameters=parameters)
        except ClosureError as reason:
            raise ClosureError(f"{reason}. For a number, give the degree, as in --set {degree}=4") from None
        unknown = dict.fromkeys(("invasion", "persistence"))
        return {"closure": system.closure, "parameter": name, **unknown, "formula": str(formula)}
    found = found or threshold(system, vary, parameters=parameters)
    record = found.to_dict() | {"formula": None}
    if found.invasion is not None:
        with suppress(InputError, NumericalError):
            formula = threshold_formula(system, vary, parameters=parameters)
            value = formula.subs({sympy.Symbol(key): v for key, v in dynamics.values(parameters, [name]).items()})
            if value.is_real and abs(value / found.invasion - 1) < 1e-5:
                record["formula"] = str(formula.evalf(7) if formula.has(sympy.Float) else formula)
    return record
