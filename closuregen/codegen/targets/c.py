"""C99. A scalar is a constant, and an array is filled in a loop."""

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

import sympy
from scipy import sparse

from closuregen.codegen.header import indented, paragraphs, section
from closuregen.codegen.infix import WIDTH, in_paragraphs
from closuregen.codegen.program.differentiation import jvp
from closuregen.codegen.program.operations import Constant, Gather, Join, Product, Rows, Shift, Total, Zeros
from closuregen.codegen.program.portable import Portable, with_named_arrays
from closuregen.codegen.program.program import intermediates
from closuregen.codegen.targets.export import Export, holds
from closuregen.codegen.targets.names import Names, identifier, words
from closuregen.codegen.targets.printer import TargetPrinter, listed, number, numbers
from closuregen.codegen.templates import render
from closuregen.equations.closed import TIME
from closuregen.hierarchies.symbolic.quantities import Quantity, atoms_behind

#: What the file itself defines or calls, besides the printer's functions.
_RESERVED = words("t y p dy i j jac densities totals direction work product shifted tangent pow malloc free")
#: A function with more numbers in its arrays keeps them on the heap.
_MAX_STACK = 4096


def objection(export: Export) -> str | None:
    return export.beyond_tables()


def source(export: Export) -> str:
    program, portable, prefix = export.portable.program, export.portable, identifier(export.name)
    directions, products = jvp(program.inputs, program.rhs, guards_powers=True)
    printer = _Printer(portable)
    state = [("y", program.inputs, program.is_guarded), ("p", program.parameters, False)]
    shares, totals = [("densities", program.shares, False)], tuple(program.totals)
    sums = [("totals", totals, False)] * bool(totals)
    bodies = {
        "rhs": printer.body(state, "dy", program.rhs, ["t"]),
        "jvp": printer.body([*state, ("direction", directions, False)], "dy", products, ["t"]),
        "initial": printer.body(shares, "y", program.initial),
        "densities": printer.body([("y", program.inputs, False), *sums], "densities", program.densities),
        "totals": printer.body(shares, "totals", tuple(program.totals.values())) if totals else [],
    }
    # Gathering from a single row needs no table, and compilers warn of one that is unused.
    read = {word for lines in bodies.values() for line in lines for word in re.findall(r"\w+", line)}
    uses = {each: use for each, use in portable.uses(export.functions).items() if printer.identifier(each) in read}
    parameters, densities = export.example.parameters, export.example.densities
    names = {"states": program.states, "parameters": export.system.parameters, "variables": export.system.variables}
    return render(
        "target.c.jinja",
        prefix=prefix,
        PREFIX=prefix.upper(),
        main=export.main,
        time_step=export.system.time_step and number(float(export.system.time_step)),
        header=list(map(_comment, export.header(section("Use", _use(export, prefix, parameters, densities))))),
        counts={kind: len(each) for kind, each in names.items()},
        lists=[
            listed(f"const char *const {prefix}_{kind}[] = {{", [*map(_text, each), "NULL"], "};")
            for kind, each in names.items()
        ],
        tables=[
            line
            for constant, use in uses.items()
            for line in _table(printer.identifier(constant), portable.constants[constant], use)
        ],
        holds=holds([*export.functions, *products], program.is_guarded),
        is_guarded=program.is_guarded,
        **bodies,
    )


def _use(export: Export, prefix: str, parameters: Mapping[str, float], densities: Mapping[str, float]) -> list[str]:
    size, count = f"{prefix.upper()}_VARIABLES", max(len(export.system.parameters), 1)
    values, shares = (", ".join(map(number, each.values())) or "0" for each in (parameters, densities))
    lines = [
        f"double p[{count}] = {{{values}}};  // {', '.join(parameters)}",
        f"double densities[] = {{{shares}}};  // {', '.join(densities)}",
        f"double y[{size}], dy[{size}];",
        f"{prefix}_initial_state(densities, y);",
    ]
    if export.program.totals:
        lines.append(f"{prefix}_totals(densities, p + {len(parameters)});")
    advice = (
        f"Compile this file with your own, and link with -lm. The arrays follow {prefix}_variables, "
        f"{prefix}_parameters and {prefix}_states. No function keeps anything between calls. For example:"
    )
    return [*paragraphs([advice]), "", *indented([*lines, f"{prefix}_{export.main}(0.0, y, p, dy);"])]


