"""The statements of a module's functions. `module.py.jinja` gives them their signatures and docstrings."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter

import sympy

from closuregen.codegen.infix import in_paragraphs
from closuregen.codegen.numpy.expressions import CodePrinter
from closuregen.codegen.numpy.layout import listing, literal, unpacking
from closuregen.codegen.numpy.tables import DEFERRED
from closuregen.codegen.program.differentiation import Jvp
from closuregen.codegen.program.operations import Zeros, named
from closuregen.codegen.program.program import RHO, STATE, Expressions, Jacobian, Program, intermediates
from closuregen.hierarchies.problem import Bound
from closuregen.hierarchies.symbolic.quantities import Quantity, abbreviations, atoms_behind, symbols_in


class Functions(ABC):
    """What is printed alike for scalars and for arrays. Each method gives the lines of the function of its name."""

    def __init__(self, program: Program, printer: CodePrinter) -> None:
        self.program, self.printer = program, printer
        self.members = list(map(printer.name, program.parameters))
        own = {symbol.name: symbol for symbol in program.parameters}
        #: The shape of each argument that is a parameter, by its identifier.
        self._shapes = {printer.name(own.get(k, sympy.Symbol(k))): at.shape for k, at in program.arguments.items()}
        self.parameters = list(self._shapes)
        self.state = "_nonnegative(y)" if program.is_guarded else "y"

    def call(self, head: str, *first: str, indent: int = 4, tail: str = "") -> str:
        """A call, or a `def` line, with the parameters after `first`."""
        return listing(head, [*first, *self.parameters], indent, tail=tail)

    def families(self) -> list[str]:
        """The statements that make an array of each family's argument."""
        return [f"{name} = _family_array({name}, {shape})" for name, shape in self._shapes.items() if shape]

    def batched(self) -> list[str]:
        """Those, and the one that gives y a batch axis if a parameter has one."""
        firsts = [name + f"[{', '.join('0' * len(shape))}]" * bool(shape) for name, shape in self._shapes.items()]
        return [*self.families(), listing("y = _batched", ["y", *firsts], 4)]

    def in_columns(self, head: str, *first: str, tail: str = "") -> str:
        """A `call` in which each family has a batch axis, so that it is not taken for a batch itself."""
        own = [
            f"{name}.reshape({str(shape)[1:].rstrip(',)')}, -1)" if shape else name
            for name, shape in self._shapes.items()
        ]
        return listing(head, [*first, *own], 4, tail=tail)

    def definitions(self, expressions: Sequence[sympy.Expr]) -> list[str]:
        """Assignments of the intermediates that expressions need."""
        return self._assigned(abbreviations(expressions))

    def _assigned(self, symbols: Sequence[Quantity]) -> list[str]:
        return [self.printer.assignment(self.printer.name(symbol), symbol.definition) for symbol in symbols]

    def dictionary(self, entries: Mapping[str, sympy.Expr], tail: str = "") -> list[str]:
        rows = (self.printer.statement(f"    {literal(key)}: ", e, 8, f"{tail},") for key, e in entries.items())
        return [*self.definitions(list(entries.values())), "return {", *rows, "}"]

    def forcing(self) -> list[str]:
        names = list(map(self.printer.name, self.program.forcing))
        return [*self.families(), *self.definitions(self.program.forcing), listing("return ", names, 4, "[]")]

    def rates(self, bounds: Sequence[Bound]) -> list[str]:
        """Each rate after the words that name it."""
        rows = (self.printer.statement(f"    ({literal(bound.what)}, ", bound.value, 8, "),") for bound in bounds)
        return [*self.definitions([bound.value for bound in bounds]), "return [", *rows, "]"]

    def rates_at_state(self) -> list[str]:
        return [self._state(self.state), *self.rates(self.program.rates_at_state)]

    @abstractmethod
    def _state(self, source: str) -> str:
        """The statement that gives the inputs their values."""


