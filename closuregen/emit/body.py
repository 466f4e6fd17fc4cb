"""What the printers of the different forms share."""

import functools
from dataclasses import dataclass, field
from typing import Any

import sympy

from closuregen.emit.code import CodePrinter, listing
from closuregen.equations.closed import Equations
from closuregen.groundwork.errors import ClosureError


@dataclass(frozen=True)
class Body:
    """The part of a module that depends on the system's form.

    Attributes
    ----------
    code
        Constants, and the functions `rhs` (or `step`), `jacobian`, `initial_state` and `densities`.
    legend
        Lines for the docstring on what the variables are.
    imports
        Whole import statements besides NumPy's.
    lists_variables
        Whether `code` defines `VARIABLES` itself, because a list would be too long to print.
    """

    code: str
    legend: list[str] = field(default_factory=list)
    imports: tuple[str, ...] = ()
    lists_variables: bool = False


@dataclass(frozen=True)
class Context:
    """A system on its way into a module. Templates take it as `m`.

    The module's frame provides `_ratio(top, bottom)`, `_batched(y, *parameters)` and `_all_densities(densities)`.

    Attributes
    ----------
    prefix
        Goes before the name of each public function and of `VARIABLES`, where a reduced module wraps them.
    """

    system: Equations
    printer: CodePrinter
    prefix: str = ""

    @property
    def parameters(self) -> list[str]:
        """The identifiers of the parameters."""
        totals = {total.name: total for total in self.system.totals}
        return [self.printer.name(totals.get(name) or sympy.Symbol(name)) for name in self.system.parameters]

    @property
    def main(self) -> str:
        """The name of the function that moves the state on."""
        return "rhs" if self.system.time_step is None else "step"

    def define(self, name: str, *first: str) -> str:
        """The `def` line of a public function that takes the parameters after `first`."""
        return listing(f"def {self.prefix}{name}", [*first, *self.parameters], tail=":")

    def define_private(self, name: str, *first: str) -> str:
        """The same for a function that keeps its name in a reduced module."""
        return listing(f"def {name}", [*first, *self.parameters], tail=":")

    def call(self, head: str, *first: str, tail: str = "") -> str:
        """A statement in a function that passes the parameters on after `first`."""
        return listing(head, [*first, *self.parameters], indent=4, tail=tail)


@functools.singledispatch
def body(form: Any, context: Context) -> Body:
    """Print a form. Each form's printer registers itself here."""
    raise ClosureError(f"no printer is registered for a system of the form {type(form).__name__}")
