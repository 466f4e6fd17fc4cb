"""The early growth of an invader, as a table, as JSON and as LaTeX."""

import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import sympy

from closuregen.codegen import headings
from closuregen.codegen.latex.document import DOCUMENT_WIDTH, Section, Typesetter, document
from closuregen.codegen.latex.maths import Row
from closuregen.codegen.latex.model_section import listed
from closuregen.codegen.latex.system_document import Typeset
from closuregen.derivation.system import System
from closuregen.groundwork.errors import InputError, printable
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.results import DATA_ENDINGS, Result, Table, ending_of
from closuregen.groundwork.seals import sealed
from closuregen.hierarchies.symbolic.tex import prose
from closuregen.studies.growth.formula import Formula, Term

ENDINGS = (*DATA_ENDINGS, ".tex")


@dataclass(frozen=True, eq=False)
class Growth(Result):
    """How fast a rare invader grows, and its basic reproduction number. `write` also takes a `.tex` file.

    Attributes
    ----------
    closure, parameters
        The closure's name, and the value of each parameter.
    invaders, resident
        The states that produce each other, and the densities of the population that they meet.
    rate
        The invader's density changes as exp(rate × t). It is negative below the threshold.
    r0
        The spectral radius of the next-generation matrix.
    reason
        Why `rate` or `r0` is None.
    """

    closure: str
    parameters: Mapping[str, float]
    invaders: tuple[str, ...]
    resident: Mapping[str, float]
    rate: float | None
    r0: float | None
    reason: str | None
    _formula: Formula | None = field(default=None, repr=False)
    _system: System | None = field(default=None, repr=False)
    _flags: Sequence[str] = field(default=(), repr=False)

    @property
    def doubling_time(self) -> float | None:
        """log 2 over the rate, if that is positive."""
        return math.log(2) / self.rate if self.rate and self.rate > 0 else None

    @property
    def formula(self) -> sympy.Expr | None:
        """R0 in SymPy, if a formula was found. Its symbols are the parameters and those of `where`."""
        return self._formula.expression if self._formula else None

    @property
    def where(self) -> dict[str, float]:
        """The values of the formula's other symbols: moments of the degree, and probabilities among the residents."""
        return {symbol.name: term.value for symbol, term in self._terms.items()}

    @property
    def latex(self) -> str | None:
        """The formula, for maths mode."""
        return self._typesetter().printer.inline(self.formula) if self._formula else None

    def to_dict(self) -> dict[str, Any]:
        more = {"doubling_time": self.doubling_time, "formula": self._text}
        return super().to_dict() | more | {"where": self.where, "latex": self.latex}

    def table(self) -> Table:
        return GrowthTable([self]).table()

    def content(self, path: FilePath) -> str | bytes:
        return GrowthTable([self]).tex() if ending_of(path, ENDINGS) == ".tex" else super().content(path)

    def _sections(self) -> Sequence[Table | str]:
        return GrowthTable([self])._sections()

    @property
    def _text(self) -> str | None:
        return str(self.formula) if self._formula else None

    @property
    def _terms(self) -> Mapping[sympy.Symbol, Term]:
        return self._formula.terms if self._formula else {}

    def _derived(self) -> System:
        if self._system is None:
            raise InputError("LaTeX needs a system from closuregen.derive, and this is a module")
        return self._system

    def _typesetter(self) -> Typesetter:
        system = self._derived()
        setter = Typesetter(Typeset(system).notation, map(str, system.graph_symbols), DOCUMENT_WIDTH)
        setter.symbols.names.update({symbol.name: term.tex for symbol, term in self._terms.items()})
        return setter

    def _section(self) -> Section:
        setter = self._typesetter()

        def stated(values: Mapping[str, float | None]) -> str:
            known = {name: sympy.Float(value) for name, value in values.items() if value is not None}
            return listed(f"{name} = {setter.printer.inline(value)}" for name, value in known.items())

        blocks = setter.display([Row("R_0", self.formula)]) if self._formula else []
        for scope in dict.fromkeys(term.scope for term in self._terms.values()):
            alike = {term.tex: term.value for term in self._terms.values() if term.scope == scope}
            blocks.append(f"{scope}, {stated(alike)}.")
        if self.rate is not None:
            setting = stated({setter.symbols.names[name]: value for name, value in self.parameters.items()})
            found = stated({r"\text{the growth rate}": self.rate, "R_0": self.r0})
            blocks.append(f"{f'At {setting}' if setting else 'Here'}, {found}.")
        return Section(prose(f"Closure {self.closure}"), [*blocks, prose(f"{self._remark()}.") if self.reason else ""])

    def _remark(self) -> str:
        return f"{self.closure} gives no {'numbers' if self.rate is None else 'R0'}: {self.reason}"


@dataclass(frozen=True)
class GrowthTable(Result):
    """The growth under several closures, as the command line reports it."""

    found: Sequence[Growth]

    def to_dict(self) -> dict[str, Any]:
        records = {each.closure: each.to_dict() for each in self.found}
        return records[self.found[-1].closure] | {"closures": records}

    def table(self) -> Table:
        rows = [(g.closure, g.rate, g.doubling_time, g.r0, g._text) for g in self.found]
        return Table(("closure", "rate", "doubling time", "r0", "formula"), rows)

    def files(self, path: Path) -> dict[Path, str | bytes]:
        """The LaTeX, under this path."""
        return {path: self.tex()}

    def tex(self) -> str:
        """A document with the model, and a section for each closure."""
        first, system = next(each for each in self.found if each.invaders), self.found[0]._derived()
        flags = [word for each in self.found[1:] for word in ("--closure", each.closure)]
        command = f"{headings.command(system, flags).replace(' derive ', ' growth ', 1)} {shlex.join(first._flags)}"
        title = f"Early growth: {system.model.name} on {system.graph.description}"
        summary = f"The invader is {', '.join(first.invaders)}."
        summary += f" Under {first.closure}, the residents are {_assigned(first.resident)}." if first.resident else ""
        sections = [first._typesetter().model_section(system.graph), *(each._section() for each in self.found)]
        return sealed(document(title, summary, command.strip(), sections, False, system.assumptions))

    def _sections(self) -> Sequence[Table | str]:
        lines = [f"where {_assigned(each.where)}" for each in self.found if each.where]
        for each in (each for each in self.found if max(each.resident.values(), default=1) < 1):
            lines.append(f"under {each.closure}, the residents are {_assigned(each.resident)}")
        lines += [each._remark() for each in self.found if each.reason]
        return [self.table(), *(["\n".join(map(printable, dict.fromkeys(lines)))] if lines else [])]


def _assigned(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in values.items() if value)