class ScalarFunctions(Functions):
    """Each variable has a name, and each equation a statement."""

    def rhs(self) -> list[str]:
        return self._rows("dy", "y.shape", self.program.rhs, [self._state(self.state)])

    def jacobian(self) -> list[str]:
        return self._gradients(self.program.jvp, "len(y)", " * (y >= 0)" if self.program.is_guarded else "")

    def parameter_jacobian(self) -> list[str]:
        assert self.program.parameter_jvp
        return self._gradients(self.program.parameter_jvp, str(len(self.members)))

    def initial_state(self) -> list[str]:
        shape = f"({self.program.size}, *{self.printer.NUMPY}.shape({self.printer.name(self.program.shares[0])}))"
        return self._rows("y", shape, self.program.initial, [self._shares()])

    def densities(self) -> list[str]:
        by_state = dict(zip(self.program.states, self.program.densities, strict=True))
        return [self._state(f"{self.printer.NUMPY}.asarray(y)"), *self.dictionary(by_state)]

    def fluxes(self) -> list[str]:
        values, unpack = self.program.fluxes, [self._state(self.state)]
        return self._rows("flux", f"({len(values)}, *y.shape[1:])", values, unpack, comments=[""] * len(values))

    def by_name(self, values: Mapping[str, sympy.Expr], stem: str) -> list[str]:
        """A function that gives a dict. On arrays, the entries get names that begin with `stem`."""
        return [self._state("y"), *self.dictionary(values)]

    def totals(self) -> list[str]:
        return [self._shares(), *self.dictionary({total.name: value for total, value in self.program.totals.items()})]

    def _state(self, source: str) -> str:
        return self._unpack(self.program.inputs, source)

    def _gradients(self, jvp: Jvp, count: str, mask: str = "") -> list[str]:
        unpack = [self._state(self.state), self._unpack(jvp[0], f"_basis({count}, y){mask}")]
        return self._rows("jac", f"(len(y), {count}, *y.shape[1:])", jvp[1], unpack)

    def _shares(self) -> str:
        return self._unpack(self.program.shares, "_all_densities(STATES, BACKGROUND, densities)")

    def _unpack(self, symbols: Sequence[Quantity], source: str) -> str:
        return unpacking(list(map(self.printer.name, symbols)), source)

    def _rows(
        self, array: str, shape: str, values: Sequence[sympy.Expr], unpack: list[str], comments: Sequence[str] = ()
    ) -> list[str]:
        names, terms = comments or map(self.printer.name, self.program.inputs), self.definitions(values)
        rows = [
            self.printer.assignment(f"{array}[{at}]", value, comment=name)
            for at, (name, value) in enumerate(zip(names, values, strict=True))
        ]
        return in_paragraphs(unpack, terms, [f"{array} = np.empty({shape})", *rows, f"return {array}"])


