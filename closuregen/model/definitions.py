"""The lines `name = formula` of a model: a default if the formula is a number, and otherwise a definition."""

from collections.abc import Sequence

import sympy

from closuregen.groundwork.errors import ModelError, quote
from closuregen.model.rate_parser import MAX_DEPTH, Formula, parse_rate
from closuregen.model.symbols import POSITION, Local, Time


class PlacedError(ModelError):
    """An error in another line than the one being read, whose message already begins with that line."""


class Definitions:
    """The formula of each name on the left of an equals sign. The lines may come in any order.

    >>> lines = Definitions([("a:1", "q", "n(I) / degree"), ("a:2", "b", "log(2) / 5")], ["S", "I"])
    >>> lines.read("b * q^2").value
    b*n(I)**2/degree**2
    """

    def __init__(
        self,
        lines: Sequence[tuple[str, str, str]],
        states: Sequence[str],
        time: Time | None = None,
        positions: Sequence[str] = (),
    ) -> None:
        self._states, self._time, self._positions = states, time, positions
        self._lines: dict[str, tuple[str, str]] = {}
        for place, name, text in lines:
            if name in self._lines:
                raise ModelError(f"{place}: {name!r} has a default already, or a definition")
            if name == "degree":
                raise ModelError(f"{place}: degree is the number of a site's neighbours, and cannot be given a value")
            if time and name == time.name:
                raise ModelError(f"{place}: {name} is the time, and cannot be given a value")
            if name in positions:
                raise ModelError(f"{place}: {name} is a position, and cannot be given a value")
            self._lines[name] = place, text
        self._formulas: dict[str, Formula] = {}
        self._open: list[str] = []

    def read(self, text: str) -> Formula:
        """A formula, with each definition in it replaced by what it stands for."""
        return parse_rate(text, self._states, self._meaning)

    def is_used(self, name: str) -> bool:
        """Whether a formula that was read holds this name."""
        return name in self._formulas

    def formulas(self) -> dict[str, sympy.Expr]:
        """The definitions that were read, each after those that it holds."""
        return {name: formula.value for name, formula in self._formulas.items() if not formula.value.is_number}

    def default(self, name: str) -> sympy.Expr | None:
        """The number that a line gives to this name; None if it gives a definition."""
        return None if self._meaning(name) else self._formulas[name].value

    def _meaning(self, name: str) -> Formula | None:
        if self._time and name == self._time.name:
            return Formula(self._time, [], 1)
        if name in self._positions:
            return Formula(Local(None, 0, POSITION + name).symbol(spell_first=True), [], 1)
        if name not in self._lines:
            return None
        if name not in self._formulas:
            place, text = self._lines[name]
            if name in self._open:
                through = ", ".join(self._open[self._open.index(name) + 1 :])
                raise PlacedError(
                    f"{place}: the definition of {name!r} refers to itself{through and f', by {through}'}"
                )
            if len(self._open) == MAX_DEPTH:
                raise PlacedError(f"{place}: definitions are nested deeper than the limit of {MAX_DEPTH} levels")
            self._open.append(name)
            try:
                self._formulas[name] = self.read(text)
            except PlacedError:
                raise
            except ModelError as cause:
                raise PlacedError(f"{place}: in the formula of {quote(name)}: {cause}") from None
            self._open.pop()
        return None if self._formulas[name].value.is_number else self._formulas[name]
