"""The weights of a source's edges, where they are kept. Each must be a finite number, and none may be negative."""

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import GraphError, quote
from closuregen.io.networks.records import Records
from closuregen.io.tables.cells import shown, tidy
from closuregen.io.tables.numbers import readings


def checked_weights(records: Records, decimal: str | None) -> NDArray[np.float64]:
    """The weight of each record. Those of self-loops do not matter, and are 1 where they are faulty."""
    if records.spelt:
        weights = records.spelt.values(decimal)
    else:
        weights = np.array(records.weights, dtype=float)
        weights[list(records.unread)] = np.nan
    is_faulty = ~np.isfinite(weights) | (weights < 0)
    faults = np.flatnonzero(is_faulty & (np.asarray(records.first) != np.asarray(records.second)))
    if faults.size:
        at = int(faults[0])
        text = records.spelt.text(at) if records.spelt else records.unread.get(at, shown(float(weights[at])))
        others = f" ({len(faults):,} weights need mending)" * (len(faults) > 1 and not records.unread)
        raise GraphError(f"{records.cited(at)} {_fault(text, weights[at], decimal)}{others}")
    weights[is_faulty] = 1.0
    return weights


def _fault(text: str, value: float, decimal: str | None) -> str:
    if not text:
        return "has no weight; give it one, or 0 for no edge"
    found, start = readings(tidy(text)), f"has the weight {quote(text)}, which is"
    if value < 0:
        return f"{start} negative; a weight multiplies a rate, so it must be 0 or more"
    if found and decimal:
        return f"{start} no number with a decimal {decimal}"
    if found:
        return (
            f"{start} {shown(found['point'])} with a decimal point and {shown(found['comma'])} with a decimal comma; "
            "give --read decimal=point or decimal=comma"
        )
    return f"{start} not a finite number; write the number alone, or 0 for no edge"