def _comment(line: str) -> str:
    """Text that neither ends a comment, nor opens one, nor holds a trigraph."""
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", line)


def _text(name: str) -> str:
    plain = set(b"[],_")
    return (
        '"'
        + "".join(chr(b) if b in plain or (b < 128 and chr(b).isalnum()) else f"\\{b:03o}" for b in name.encode())
        + '"'
    )


def _table(name: str, value: object, use: type | None) -> list[str]:
    def array(kind: str, name: str, values: object) -> str:
        return listed(f"static const {kind} {name}[] = {{", numbers(values) or ["0"], "};")  # type: ignore[arg-type]

    if use is not Product:
        return [array("int" if use else "double", name, value)]
    table = sparse.csr_array(value)
    parts = {"starts": ("int", table.indptr), "columns": ("int", table.indices), "values": ("double", table.data)}
    record = (
        f"static const struct matrix {name} = {{{table.shape[0]}, {', '.join(f'{name}_{part}' for part in parts)}}};"
    )
    return [*(array(kind, f"{name}_{part}", values) for part, (kind, values) in parts.items()), record]


class _Printer(TargetPrinter):
    """An array is printed as its entry in the row `i`."""

    FUNCTIONS: ClassVar = {"abs": "fabs", "minimum": "fmin", "maximum": "fmax"}

    def __init__(self, portable: Portable) -> None:
        super().__init__(Names([*_RESERVED, *self.function_names()]), portable.program.parameters, portable.constants)
        self._portable, self._length = portable, portable.length

    def name(self, symbol: sympy.Symbol) -> str:
        return self._entry(symbol, "i")

    def factor(self, factor: sympy.Expr) -> str:
        return self.decimal(factor) if factor.is_Integer else super().factor(factor)  # or C would divide whole numbers

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> str:
        return f"sqrt({self(base)})" if exponent == sympy.S.Half else f"pow({self(base)}, {self(exponent)})"

    def comparison(self, left: sympy.Expr, relation: str) -> str:
        return f"({self(left)} {relation} 0.0 ? 1.0 : 0.0)"

    def remark(self, comment: str) -> str:
        return f"  /* {comment} */"

    def call(self, call: sympy.Expr) -> str:
        match call:
            case Rows():
                return self._entry(
                    call.args[0], str(call.args[1]) if self._length(call) == 1 else f"i + {call.args[1]}"
                )
            case Shift():
                return f"({self.name(call.args[1])} < 0 ? 0.0 : {self._entry(call.args[0], self.name(call.args[1]))})"
            case Gather():
                return self._entry(call.args[0], self.name(call.args[1]))
            case Join():  # of one row, since a longer one is stored part by part
                return self.factor(call.args[0])
            case Zeros():
                return f"(0.0 * {self.name(call.args[0])})"
        return super().call(call)

    def body(
        self,
        given: Sequence[tuple[str, Sequence[sympy.Symbol], bool]],
        result: str,
        outputs: Sequence[sympy.Expr],
        others: Sequence[str] = (),
    ) -> list[str]:
        """A function's statements. `given` has each array that it takes, its symbols, and whether they are guarded."""
        self.begin_function()
        outputs = with_named_arrays(outputs, (Product, Total, Join))
        used = atoms_behind(outputs)
        self._arrays: list[int] = []
        inputs = [f"(void){name};" for name in others if TIME not in used]
        steps = []
        for array, symbols, is_guarded in given:
            inputs += [] if used.intersection(symbols) else [f"(void){array};"]
            scalars = []
            for at, symbol in enumerate(symbols):
                entry = f"{array}[{'i' if self._length(symbol) > 1 else at}]"
                entry = f"nonnegative({entry})" if is_guarded else entry
                if symbol in used and self._length(symbol) == 1:
                    scalars.append(f"{self.identifier(symbol)} = {entry}")
                elif symbol in used and is_guarded:
                    steps += [self._declared(symbol), f"{self._loop(symbol)} {self.name(symbol)} = {entry};"]
                elif symbol in used:
                    inputs.append(f"const double *{self.identifier(symbol)} = {array};")
            inputs += (
                [listed("const double ", scalars, ";", 4).replace(" \n", "\n").replace("\n    ;", ";")]
                if scalars
                else []
            )
        for symbol in intermediates(outputs):
            steps += self._defined(symbol)
        names = self._portable.program.inputs if result in ("dy", "y") and len(outputs) > 1 else ()
        results, start = [], 0
        for at, output in enumerate(outputs):
            results += self._stored(result, start, output, self.identifier(names[at]) if names else "")
            start += self._length(output)
        if size := sum(self._arrays):
            failure = f"for (int i = 0; i < {start}; i++) {result}[i] = NAN;"
            heap = [
                f"double *work = malloc({size} * sizeof *work);",
                "if (!work) {",
                f"    {failure}",
                "    return;",
                "}",
            ]
            inputs += heap if size > _MAX_STACK else [f"double work[{size}];"]
            results += ["free(work);"] * (size > _MAX_STACK)
        return in_paragraphs(inputs, steps, results)

    def _entry(self, array: sympy.Symbol, row: str) -> str:
        if self._length(array) > 1:
            return f"{self.identifier(array)}[{row}]"
        return self.identifier(array) + "[0]" * isinstance(array, Constant)

    def _pointer(self, array: sympy.Symbol) -> str:
        return "&" * (self._length(array) == 1 and not isinstance(array, Constant)) + self.identifier(array)

    def _loop(self, array: sympy.Expr) -> str:
        return f"for (int i = 0; i < {self._length(array)}; i++)"

    def _declared(self, array: Quantity) -> str:
        self._arrays.append(self._length(array))
        return f"double *{self.identifier(array)} = work + {sum(self._arrays[:-1])};"

    def _defined(self, symbol: Quantity) -> list[str]:
        name, value = self.identifier(symbol), symbol.definition
        if isinstance(value, Rows) and self._length(value) > 1:
            return [f"const double *{name} = {self.identifier(value.args[0])} + {value.args[1]};"]
        if self._length(value) > 1:
            return [self._declared(symbol), *self._stored(name, 0, value)]
        if isinstance(value, Total):
            return [f"double {name} = 0.0;", self._each(value.args[0], f"{name} += ")]
        if isinstance(value, Product):
            return [f"double {name};", *self._stored(f"&{name}", 0, value)]
        return [self.statement(f"const double {name} = ", value, tail=";")]

    def _stored(self, array: str, start: int, value: sympy.Expr, comment: str = "") -> list[str]:
        """Statements that put a value into an array, from a row on."""
        if isinstance(value, Join):
            starts = [start + sum(map(self._length, value.args[:at])) for at in range(len(value.args))]
            return [line for at, part in zip(starts, value.args, strict=True) for line in self._stored(array, at, part)]
        if isinstance(value, Product):
            matrix, operand = self.identifier(value.args[1]), self._pointer(value.args[0])
            return [f"product(&{matrix}, {operand}, {array}{f' + {start}' * (start > 0)});"]
        if isinstance(value, Total):
            return [f"{array}[{start}] = 0.0;", self._each(value.args[0], f"{array}[{start}] += ")]
        if self._length(value) == 1:
            return [self.statement(f"{array}[{start}] = ", value, tail=";", comment=comment)]
        return [self._each(value, f"{array}[i{f' + {start}' * (start > 0)}] = ")]

    def _each(self, value: sympy.Expr, head: str) -> str:
        line = f"{self._loop(value)} {head}{self(value)};"
        return line if len(line) + 4 <= WIDTH else f"{self._loop(value)}\n        {self.statement(head, value, 8, ';')}"
