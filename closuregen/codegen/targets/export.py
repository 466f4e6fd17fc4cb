"""A system on its way into a file, with what several targets need of it."""

import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy

from closuregen.codegen.header import header, paragraphs
from closuregen.codegen.infix import WIDTH
from closuregen.codegen.program.portable import Portable
from closuregen.codegen.program.program import Program
from closuregen.codegen.program.rows import row_by_row
from closuregen.codegen.targets.example import Example
from closuregen.equations.closed import Equations
from closuregen.equations.tables import Tables
from closuregen.groundwork.inputs import GRAPH_SYMBOLS, NamedNumbers
from closuregen.groundwork.loading import load_source
from closuregen.hierarchies.symbolic.quantities import Nonnegative, atoms_behind, rewritten
from closuregen.model.start import start_rule
from closuregen.runtime.loading import as_ode

#: The most numbers in the tables of a file, and in those of one that is written out row by row.
MAX_NUMBERS, MAX_WRITTEN_OUT = 5_000_000, 100_000


@dataclass(frozen=True)
class Export:
    """A system, the text of its NumPy module, the `name` of its file without the ending, and the user's values."""

    system: Equations
    program: Program
    python: Callable[[], str]
    name: str
    parameters: NamedNumbers | None = None
    initial: NamedNumbers | None = None

    @property
    def main(self) -> str:
        """What the function that moves the state is called."""
        return "rhs" if self.system.time_step is None else "step"

    @cached_property
    def portable(self) -> Portable:
        return Portable(self.program)

    @cached_property
    def functions(self) -> tuple[sympy.Expr, ...]:
        """All that a file of code computes."""
        program = self.portable.program
        return (*program.rhs, *program.initial, *program.densities, *program.totals.values())

    @cached_property
    def lines(self) -> Program:
        """The program with a scalar for each variable, and with its guard against negative ones in its equations."""
        program = row_by_row(self.portable, self.system.variables) if self.program.is_on_arrays else self.program
        if not program.is_guarded:
            return program
        return replace(program, rhs=rewritten(program.rhs, {symbol: Nonnegative(symbol) for symbol in program.inputs}))

    def beyond_python(self) -> str | None:
        """Why only NumPy can hold the system, if that is so."""
        if isinstance(self.system.form, Tables) and not self.system.form.has_tables:
            return "the cluster is too large for tables, and is computed by loops that Numba compiles"
        if self.program.calls_kernels() and self.system.is_by_node:
            return "the mean of a nonlinear rate is summed node by node in every step, and has no formula"
        if self.program.calls_kernels():
            return "the closure is found by iterative scaling in every step, and has no formula"
        return None

    def beyond_tables(self, limit: int = MAX_NUMBERS) -> str | None:
        """Why a file cannot list the system's tables, if it cannot."""
        if objection := self.beyond_python():
            return objection
        count = self.portable.count_numbers(self.functions)
        return f"its tables have {count:,} numbers, and the limit is {limit:,}" if count > limit else None

    @cached_property
    def defaults(self) -> dict[str, float]:
        """The model's own values."""
        own = {"pi": math.pi} | {name: float(value) for name, value in self.system.model.defaults.items()}
        return {name: own[name] for name in self.system.parameters if name in own}

    @cached_property
    def example(self) -> Example:
        """The run for the lines on how to use a file: with the user's values, or else any that will do."""
        stand_ins = {
            name: 4 if name == "k" else 0.1 for name in GRAPH_SYMBOLS if sympy.Symbol(name) in self.system.graph_symbols
        }
        ode, rule = as_ode(load_source(self.python())), start_rule(self.system.model)
        known = self.defaults | ode.used(self.parameters or {})
        values = ode.values({name: stand_ins.get(name, 0.5) for name in ode.parameters} | known)
        is_real = known.keys() >= values.keys()
        return Example(ode, values, rule.densities(self.initial or rule.default), is_real, self.main == "rhs")

    @property
    def background(self) -> tuple[str, ...]:
        """The states that take what a user's densities leave."""
        return start_rule(self.system.model).background

    @property
    def example_start(self) -> Mapping[str, float]:
        """The example's densities, without those that go without saying."""
        densities, background = self.example.densities, self.background
        said = {s: v for s, v in densities.items() if (len(background) > 1 if s in background else v)}
        return said or densities

    @property
    def on_pulses(self) -> list[str]:
        """Lines on rates that hold the time."""
        if not (phases := self.example.phases):
            return []
        advice = (
            f"The rates depend on the time. With the values here, and up to t = {phases[-1].end:g}, a solver sees "
            f"every pulse in them if its steps are at most {self.example.longest_step:.2g}. "
            "After a change that moves or narrows a pulse, derive the file again with --set."
        )
        return ["", *paragraphs([advice])]

    @cached_property
    def values(self) -> tuple[list[float], list[float]]:
        """The checked start and parameters, for a format that must hold them."""
        ode = self.example.ode
        y, p = ode.prepare(self.parameters, self.initial)
        if not self.initial:
            ode.start_rule.announce()
        return y.tolist(), p.tolist()

    def header(self, *more: Iterable[str]) -> list[str]:
        """The module's header and further lines, as printable text of bounded width."""
        flags: list[str] = []
        for flag, given in (("--set", self.parameters), ("--initial", self.initial)):
            flags += [flag, ",".join(f"{name}={value}" for name, value in given.items())] if given else []
        lines = [*header(self.system, self.program, flags), *(line for part in more for line in part)]
        lines += self.on_pulses
        printable = ("".join(c if c.isprintable() else f"<U+{ord(c):04X}>" for c in line) for line in lines)
        return [piece.rstrip() for line in printable for piece in _broken(line)]


def holds(expressions: Sequence[sympy.Expr], is_guarded: bool = False) -> set[str]:
    """The names of the functions in expressions and their intermediates, from which a template knows its helpers."""
    found = {call.func.__name__ for call in atoms_behind(expressions, sympy.Function)}
    found |= {"Nonnegative"} if is_guarded else set()
    found |= {"BoundedRatio"} if "BoundedRatioChange" in found else set()
    return found | {"Ratio"} if "BoundedRatio" in found else found


def _broken(line: str) -> list[str]:
    return [line] if len(line) <= 2 * WIDTH else textwrap.wrap(line, WIDTH - 8, subsequent_indent=" " * 8)