class ArrayFunctions(Functions):
    """Each array has a row for each value of its indices, and a column for each member of a batch."""

    def rhs(self) -> list[str]:
        return self._by_loops_or_tables(attrgetter("rhs"), ".reshape(y.shape)")

    def fluxes(self) -> list[str]:
        return self._by_loops_or_tables(attrgetter("fluxes"), ".reshape(-1, *y.shape[1:])")

    def by_name(self, values: Mapping[str, sympy.Expr], stem: str) -> list[str]:
        entries = {key: named(f"{stem}_{at}", value) for at, (key, value) in enumerate(values.items(), start=1)}
        return [self._state("y"), *self.dictionary(entries, ".reshape(y.shape[1:])")]

    def crowding(self) -> list[str]:
        return [self._state(self.state), *self._returned(self.program.crowding[0], ".reshape(y.shape[1:])")]

    def exit_rates(self) -> list[str]:
        return self._by_loops_or_tables(attrgetter("exit_rates"), ".reshape(y.shape)")

    def jvp(self) -> list[str]:
        (product,) = self.program.jvp[1]
        is_linear = STATE not in atoms_behind([product])
        return self._returned(product) if is_linear else [self._state(self.state), *self._returned(product)]

    def local_jacobian(self) -> list[str]:
        assert self.program.local_jvp
        (direction,), (product,) = self.program.local_jvp
        identity = f'{self.printer.name(direction)} = sparse.eye_array(len(y), format="csr")'
        return [
            *self.families(),
            "y = np.asarray(y, dtype=float)",
            self._state(self.state),
            identity,
            *self._returned(product),
        ]

    def jacobian(self) -> list[str]:
        slopes = "1.0 * (y >= 0)" if self.program.is_guarded else "np.ones(len(y))"
        match self.program.jacobian:
            case Jacobian.DENSE:
                found = self.in_columns("jac = _jvp(t, *_in_every_direction", "y", tail=")")
                mask = " * (y >= 0)" if self.program.is_guarded else ""
                return [found, f"return jac.reshape(len(y), *y.shape){mask}"]
            case Jacobian.BANDED:
                directions, matrix = "_colouring(len(y), BANDWIDTH)", "_band_matrix"
            case Jacobian.FILLED:
                directions, matrix = f"np.diag({slopes})", "sparse.csc_array"
            case _:
                directions, matrix = f'sparse.diags_array({slopes}, format="csr")', "sparse.csc_array"
        found = self.call(f"return {matrix}(_jvp", "t", "y", "dy", tail=")")
        return [*self.families(), "y = np.asarray(y, dtype=float)", f"dy = {directions}", found]

    def parameter_jacobian(self) -> list[str]:
        assert self.program.parameter_jvp
        directions, (product,) = self.program.parameter_jvp
        used = atoms_behind([product])
        names = [self.printer.name(STATE), *self.parameters]
        names += [self.printer.name(direction) if direction in used else "_" for direction in directions]
        shape = f".reshape(len(y), {len(directions)}, *y.shape[1:])"
        spread = self.in_columns("_columns = _by_each_parameter", str(len(directions)), self.state)
        return [spread, unpacking(names, "_columns"), *self._returned(product or Zeros(STATE), shape)]

    def initial_state(self) -> list[str]:
        return [*self._shares(), *self._returned(self.program.initial[0], ".reshape(-1, *densities.shape[1:])")]

    def initial_state_at_nodes(self) -> list[str]:
        rho = f"{self.printer.name(RHO)} = densities.reshape(len(STATES) * len(NODES), -1)"
        first = f"densities = {self.printer.NUMPY}.asarray(densities, dtype=float)"
        return [first, rho, *self._returned(self.program.initial_at_nodes[0], ".reshape(-1, *densities.shape[2:])")]

    def initial_profile(self) -> list[str]:
        rho = f"{self.printer.name(RHO)} = {self.printer.NUMPY}.asarray(densities, dtype=float).reshape(-1, 1)"
        return [rho, *self._returned(self.program.initial_profile[0], ".ravel()")]

    def profiles(self) -> list[str]:
        return [
            f"y = {self.printer.NUMPY}.asarray(y, dtype=float)",
            self._state("y"),
            self.printer.assignment("profiles", self.program.profiles[0]),
            "return dict(zip(STATES, profiles.reshape(len(STATES), *PERIOD, *y.shape[1:]), strict=True))",
        ]

    def densities(self) -> list[str]:
        (value,) = self.program.densities
        return [
            f"y = {self.printer.NUMPY}.asarray(y, dtype=float)",
            self._state("y"),
            *self._assigned(intermediates([value])),
            self.printer.assignment("densities", value),
            "return dict(zip(STATES, densities.reshape(len(STATES), *y.shape[1:]), strict=True))",
        ]

    def totals(self) -> list[str]:
        sums = {total.name: value for total, value in self.program.totals.items()}
        return [*self._shares(), *self.dictionary(sums, ".reshape(densities.shape[1:])[()]")]

    def _by_loops_or_tables(self, function: Callable[[Program], Expressions], tail: str) -> list[str]:
        lines = [self._state(self.state)]
        if loops := self.program.without_tables:
            body = self._returned(function(loops)[0], tail)
            lines += ["if _has_numba():", *(line and "    " + line.replace("\n", "\n    ") for line in body)]
        return [*lines, *self._returned(function(self.program)[0], tail)]

    def _deferred(self, value: sympy.Expr) -> list[str]:
        """The statement that fetches the deferred constants, if a value needs any."""
        return [
            unpacking(list(map(self.printer.name, table.constants)), f"{DEFERRED}()")
            for table in self.program.tables
            if table.is_deferred and atoms_behind([value]).intersection(table.constants)
        ]

    def _state(self, source: str) -> str:
        return f"{self.printer.name(STATE)} = {source}.reshape(len(y), -1)"

    def _shares(self) -> list[str]:
        rho = self.printer.name(RHO)
        return [
            "densities = _all_densities(STATES, BACKGROUND, densities)",
            f"{rho} = densities.reshape(len(STATES), -1)",
        ]

    def _returned(self, value: sympy.Expr, tail: str = "") -> list[str]:
        """The intermediates, then the arrays that only the result needs, in its order, and then the result."""
        needed = intermediates([value])
        inner = {inner for symbol in needed for inner in sympy.S(symbol.definition).atoms(Quantity)}
        outer = set(needed) - inner
        last = [symbol for symbol in symbols_in(value) if symbol in outer]
        first, second = self._assigned([symbol for symbol in needed if symbol in inner]), self._assigned(last)
        first = [*self._deferred(value), *first]
        is_bracketed = bool(tail) and not self.printer.is_operand(value)
        result = self.printer.statement(
            "return (" if is_bracketed else "return ", value, tail=")" * is_bracketed + tail
        )
        if is_bracketed and "\n" in result:  # several lines bring their own brackets
            result = self.printer.block("return ", value, tail=tail)
        return in_paragraphs(first, [*second, result]) if second else [*first, result]
