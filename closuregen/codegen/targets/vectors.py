"""What R and MATLAB have in common: whole arrays in arithmetic, and rows that count from 1."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import sympy
from scipy import sparse

from closuregen.codegen.infix import in_paragraphs
from closuregen.codegen.program.operations import Gather, Join, Product, Rows, Shift, Total, Zeros
from closuregen.codegen.program.portable import Portable, with_named_arrays
from closuregen.codegen.program.program import intermediates
from closuregen.codegen.targets.export import holds
from closuregen.codegen.targets.names import Names
from closuregen.codegen.targets.printer import TargetPrinter
from closuregen.hierarchies.symbolic.quantities import atoms_behind


class VectorPrinter(TargetPrinter):
    """Prints the statements of functions, and their constants."""

    #: What assigns, what ends a statement, and what stands round an index.
    ASSIGN, END, BRACKETS = "=", "", "()"
    INDENT = 4

    def __init__(self, names: Names, portable: Portable) -> None:
        super().__init__(names, portable.program.parameters, portable.constants)
        self.portable = portable

    @abstractmethod
    def parameter(self, name: str) -> str:
        """The value of a parameter, from a function's argument."""

    @abstractmethod
    def column(self, head: str, values: np.ndarray) -> list[str]:
        """The statement that gives a constant its numbers."""

    @abstractmethod
    def matrix(self, head: str, table: sparse.coo_array) -> list[str]:
        """The same for a matrix."""

    @abstractmethod
    def zeros(self, count: int) -> str: ...

    def _tables(self, expressions: Sequence[sympy.Expr]) -> list[str]:
        """The constants that expressions need. A row that does not exist is 0."""
        lines = []
        for constant, use in self.portable.uses(expressions).items():
            head, value = f"{self.name(constant)} {self.ASSIGN} ", self.portable.constants[constant]
            if use is Product:
                lines += self.matrix(head, sparse.coo_array(sparse.csr_array(value)))
            else:
                lines += self.column(head, np.asarray(value, dtype=float) + bool(use))
        return lines

    def call(self, call: sympy.Expr) -> str:
        first, own = call.args[0], self.FUNCTIONS
        match call:
            case Rows():
                start, stop = call.args[1] + 1, call.args[2]
                return self._indexed(self(first), f"{start}:{stop}" if start < stop else str(stop))
            case Shift():
                return f"{own['shifted']}({self(first)}, {self(call.args[1])})"
            case Gather():
                return self._indexed(self(first), self(call.args[1]))
            case Product():
                return own["product"].format(self(call.args[1]), self(first))
            case Total():
                return f"sum({self(first)})"
            case Join():
                return f"{own['join']}({', '.join(map(self, call.args))})"
            case Zeros():
                return self.zeros(self.portable.length(first))
        return super().call(call)

    def body(
        self,
        array: str,
        symbols: Sequence[sympy.Symbol],
        result: str,
        outputs: Sequence[sympy.Expr],
        comments: Sequence[str] = (),
    ) -> list[str]:
        """The statements that put outputs into `result`, from the parameters and the symbols that `array` holds."""
        self.begin_function()
        outputs, program = with_named_arrays(outputs), self.portable.program
        used = atoms_behind(outputs)
        values = [(symbol, self.parameter(symbol.name)) for symbol in program.parameters if symbol in used]
        entries = [array] if program.is_on_arrays else [self._indexed(array, str(at + 1)) for at in range(len(symbols))]
        values += [(symbol, entry) for symbol, entry in zip(symbols, entries, strict=True) if symbol in used]
        inputs = [f"{self.name(symbol)} {self.ASSIGN} {value}{self.END}" for symbol, value in values]
        steps = [self._assigned(self.name(symbol), symbol.definition) for symbol in intermediates(outputs)]
        if len(outputs) == 1:
            results = [self._assigned(result, outputs[0])]
        else:
            results = [f"{result} {self.ASSIGN} {self.zeros(len(outputs))}{self.END}"]
            for at, output in enumerate(outputs):
                results.append(
                    self._assigned(self._indexed(result, str(at + 1)), output, comments[at] if comments else "")
                )
        return in_paragraphs(inputs, steps, results)

    def contents(self, expressions: Sequence[sympy.Expr]) -> dict[str, object]:
        """What both templates take: the helpers and the constants that expressions need, and each function's body."""
        program = self.portable.program
        variables = [] if program.is_on_arrays else [symbol.name for symbol in program.inputs]
        totals = tuple(program.totals.values())
        return {
            "is_guarded": program.is_guarded,
            "holds": holds(expressions, program.is_guarded),
            "tables": self._tables(expressions),
            "rhs": self.body("y", program.inputs, "dy", program.rhs, variables),
            "initial": self.body("shares", program.shares, "y", program.initial, variables),
            "densities": self.body("y", program.inputs, "shares", program.densities),
            "totals": self.body("shares", program.shares, "sums", totals) if totals else [],
        }

    def _assigned(self, name: str, value: sympy.Expr, comment: str = "") -> str:
        return self.statement(f"{name} {self.ASSIGN} ", value, self.INDENT, self.END, comment)

    def _indexed(self, array: str, index: str) -> str:
        return f"{array}{self.BRACKETS[0]}{index}{self.BRACKETS[1]}"
