"""What the data count, in terms of a model's states."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from closuregen.groundwork.errors import InputError, ParameterError, note, quote
from closuregen.groundwork.inputs import members_of, number
from closuregen.groundwork.members import separated
from closuregen.io.series.reading import Series
from closuregen.runtime.ode_system import Array, Mask, ODESystem

_NEW = "new:"


@dataclass(frozen=True)
class ObservedSum:
    """The sum of some states' densities, or of the entries into them, times a `factor`: a number or a name."""

    states: tuple[str, ...]
    is_incidence: bool
    factor: float | str

    @classmethod
    def parse(cls, text: str) -> "ObservedSum":
        """The observable of a formula.

        >>> ObservedSum.parse("rho * (new:A + new:B)")
        ObservedSum(states=('A', 'B'), is_incidence=True, factor='rho')
        """
        factor, _, total = (part.strip() for part in re.sub(r"(?i)\bnew\s*:\s*", _NEW, str(text)).rpartition("*"))
        terms = [term.strip() for term in separated(total.removeprefix("(").removesuffix(")"), "+")]
        kinds = {term.startswith(_NEW) for term in terms}
        states = tuple(term.removeprefix(_NEW) for term in terms)
        is_ambiguous = factor and len(terms) > 1 and not total.startswith("(")
        is_number = bool(re.fullmatch(r"[\d.][\d./eE+-]*", factor))
        is_readable = all(
            re.fullmatch(r"\w+(\[.*\])?", word) for word in (*states, *[factor] * bool(factor and not is_number))
        )
        if len(kinds) > 1 or is_ambiguous or not is_readable or len(set(states)) < len(states):
            raise ParameterError(
                f"cannot observe {quote(text)}: name a state, a sum such as E+I, or entries such as new:I or "
                "new:A+new:B; a factor may stand before one of these, as in rho*new:I or 0.5*(E+I)"
            )
        value = number(factor, "the factor") if is_number else factor or 1.0
        if value == 0:
            raise ParameterError(f"the factor in {quote(text)} must be positive")
        return cls(states, kinds.pop(), value)

    def weights(self, ode: ODESystem, counts_events: bool) -> Array:
        """Its share in each row of the curves: each density, and perhaps each reaction's events."""
        if self.is_incidence and "fluxes" not in ode.observables:
            cause = "discrete time has none" if ode.time_step else "this module has none; derive it again"
            raise InputError(f"{_NEW}{self.states[0]} is found from the reactions' fluxes, and {cause}")
        reactions = (ode.reactions or ()) if counts_events else ()
        # A step from one stage to the next is no entry into their family.
        within = {state: name for name in self.states for state in members_of(name, ode.states, "state")}
        entries = [
            sum(new in within and within[new] != within.get(old) for old, new in zip(*each[:2], strict=True))
            for each in reactions
        ]
        if self.is_incidence and not any(entries):
            raise InputError(f"no reaction leads into {' or '.join(self.states)}, so there are no entries to observe")
        levels = [state in within and not self.is_incidence for state in ode.states]
        return np.array([*levels, *(count * self.is_incidence for count in entries)], dtype=float)


class Observations:
    """The values to fit, in one flat array, and where each stands.

    Attributes
    ----------
    times
        The distinct times of the rows, and 0.
    values, columns, moments
        For each datum its value, the number of its observable, and that of its time.
    """

    def __init__(self, series: Series, observables: Mapping[str, ObservedSum], population: float | None) -> None:
        self.series, self.observables, self.population = series, observables, population
        self.times, at = np.unique(np.append(series.times, 0.0), return_inverse=True)
        table = np.array([series.values[column] for column in observables])
        is_used = ~np.isnan(table)
        for row, (column, observable) in enumerate(observables.items()):
            if observable.is_incidence:
                if is_used[row, series.times == 0].any():
                    note(f"left out {column} at time 0, since new cases are counted from the row before")
                is_used[row] &= series.times > 0
        self.columns, self._rows = np.nonzero(is_used)
        self.values, self.moments = table[is_used], at[self._rows]
        if not self.moments.any():
            raise InputError("the data have no value after time 0")
        self._require_shares()

    @cached_property
    def counts_events(self) -> bool:
        return bool(self.is_incidence.any())

    @cached_property
    def is_incidence(self) -> Mask:
        """For each observable."""
        return np.array([observable.is_incidence for observable in self.observables.values()])

    @cached_property
    def spacing(self) -> float:
        """The usual time between two rows."""
        return float(np.median(np.diff(self.times)))

    def place(self, datum: int) -> str:
        """A datum, for a message."""
        column = list(self.observables)[self.columns[datum]]
        return f"{self.series.places[self._rows[datum]]}: {column} is {self.values[datum]:g}"

    def read_off(self, weights: Array, curves: Array) -> Array:
        """Each observable at each of the times, without its factor. Leading axes of the curves are kept."""
        sums = weights @ curves * (self.population or 1.0)
        return np.where(self.is_incidence[:, None], np.diff(sums, prepend=0.0), sums)

    def _require_shares(self) -> None:
        """Refuse data that are far above all that there is, as counts are without a population."""
        for row, observable in enumerate(self.observables.values()):
            own = np.flatnonzero(self.columns == row)
            if isinstance(observable.factor, str) or not own.size:
                continue
            most, top = observable.factor * (self.population or 1.0), own[self.values[own].argmax()]
            if self.values[top] > 1.5 * most and not (observable.is_incidence and self.population):
                cause = (
                    f"the population is {self.population:g}"
                    if self.population
                    else ("without --population (in Python, population=...) the data are densities, between 0 and 1")
                )
                raise InputError(f"{self.place(top)}, but {cause}")
