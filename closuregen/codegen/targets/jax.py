"""The NumPy module's interface in JAX, which differentiates it itself. NumPy still builds the tables."""

from collections.abc import Sequence

import numpy as np
import sympy

from closuregen.codegen.header import indented, section
from closuregen.codegen.infix import in_paragraphs
from closuregen.codegen.numpy.expressions import CodePrinter
from closuregen.codegen.numpy.functions import ArrayFunctions, ScalarFunctions
from closuregen.codegen.numpy.module import assembled, requirements, shared_symbols
from closuregen.codegen.program.operations import Product
from closuregen.codegen.targets.export import Export
from closuregen.codegen.targets.printer import number
from closuregen.codegen.templates import render
from closuregen.equations.tables import Tables


def objection(export: Export) -> str | None:
    return export.beyond_python()


def source(export: Export) -> str:
    system, program = export.system, export.program
    if isinstance(system.form, Tables):  # its loops and exit rates are kernels, which JAX cannot trace
        program = program.without_loops()
    shared = shared_symbols(program)
    printer, plain = _Printer(shared, axes=program.axes), CodePrinter(shared, axes=program.axes)
    rows = (f"_p[np.array({at.tolist()})]" if at.ndim else f"_p[{at}]" for at in program.arguments.values())
    in_numpy = ScalarFunctions(program, plain)
    code = render(
        "jax_functions.py.jinja",
        f=(ArrayFunctions if program.is_on_arrays else _ScalarFunctions)(program, printer),
        in_numpy=in_numpy,
        program=program,
        main=export.main,
        regrouped=", ".join(rows) if program.axes else "*_p",
        totals=list(map(printer.name, program.totals)),
        bounds=requirements(in_numpy),
    )
    values = export.example.parameters
    start = export.example_start
    p = np.array(list(values.values()))
    own = [p[at] for name, at in program.arguments.items() if name in values or at.ndim]
    arguments = "".join(
        f", jax.numpy.array({each.tolist()})" if each.ndim else f", {number(float(each))}" for each in own
    )
    arguments += ", *m.totals(start).values()" * bool(program.totals)
    use = [
        "The functions that take a state or densities run under jit, vmap and grad, and so in solvers such as Diffrax.",
        "Importing the file turns on JAX's 64-bit numbers, which small probabilities need.",
        "",
        *indented(
            [
                f"import jax, {export.name} as m",
                f"start = {start!r}",
                f"jax.jit(m.{export.main})(0.0, m.initial_state(start){arguments})",
            ]
        ),
        *export.on_pulses,
    ]
    return assembled(system, program, code, plain, flags=["--target", "jax"], more=section("Use", use), is_traced=True)


class _Printer(CodePrinter):
    NUMPY = "jnp"

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> str:
        return super().power(base, exponent) if exponent.is_Integer else f"_power({self(base)}, {self(exponent)})"

    def factor(self, factor: sympy.Expr) -> str:
        return self.call(factor) if isinstance(factor, Product) else super().factor(factor)

    def call(self, call: sympy.Expr) -> str:
        return (
            f"_product({self(call.args[1])}, {self(call.args[0])})" if isinstance(call, Product) else super().call(call)
        )


class _ScalarFunctions(ScalarFunctions):
    """An array cannot be changed, so the rows are listed and then stacked."""

    def _rows(
        self, array: str, shape: str, values: Sequence[sympy.Expr], unpack: list[str], comments: Sequence[str] = ()
    ) -> list[str]:
        names = comments or map(self.printer.name, self.program.inputs)
        rows = [self.printer.statement("    ", value, 8, ",", name) for name, value in zip(names, values, strict=True)]
        return in_paragraphs(unpack, self.definitions(values), [f"return _stacked({shape}, [", *rows, "])"])
