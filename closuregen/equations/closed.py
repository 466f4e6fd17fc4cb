"""The closed equations: the one record that passes from a closure to the printers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from operator import attrgetter
from typing import Self, TypeVar

import sympy

from closuregen.equations.custom_rules import CustomRules
from closuregen.equations.families import Families
from closuregen.equations.forms import Form, density_formulas
from closuregen.equations.general import General
from closuregen.equations.reduced import Reduction
from closuregen.graphs import Graph
from closuregen.groundwork.errors import ClosureError, LimitError
from closuregen.groundwork.lazy import mapped
from closuregen.hierarchies.patches.region import Region
from closuregen.hierarchies.problem import EXACT, Bound, Problem
from closuregen.hierarchies.symbolic.node_set import Nodes
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, written_out
from closuregen.model import Dependence, Model
from closuregen.model.symbols import Time, density

#: Up to this many equations are built together, in a list; more are built one at a time, when asked for.
LISTED = 200
#: The most equations whose closure rules are listed together.
MAX_RULES = 3000

TIME = Quantity("t")

Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Truncation:
    """The largest degree that a node can have, where the process itself knows none.

    Attributes
    ----------
    crowding
        The share of nodes that have that degree, plus the draws of a new neighbour, for each node, that would meet one.
    enlarged
        Derives the same system with a higher one; None if the user named the degree, or it would be too large.
    """

    degree: int
    crowding: sympy.Expr
    enlarged: "Callable[[], Equations] | None"


@dataclass(frozen=True, eq=False, repr=False)
class Equations:
    """A model on a graph under a closure: its exact equations, what was approximated, and the closed equations.

    A closure's `close` returns them, and `closuregen.derive` makes a `System` of them.

    Attributes
    ----------
    problem
        The model, the graph and the time step.
    closure
        The closure's name.
    variables
        The name of each entry of the state vector.
    balances
        How each variable changes. A system with degree classes has one for each family of variables.
    form
        How the equations are computed, such as `Lines`.
    fluxes
        Each reaction's events for each site and unit of time, in the form of a balance. Empty in discrete time.
    is_long
        Whether single equations have too many terms to be shown unasked.
    general
        Gives a cluster's equation for any configuration.
    bounds
        What the parameters must satisfy.
    graph_symbols
        The parameters that are not the model's, such as the symbols of `generic`.
    notation, approximation
        Sentences on what the variables are, and on what the closure assumes.
    unknowns
        The symbol on the left of each balance. A large system gives them apart, so that they come cheaply.
    extent
        The sides of the cluster, if it is a block.
    totals
        In a reduced system, the conserved sums that the initial densities fix.
    reduction
        In a reduced system, the full one and its laws. `form` is then that of the full one.
    assumptions
        The warnings on its model, its graph and its derivation. The LaTeX and the module repeat them.
    exactness
        A sentence on whether the open equations are exact.
    region
        The cluster whose configurations are the variables, if there is one.
    factorises
        Whether the rules are products of conditionals along a tree. Printers may then sum over neighbourhoods.
    tree_sites
        Under the mean field 1, and for pairs 2, where no bonds of a lattice are told apart; otherwise 0. Printers may
        then write each family of states once.
    counts_motifs
        Whether each pattern is a count of copies for each node, over `problem.edge_unit` for each of its edges.
    edges
        On a network that changes, the number of edges of each kind for each node, by names such as `S-I`.
    truncation
        Where degrees are cut off, at which, and how much that matters in a state.
    """

    problem: Problem
    closure: str
    variables: tuple[str, ...]
    balances: Sequence[Balance]
    form: Form
    _: KW_ONLY
    fluxes: Sequence[Balance] = ()
    is_long: bool = False
    general: Callable[[], General] | None = None
    bounds: tuple[Bound, ...] = ()
    graph_symbols: tuple[sympy.Symbol, ...] = ()
    notation: tuple[str, ...] = ()
    approximation: tuple[str, ...] = ()
    unknowns: Sequence[sympy.Expr] = ()
    extent: tuple[int, ...] | None = None
    totals: tuple[Quantity, ...] = ()
    reduction: "Reduction[Equations] | None" = None
    assumptions: tuple[str, ...] = ()
    exactness: str = EXACT
    region: Region | None = None
    factorises: bool = False
    tree_sites: int = 0
    counts_motifs: bool = False
    edges: Mapping[str, sympy.Expr] = field(default_factory=dict)
    truncation: Truncation | None = None

    def __post_init__(self) -> None:
        if not self.unknowns:
            object.__setattr__(self, "unknowns", mapped(attrgetter("variable"), self.balances))

    @property
    def model(self) -> Model:
        """The stochastic process."""
        return self.problem.model

    @property
    def graph(self) -> Graph:
        """What it runs on."""
        return self.problem.graph

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the model's states."""
        return self.model.states

    @property
    def time_step(self) -> sympy.Rational | None:
        """The length of a step, or None in continuous time."""
        return self.problem.time_step

    @property
    def parameters(self) -> tuple[str, ...]:
        """The model's parameters, and then any of the graph's, in the order that a module's functions take them."""
        return (*self.model.parameters, *(symbol.name for symbol in (*self.graph_symbols, *self.totals)))

    @cached_property
    def symbols(self) -> Mapping[str, sympy.Expr]:
        """The SymPy symbol of each variable and parameter, by name."""
        return _Symbols(self)

    @cached_property
    def open_equations(self) -> Sequence[sympy.Eq]:
        """The exact equations. They are not closed: they hold probabilities that have no equation."""
        return listed(self.balances, lambda balance: self._equation(balance, balance.exact))

    @cached_property
    def closure_rules(self) -> list[sympy.Eq]:
        """What replaces each untracked probability."""
        if len(self.balances) > MAX_RULES:
            raise LimitError(
                f"the rules of {len(self.balances):,} equations are too many to list (the limit is {MAX_RULES:,}); "
                "for those of equation i, ask for text(parts=['closure'], equations=[i]), or the same of latex"
            )
        rules = {term: rule for balance in self.balances for term, rule in balance.rules.items()}
        return [sympy.Eq(term, written_out(rule), evaluate=False) for term, rule in rules.items()]

    @cached_property
    def equations(self) -> Sequence[sympy.Eq]:
        """The closed equations, in the variables and the parameters alone."""
        return listed(self.balances, lambda balance: self._equation(balance, balance.closed))

    @property
    def reduced(self) -> bool:
        """Whether the variables that conservation laws fix are left out."""
        return self.reduction is not None

    @property
    def full(self) -> "Equations":
        """The equations before any reduction."""
        return self.reduction.full if self.reduction else self

    @property
    def has_families(self) -> bool:
        """Whether each balance stands for an indexed family of variables, and not for one."""
        return not isinstance(self.unknowns[0], Quantity)

    @property
    def is_by_node(self) -> bool:
        """Whether each node of a network has equations of its own."""
        return isinstance(self.form, Families) and isinstance(self.form.index_set, Nodes)

    @cached_property
    def density_formulas(self) -> Mapping[sympy.Symbol, sympy.Expr]:
        """Each `density(X)` of the rates in terms of the variables, but for a table system of more than 500."""
        if Dependence.DENSITY not in self.model.depends_on:
            return {}
        laws = self.reduction.laws if self.reduction and not self.has_families else ()
        unknowns = self.full.unknowns
        formulas = density_formulas(self.form, self.states)
        fixed = {unknowns[law.fixed]: law.value(unknowns) for law in laws if formulas}
        return {density(s): written_out(each).xreplace(fixed) for s, each in zip(self.states, formulas, strict=False)}

    def with_rules(self, rules: Iterable[sympy.Eq], name: str, approximation: str = "") -> Self:
        """The same open equations under other closure rules: the short way to a closure of your own.

        Parameters
        ----------
        rules
            Each has the left side of one of `closure_rules`, and replaces it. Its right side holds variables and
            parameters; any other plain symbol becomes a new parameter. A quotient is 0 where its denominator is.
            The rule of an indexed family may also hold its indices, and sums over all degrees or neighbourhoods.
            No index is shifted. Each term of a sum has a variable at the summed index, and no outer index, or one
            under `heterogeneous-pairwise`. The factors of flux matching stay those of the original rules.
        name, approximation
            What headings call the closure, and a sentence on what it assumes.

        Raises
        ------
        ClosureError
            For a reduced system, a table system of more than 500 equations, or a rule that cannot be computed.

        Examples
        --------
        >>> import closuregen as cg
        >>> pair = cg.derive("sis", graph="square", closure="pair")
        >>> rule = pair.closure_rules[0]
        >>> pair.with_rules([sympy.Eq(rule.lhs, sympy.Symbol("epsilon") * rule.rhs)], "damped").parameters
        ('beta', 'gamma', 'epsilon')
        """
        if self.reduced:
            raise ClosureError(
                f"the rules of the reduced {self.closure} cannot be replaced, since other rules may break its "
                "conservation laws; replace those of the unreduced system, in a closure that you derive with "
                "reduced=True"
            )
        custom = CustomRules(rules, self.model, self.closure, self.form, self.balances, self.symbols)
        balances, fluxes = list(map(custom.applied, self.balances)), custom.fluxes(self.fluxes)
        return replace(
            self,
            closure=name,
            balances=balances,
            fluxes=fluxes,
            form=custom.form([*balances, *fluxes]),
            graph_symbols=(*self.graph_symbols, *custom.parameters),
            approximation=(
                approximation or f"That of {self.closure}, with {len(custom.rules)} of its rules replaced.",
            ),
            extent=None,
            general=None,
            factorises=False,
            tree_sites=0,
            truncation=self.truncation and replace(self.truncation, enlarged=None),  # that would lose these rules
        )

    def __getstate__(self) -> dict[str, object]:
        """The fields, without what has been made from them."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __repr__(self) -> str:
        what = f"{self.model.name} on {self.graph.name}, {self.closure}, {len(self.variables):,} variables"
        return f"<{type(self).__name__}: {what}>"

    def _equation(self, balance: Balance, right: sympy.Expr) -> sympy.Eq:
        if self.density_formulas:
            right = written_out(right).xreplace(self.density_formulas)
        return equation(balance.variable, right, discrete=self.time_step is not None)


def listed(balances: Sequence[Balance], make: Callable[[Balance], Entry]) -> Sequence[Entry]:
    """Something for each balance: a list if there are few, and otherwise made when asked for."""
    entries = mapped(make, balances)
    return list(entries) if len(entries) <= LISTED else entries


def equation(variable: sympy.Expr, right: sympy.Expr, discrete: bool = False) -> sympy.Eq:
    """The equation that gives a variable's derivative, or its next value."""
    if discrete:
        left = Quantity(f"{variable.name}_next", rf"{variable.tex}_{{t+\Delta t}}")
    else:
        left = sympy.Derivative(variable, TIME)
    right = written_out(right)
    return sympy.Eq(left, right.xreplace(dict.fromkeys(right.atoms(Time), TIME)), evaluate=False)


class _Symbols(Mapping[str, sympy.Expr]):
    """Looks a variable's symbol up without building the equations of all the others."""

    def __init__(self, system: Equations) -> None:
        self._unknowns = system.unknowns
        names = list(map(str, system.unknowns)) if system.has_families else system.variables
        self._indices = {name: index for index, name in enumerate(names)}
        self._parameters = {name: sympy.Symbol(name) for name in system.parameters}
        self._parameters |= {total.name: total for total in system.totals}

    def __getitem__(self, name: str) -> sympy.Expr:
        return self._unknowns[self._indices[name]] if name in self._indices else self._parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._indices | self._parameters)

    def __len__(self) -> int:
        return len(self._indices | self._parameters)
