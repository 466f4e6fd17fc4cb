"""The record that every target prints."""

import importlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef

from closuregen.codegen.program.differentiation import STEPS, Jvp, jvp
from closuregen.codegen.program.kernel_sources import definitions
from closuregen.codegen.program.operations import Change, Constant, Gather, Join, Rows, Zeros, named
from closuregen.equations.closed import TIME, Equations
from closuregen.groundwork.members import Axes, member_rows
from closuregen.hierarchies.problem import Bound
from closuregen.hierarchies.symbolic.quantities import Quantity, abbreviations, atoms_behind, flux_symbol
from closuregen.runs.observables import by_kind_and_state

#: The inputs of a program on arrays: the whole state vector, and the initial density of each state.
STATE, RHO = Quantity("state", "array"), Quantity("rho", "array")
STATES, NODES = Constant("STATES"), Constant("NODES")

#: A sum over all the variables fills a sparse Jacobian in, and every intermediate on the way to it.
MAX_FILLED = 1_000
#: A program has no Jacobian if that would have more entries than this.
MAX_JACOBIAN_ENTRIES = 10_000_000

Expressions = tuple[sympy.Expr, ...]


class Jacobian(Enum):
    """How the Jacobian is best found from the Jacobian-vector product. All but the first give a sparse matrix."""

    DENSE = auto()
    #: Sums over all indices fill it in, so the directions are dense.
    FILLED = auto()
    #: The directions are a sparse matrix.
    SPARSE = auto()
    #: A few directions serve for all columns.
    BANDED = auto()


@dataclass(frozen=True)
class Built:
    """What the kernel of this name returns for these constants and literals."""

    kernel: str
    arguments: tuple[object, ...]


class Packed(str):
    """Base64 text, which may be broken into lines anywhere."""


@dataclass(frozen=True)
class ConstantTable:
    """The value of a constant, or of several that are built together: nested literals, or a `Built`."""

    constants: tuple[Constant, ...]
    value: object
    comment: str = ""
    #: Whether a module builds it only for the functions that need it.
    is_deferred: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Program:
    """How a system is computed. Each function is a tuple of expressions, whose intermediates hold their definitions.

    A program on scalars has an input and an expression for each variable. A program on arrays has one input, `STATE`,
    and one expression for each function.

    Attributes
    ----------
    states, size, parameters
        The names of the states, the number of variables, and the parameters in the order of a module's arguments.
    axes
        Those of the families among the parameters.
    bounds
        What the parameters must satisfy.
    inputs, rhs
        The state, and its time derivative or its next value. That may hold `TIME` too.
    is_guarded
        Whether `rhs` reads a negative input as 0.
    is_finite_population
        Whether it is a master equation over counts, which starts from a single count.
    shares, initial
        The initial densities, and the state in which sites are independent and have them.
    initial_at_nodes
        In a system with equations for each node, the same where `RHO` has a row for each state of each node.
    has_factors
        Whether it scales unions of copies, and so can give their factors.
    initial_profile, profiles
        On a lattice with a period, the same for each of its sites; and the reverse, from the inputs.
    densities, implied
        From the inputs: the density of each state, and by name the probabilities that can turn negative.
    fluxes
        Each reaction's events for each site and unit of time, from the same inputs as `rhs`; or nothing.
    kinds
        If the model names a kind of site, each density among the sites of each kind, under a name such as `H on top`.
    edges
        On a network that changes, the edges of each kind for each node, from the inputs and the parameters.
    crowding
        Where its degrees are cut off, how much that matters, from the inputs.
    totals
        The conserved sums, which are the last parameters, from the shares.
    tables
        The constants, each after those that it needs.
    names
        How the variables' names are built, if there are too many to list.
    legend
        Lines on what the variables are.
    jacobian, bandwidth
        How the Jacobian is found, if it can be, and how many diagonals a banded one has on either side.
    has_local_jacobian
        Whether a module offers the sparse part of a Jacobian that sums fill in.
    exit_rates
        If they are known, the rate at which each variable's probability leaves it: roughly the Jacobian's diagonal.
    without_tables
        In a large cluster, the same program with compiled loops. A module prefers its `rhs`, `fluxes` and
        `exit_rates`, where Numba is installed.
    forcing
        The functions of the time alone that `rhs` holds.
    rates_in_time, rates_at_state
        The bounds that hold the time but no input, and those that hold inputs.
    """

    states: tuple[str, ...]
    size: int
    parameters: tuple[sympy.Symbol, ...]
    axes: Mapping[str, Axes] = field(default_factory=dict)
    bounds: tuple[Bound, ...]
    inputs: tuple[Quantity, ...] = (STATE,)
    rhs: Expressions
    is_guarded: bool = True
    is_finite_population: bool = False
    shares: tuple[Quantity, ...] = (RHO,)
    initial: Expressions
    initial_at_nodes: Expressions = ()
    initial_profile: Expressions = ()
    profiles: Expressions = ()
    has_factors: bool = False
    densities: Expressions
    implied: Mapping[str, sympy.Expr] = field(default_factory=dict)
    fluxes: Expressions = ()
    kinds: Mapping[str, sympy.Expr] = field(default_factory=dict)
    edges: Mapping[str, sympy.Expr] = field(default_factory=dict)
    crowding: Expressions = ()
    totals: Mapping[Quantity, sympy.Expr] = field(default_factory=dict)
    tables: tuple[ConstantTable, ...] = ()
    names: Built | None = None
    legend: tuple[str, ...]
    jacobian: Jacobian | None = Jacobian.DENSE
    bandwidth: int = 0
    has_local_jacobian: bool = False
    exit_rates: Expressions = ()
    without_tables: "Program | None" = None
    forcing: Expressions = ()
    rates_in_time: tuple[Bound, ...] = ()
    rates_at_state: tuple[Bound, ...] = ()

    @property
    def is_on_arrays(self) -> bool:
        return self.inputs == (STATE,)

    @cached_property
    def arguments(self) -> dict[str, NDArray[np.intp]]:
        """The parameters as a module's functions take them, with each family as one; and their places in `p`."""
        return member_rows([symbol.name for symbol in self.parameters], self.axes)

    @property
    def filled_jacobian(self) -> Jacobian | None:
        """How to find the Jacobian once every variable acts on every other. A large system then has none."""
        if self.jacobian is Jacobian.SPARSE:
            return Jacobian.FILLED if self.size <= MAX_FILLED else None
        if self.jacobian is Jacobian.BANDED:
            return Jacobian.FILLED if self.size**2 <= MAX_JACOBIAN_ENTRIES else None
        return self.jacobian

    @cached_property
    def jvp(self) -> Jvp:
        """A direction for each input, and the derivative of `rhs` along them."""
        return jvp(self.inputs, self.rhs)

    @cached_property
    def local_jvp(self) -> Jvp | None:
        """If it is wanted, the same with every sum over all rows held fixed."""
        return jvp(self.inputs, self.rhs, holds_totals=True) if self.has_local_jacobian else None

    @cached_property
    def parameter_jvp(self) -> Jvp | None:
        """The same for the parameters, unless there are none or a kernel takes one."""
        calls = list(atoms_behind(self.rhs, AppliedUndef))
        if not self.parameters or atoms_behind(calls).intersection(self.parameters):
            return None
        return jvp(self.parameters, self.rhs, guards_powers=True)

    @cached_property
    def switches_with(self) -> frozenset[sympy.Symbol]:
        """The parameters and inputs that move the times at which `rhs` jumps."""
        held = [atoms_behind([step]) for step in atoms_behind(self.rhs, *STEPS)]
        moving = set().union(*(each for each in held if not each.isdisjoint((TIME, *self.inputs))))
        return frozenset(moving & {*self.parameters, *self.inputs})

    def calls_kernels(self) -> bool:
        """Whether `rhs` needs a kernel, which only a target in Python can call."""
        return bool(atoms_behind(self.rhs, AppliedUndef))

    def without_loops(self) -> "Program":
        """The same from its tables alone, which are built at once, and with no exit rates."""
        tables = tuple(replace(table, is_deferred=False) for table in self.tables)
        return replace(self, tables=tables, exit_rates=(), without_tables=None)

    @cached_property
    def values(self) -> Mapping[Constant, object]:
        """The value of each constant."""
        known: dict[Constant, object] = {STATES: self.states}

        def value(given: object) -> object:
            if isinstance(given, Built):
                module = importlib.import_module(definitions()[given.kernel].module)
                return getattr(module, given.kernel)(*map(value, given.arguments))
            if isinstance(given, list | tuple):
                return type(given)(map(value, given))
            if isinstance(given, sympy.Expr):
                return known[given] if isinstance(given, Constant) else float(given)
            return given

        for table in self.tables:
            found = value(table.value)
            several = found if len(table.constants) > 1 and isinstance(found, tuple) else (found,)
            known.update(zip(table.constants, several, strict=True))
        return known


