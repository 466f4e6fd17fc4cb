"""One of a program's functions in LLVM's language.

It is `void kernel(i64 count, double* given, double* result)`. Both arrays have a column for each of `count` members of
a batch. The rows of `given` are the time, the parameters, the state and, for `jvp`, a direction. The first line
of the text counts the operations for one member.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike

from closuregen.codegen.llvm.arithmetic import ZERO, Arithmetic, double
from closuregen.codegen.program.differentiation import jvp
from closuregen.codegen.program.lengths import Lengths
from closuregen.codegen.program.operations import Constant, Gather, Join, LinearMap, Product, Rows, Shift, Total, Zeros
from closuregen.codegen.program.program import Program
from closuregen.equations.closed import TIME
from closuregen.hierarchies.symbolic.quantities import Nonnegative, Quantity, abbreviations, atoms_behind

#: Larger systems spend their time in NumPy's own loops, and run as modules.
MAX_COMPILED = 300
#: The most numbers in its tables, which become text, and whose products lie on the stack.
_MOST_NUMBERS = 400_000


def llvm_source(program: Program, function: str) -> str | None:
    """The text of `rhs`, `jvp` or `densities`, or None if the program is better run as a module."""
    if not _is_compiled(program):
        return None
    directions, outputs = program.jvp if function == "jvp" else ((), getattr(program, function))
    writer = _Writer(program, directions)
    with writer.loop("0", "%count", 1) as writer.member:
        writer.read([TIME, *program.parameters])
        writer.read(program.inputs, is_guarded=program.is_guarded and function != "densities")
        writer.read(directions)
        writer.write(outputs)
    return writer.text()


def variational_source(program: Program, directions: int, with_fluxes: bool) -> str | None:
    """The text of the variational equations, or None likewise.

    After the parameters, `given` has each of the directions in them. The state is a block of the variables and then
    perhaps the integrals of the fluxes, and such a block of sensitivities for each direction. So is the result.
    """
    if not _is_compiled(program):
        return None
    outputs, count = program.rhs + program.fluxes * with_fluxes, len(program.parameters)
    symbols, changes = jvp((*program.parameters, *program.inputs), outputs, guards_powers=True)
    writer = _Writer(program, symbols[count:])
    width, first = sum(map(writer.length, outputs)), 1 + count * (1 + directions)
    with writer.loop("0", "%count", 1) as writer.member:
        writer.read([TIME, *program.parameters])
        writer.rows_read = first
        writer.read(program.inputs, is_guarded=program.is_guarded)
        writer.write(outputs)
        with writer.loop("1", str(1 + directions), directions) as block:
            writer.first_row, writer.rows_read = writer.emit(f"mul i64 {block}, {count}"), 1
            writer.read(symbols[:count])
            writer.first_row, writer.rows_read = writer.emit(f"mul i64 {block}, {width}"), first
            writer.read(symbols[count:])
            writer.write([change or Zeros(output) for change, output in zip(changes, outputs, strict=True)])
    return writer.text()


def _is_compiled(program: Program) -> bool:
    if program.size > MAX_COMPILED or program.calls_kernels():
        return False
    return (
        sum(getattr(program.values[each], "size", 0) for each in atoms_behind(program.rhs, Constant)) <= _MOST_NUMBERS
    )


class _Array(NamedTuple):
    pointer: str
    rows: int


class _Writer(Arithmetic):
    """A scalar, or an array of one row, is held in a register; a longer array is on the stack, and filled in a loop."""

    def __init__(self, program: Program, directions: Sequence[sympy.Symbol]) -> None:
        super().__init__()
        self.constants, width = program.values, program.size // len(program.inputs)
        self.length = Lengths(self.constants, dict.fromkeys([*program.inputs, *directions], width))
        self.stack: list[str] = []
        self.scalars: dict[sympy.Expr, str] = {}
        self.arrays: dict[sympy.Expr, _Array] = {}
        self.globals: dict[tuple[str, bytes], str] = {}
        #: Rows of `given` and `result` count from `first_row`.
        self.member, self.first_row, self.rows_read = "0", "0", 0

    def text(self) -> str:
        head = "define void @kernel(i64 %count, double* noalias %given, double* noalias %result) {"
        work = f"; {self.operations:.0f} operations"
        return "\n".join([work, *self.declarations, head, *self.stack, *self.lines, "ret void", "}"])

    @contextmanager
    def loop(self, start: str, stop: str, repeats: float, *carried: str) -> Iterator[str]:
        """Repeat the instructions of the block for each index, which is about so often for one member."""
        at = f"loop{len(self.lines)}"
        self.lines += [f"br label %{at}", f"{at}:", f"br label %{at}.test", f"{at}.test:", *carried]
        index = self.emit(f"phi i64 [{start}, %{at}], [%{at}.next, %{at}.step]")
        goes_on = self.emit(f"icmp slt i64 {index}, {stop}")
        self.lines += [f"br i1 {goes_on}, label %{at}.body, label %{at}.end", f"{at}.body:"]
        outside = dict(self.scalars), self.repeats
        self.repeats *= repeats
        yield index
        self.scalars, self.repeats = outside
        self.lines += [f"br label %{at}.step", f"{at}.step:", f"%{at}.next = add i64 {index}, 1"]
        self.lines += [f"br label %{at}.test", f"{at}.end:"]

    def each(self, rows: int) -> AbstractContextManager[str]:
        return self.loop("0", str(rows), rows)

    def read(self, symbols: Sequence[sympy.Symbol], is_guarded: bool = False) -> None:
        """Take the next rows of `given`."""

        def entry(row: str) -> str:
            value = self._load("%given", self._in_batch(row, self.rows_read))
            return self.operate(Nonnegative(TIME), lambda _: value) if is_guarded else value

        for symbol in symbols:
            if (width := self.length(symbol)) == 1:
                self.scalars[symbol] = entry("0")
            else:
                array = self._allocate(symbol, width)
                with self.each(width) as row:
                    self._store(entry(row), array, row)
            self.rows_read += width

    def write(self, outputs: Sequence[sympy.Expr]) -> None:
        """Fill `result`, after computing the intermediates that are not yet known."""
        for symbol in abbreviations(outputs):
            if symbol not in self.scalars and symbol not in self.arrays:
                self.define(symbol, symbol.definition)
        start = 0
        for output in outputs:
            self._prepare(output)
            with self._each_row(output) as row:
                self._store(self._value(output, row), "%result", self._in_batch(row, start))
            start += self.length(output)

    def define(self, name: sympy.Expr, expression: sympy.Expr) -> None:
        """Compute an expression, and keep it under a name."""
        self._prepare(expression)
        if expression in self.arrays:
            self.arrays[name] = self.arrays[expression]
        elif self.length(expression) == 1 and name is not expression:
            self.scalars[name] = self._value(expression, "0")
        else:
            pointer = self._allocate(None, self.length(expression))
            with self._each_row(expression) as row:
                self._store(self._value(expression, row), pointer, row)
            self.arrays[name] = _Array(pointer, self.length(expression))

    def _prepare(self, expression: sympy.Expr) -> None:
        """Compute beforehand the parts that need a loop of their own."""
        if expression.is_Atom or expression in self.arrays or not expression.has(LinearMap):
            return
        for part in expression.args:
            self._prepare(part)
        if isinstance(expression, Join):
            pointer, start = self._allocate(None, self.length(expression)), 0
            for part in expression.args:
                with self._each_row(part) as row:
                    self._store(self._value(part, row), pointer, self.emit(f"add i64 {row}, {start}"))
                start += self.length(part)
            self.arrays[expression] = _Array(pointer, start)
        elif isinstance(expression, Total):
            self._multiply(expression, np.ones((1, self.length(expression.args[0]))))
        elif isinstance(expression, Product):
            self._multiply(expression, self.constants[expression.args[1]])

    def _multiply(self, product: LinearMap, matrix: object) -> None:
        from scipy import sparse

        (operand,), table = product.operands, sparse.csr_array(matrix)
        self.define(operand, operand)
        starts, columns = (self._global(part, "i64") for part in (table.indptr, table.indices))
        weights, result = self._global(table.data, "double"), self._allocate(product, table.shape[0])
        with self.each(table.shape[0]) as row:
            first, last = (self._load(starts, at, "i64") for at in (row, self.emit(f"add i64 {row}, 1")))
            at = f"%loop{len(self.lines)}"
            total = f"{at}.sum = phi double [{ZERO}, {at}], [{at}.more, {at}.step]"
            with self.loop(first, last, table.nnz / max(table.shape[0], 1), total) as entry:
                value = self._value(operand, self._load(columns, entry, "i64"))
                term = self.binary("fmul", self._load(weights, entry), value)
                self.lines.append(f"{at}.more = fadd double {at}.sum, {term}")
            self._store(f"{at}.sum", result, row)

    def _value(self, expression: sympy.Expr, row: str) -> str:
        """The register with one row of an expression."""
        if expression in self.scalars:
            return self.scalars[expression]
        if self.length(expression) > 1:
            return self._computed(expression, row)
        self.scalars[expression] = self._computed(expression, "0")
        return self.scalars[expression]

    def _computed(self, expression: sympy.Expr, row: str) -> str:
        if expression in self.arrays:
            return self._load(self.arrays[expression].pointer, row)
        parts = expression.args
        match expression:
            case Constant():
                return self._load(self._global(self.constants[expression], "double"), row)  # type: ignore[arg-type]
            case Zeros():
                return ZERO
            case Rows():
                return self._value(parts[0], self.emit(f"add i64 {row}, {parts[1]}"))
            case Gather():
                source = self._load(self._global(self.constants[parts[1]], "i64"), row, "i64")  # type: ignore[arg-type]
                if not isinstance(expression, Shift):
                    return self._value(parts[0], source)
                exists = self.emit(f"icmp sge i64 {source}, 0")
                value = self._value(parts[0], self.emit(f"select i1 {exists}, i64 {source}, i64 0"))
                return self.emit(f"select i1 {exists}, double {value}, double {ZERO}")
            case Quantity():
                raise AssertionError(f"{expression} has no value")
        if expression.is_Number or expression.is_NumberSymbol:
            return double(expression)
        return self.operate(expression, lambda part: self._value(part, row))

    @contextmanager
    def _each_row(self, expression: sympy.Expr) -> Iterator[str]:
        if self.length(expression) == 1:
            yield "0"
        else:
            with self.each(self.length(expression)) as row:
                yield row

    def _in_batch(self, row: str, offset: int) -> str:
        if self.first_row != "0":
            row = self.emit(f"add i64 {row}, {self.first_row}")
        start = self.emit(f"mul i64 {self.emit(f'add i64 {row}, {offset}')}, %count")
        return self.emit(f"add i64 {start}, {self.member}")

    def _allocate(self, name: sympy.Expr | None, rows: int) -> str:
        pointer = f"%array{len(self.stack)}"
        self.stack.append(f"{pointer} = alloca double, i64 {rows}")
        if name is not None:
            self.arrays[name] = _Array(pointer, rows)
        return pointer

    def _global(self, values: ArrayLike, kind: str) -> str:
        """A pointer to constant numbers."""
        flat = np.ravel(values).astype(float if kind == "double" else np.int64)
        if (key := (kind, flat.tobytes())) not in self.globals:
            name, shape = f"@table{len(self.globals)}", f"[{len(flat)} x {kind}]"
            entries = ", ".join(f"{kind} {double(x) if kind == 'double' else x}" for x in flat.tolist())
            self.declarations[f"{name} = private constant {shape} [{entries}]"] = None
            self.globals[key] = f"getelementptr ({shape}, {shape}* {name}, i64 0, i64 0)"
        return self.globals[key]

    def _load(self, pointer: str, index: str, kind: str = "double") -> str:
        return self.emit(f"load {kind}, {kind}* {self.emit(f'getelementptr {kind}, {kind}* {pointer}, i64 {index}')}")

    def _store(self, value: str, pointer: str, index: str) -> None:
        address = self.emit(f"getelementptr double, double* {pointer}, i64 {index}")
        self.lines.append(f"store double {value}, double* {address}")