def intermediates(expressions: Sequence[sympy.Expr]) -> list[Quantity]:
    """The intermediates that expressions need, in an order in which they can be computed and read."""
    return sorted(abbreviations(expressions), key=_place_in_input)


def _place_in_input(symbol: Quantity) -> tuple[bool, bool, int]:
    """Puts the runs of an input's rows first, in their order. A stable sort leaves the rest as it is."""
    rows = symbol.definition.args[0] if isinstance(symbol.definition, Gather) else symbol.definition
    if isinstance(rows, Rows) and rows.args[0].is_Symbol and rows.args[0].definition is None:
        return False, isinstance(symbol, Change), int(rows.args[1])
    return True, False, 0


def joined_fluxes(fluxes: Sequence[sympy.Expr]) -> sympy.Expr:
    """An array with a row for each reaction."""
    none = Zeros(Rows(STATE, 0, 1))
    return Join(*(named(flux_symbol(at).name, none if flux == 0 else flux) for at, flux in enumerate(fluxes)))


def by_kind(system: Equations, densities: Iterable[Iterable[sympy.Expr]]) -> dict[str, sympy.Expr]:
    """The `kinds` of a program, from the densities of the states on each kind in turn."""
    own = (dict(zip(system.states, each, strict=True)) for each in densities)
    return by_kind_and_state(dict(zip(system.graph.reported_kinds, own, strict=True)))


def parameter_symbols(system: Equations) -> tuple[sympy.Symbol, ...]:
    """The parameters of a system that is not reduced."""
    return tuple(map(sympy.Symbol, system.parameters))


def legend(variables: Sequence[sympy.Expr]) -> tuple[str, ...]:
    """The name and the meaning of each variable, or family of them, in two columns."""
    labels = [variable.name if isinstance(variable, Quantity) else str(variable) for variable in variables]
    width = max(map(len, labels))
    return tuple(f"{label:{width}}  {each.meaning}".rstrip() for label, each in zip(labels, variables, strict=True))
