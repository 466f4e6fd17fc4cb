"""The exact hierarchy as users get it: equations, LaTeX and text."""

import math
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from closuregen.codegen import headings, text
from closuregen.codegen.latex import document
from closuregen.codegen.latex.copies import Copies
from closuregen.codegen.latex.legend import symbols_of
from closuregen.codegen.latex.notations import notation_named
from closuregen.equations.closed import equation, listed
from closuregen.graphs import Graph, GraphLike, Lattice, RandomRegular, as_graph
from closuregen.groundwork.errors import ClosureError, GraphError, ModelError, ParameterError, printable, quote
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.lazy import LazyList, mapped
from closuregen.groundwork.outputs import write_files
from closuregen.groundwork.results import ending_of
from closuregen.hierarchies.changing.motif_balances import MotifBalances, beyond_motifs, needed_degrees
from closuregen.hierarchies.changing.motif_symbols import MotifSymbols
from closuregen.hierarchies.changing.motifs import connected_motifs
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.patches.directions import symmetries_of
from closuregen.hierarchies.patches.spaces import LatticeSpace, NodeSpace, Space, TreeSpace
from closuregen.hierarchies.patterns.orders import Orders, check_order
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, written_out
from closuregen.hierarchies.symbolic.tex import prose
from closuregen.model import Dependence, Model, ModelLike, as_model
from closuregen.model.placing import placed

MAX_NODES = 2000
MAX_DEGREE = 200
MAX_MOTIF_ORDER = 6


@dataclass(frozen=True, eq=False, repr=False)
class Hierarchy:
    """The exact, open equations of all connected patterns of up to `order` sites.

    Attributes
    ----------
    patterns
        The symbol of each pattern that has an equation. Every probability's `.pattern` lists its sites and states.
    """

    model: Model
    graph: Graph
    order: int
    patterns: Sequence[Quantity]
    _balances: Sequence[Balance] = field(kw_only=True)
    _note: str = field(kw_only=True)

    @property
    def variables(self) -> tuple[str, ...]:
        """The name of each pattern."""
        return tuple(pattern.name for pattern in self.patterns)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the model's parameters."""
        return self.model.parameters

    @cached_property
    def equations(self) -> Sequence[sympy.Eq]:
        """One equation for each pattern. Those of the highest order hold larger patterns, which have none."""
        return listed(self._balances, _open_equation)

    def latex(
        self,
        *,
        fragment: bool = False,
        equations: Iterable[int] | None = None,
        width: float | None = None,
        notation: str = "probabilities",
    ) -> str:
        """The hierarchy as LaTeX, with the options of `System.latex`."""
        balances, excerpt = self._chosen(equations)
        setter = self._typesetter(notation, document.line_width(width, fragment))
        notes = [*setter.convention(symbols_of(balances)), prose(self._note)]
        sections = [setter.model_section(), document.Section("Notation", ["\n".join(notes)])]
        balances = setter.notation.balances(balances)
        for size in sorted({len(balance.variable.pattern) for balance in balances}):
            rows = setter.balance_rows([b for b in balances if len(b.variable.pattern) == size], closed=False)
            sections.append(document.Section(f"Order {size}", setter.with_definitions(rows)))
        words = [self.model.source or "MODEL", *self.graph.arguments, "--order", str(self.order)]
        summary = f"The {len(self.patterns):,} equations are exact, and not closed. {excerpt}".strip()
        command, assumed = (
            shlex.join(["closuregen", "hierarchy", *words]) + document.notation_flag(notation),
            self.model.assumptions + self.graph.assumptions,
        )
        return document.document(self._title, summary, command, sections, fragment, assumed)

    def text(self, *, equations: Iterable[int] | None = None) -> str:
        """The hierarchy for a terminal."""
        balances, excerpt = self._chosen(equations)
        title = f"{self._title}: {len(self.patterns):,} equations"
        head = [title, excerpt, ""] if excerpt else [title, ""]
        where = text.definition_lines([balance.exact for balance in balances])
        return printable("\n".join([*head, *text.balance_lines(balances, closed=False), *where]), keep="\n")

    def content(self, path: FilePath, **options: Any) -> str:
        """What `write` would put into a file of this name."""
        ending_of(path, (".tex",))
        return self.latex(**options)

    def write(self, path: FilePath, *, force: bool = False, **options: Any) -> None:
        """Write a `.tex` file. `force` is that of `System.write`, and the other options are those of `latex`."""
        write_files({Path(path): self.content(path, **options)}, force=force)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Hierarchy: {self._title}, {len(self.patterns):,} equations>"

    def _repr_latex_(self) -> str:
        balances, excerpt = self._chosen(range(min(len(self.patterns), headings.SHOWN_WHOLE)))
        setter = self._typesetter("probabilities", document.NOTEBOOK_WIDTH)
        rows = setter.balance_rows(setter.notation.balances(balances), closed=False)
        return document.notebook_display(setter, rows + setter.definition_rows(rows), excerpt)

    @property
    def _title(self) -> str:
        return f"{self.model.name} on {self.graph.description}, to order {self.order}"

    def _typesetter(self, notation: str, room: float) -> document.Typesetter:
        copies = Copies.of_hierarchy(self.model, self.graph)
        symbols = written_out(copies.degree).free_symbols if copies.degree is not None else set()
        return document.Typesetter(notation_named(notation)(copies, symbols), map(str, symbols), room)

    def _chosen(self, equations: Iterable[int] | None) -> tuple[list[Balance], str]:
        most = range(min(len(self.patterns), headings.MAX_SHOWN))
        return headings.chosen_balances(self._balances, most if equations is None else equations)


def hierarchy(model: ModelLike, graph: GraphLike, order: int) -> Hierarchy:
    """The exact equations of all connected patterns of up to `order` sites.

    On a lattice or a regular tree there is one equation for each symmetry class. On a finite graph there is one for
    each pattern of particular nodes. Where edges change, there is one for each small connected graph with its states.

    Examples
    --------
    >>> print(hierarchy("sis", graph="square", order=1))
    sis on the square lattice, to order 1: 2 equations
    <BLANKLINE>
    d p_S/dt = gamma * p_I - 4 * beta * p_SI
    d p_I/dt = 4 * beta * p_SI - gamma * p_I
    """
    if not isinstance(order, Integral) or order < 1:
        raise ParameterError(f"the order is a number of sites, at least 1, not {quote(order)}")
    model, graph = placed(as_model(model), as_graph(graph))
    if graph.is_weighted or graph.is_directed:
        raise ClosureError("the hierarchy cannot use weights or direction; derive --closure node-pair --open can")
    if graph.period:
        raise ClosureError(f"the hierarchy knows no positions; take {graph.name.rpartition(':')[0]}, or derive --open")
    if model.edge_rules:
        return _of_motifs(Problem(model, graph), int(order))
    space = _space_of(model, graph)
    orders = Orders(model, space, int(order))
    count = len(orders.patterns)
    patterns = mapped(orders.symbol, orders.patterns)
    return Hierarchy(model, graph, int(order), patterns, _balances=LazyList(count, orders.balance), _note=space.note)


def _of_motifs(problem: Problem, order: int) -> Hierarchy:
    """Where edges change, patterns have no places, so all the copies of each are counted together."""
    model, unit = problem.model, problem.edge_unit
    for event in model.events:
        reason = beyond_motifs(event)
        if reason or needed_degrees(event):
            raise ModelError(
                f"{model.place(event)}: {reason or f'the rate of {event.arrow} is no polynomial in the degree'}, so on "
                "a changing network there are no exact equations of small patterns; derive --closure effective-degree "
                "--open may give those of stars"
            )
    check_order(order, math.inf if order > MAX_MOTIF_ORDER else len(model.states) ** order * 2 ** math.comb(order, 2))
    symbol, motifs = MotifSymbols(Notation(model.states)), list(chain(*connected_motifs(len(model.states), order)))
    balances = mapped(MotifBalances(model, symbol, unit).balance, motifs)
    note = (
        "The equations hold at any size, and the graph gives only the unit in which edges are counted: its mean degree."
    )
    return Hierarchy(model, problem.graph, order, list(map(symbol, motifs)), _balances=balances, _note=note)


def _open_equation(balance: Balance) -> sympy.Eq:
    return equation(balance.variable, balance.exact)


def _space_of(model: Model, graph: Graph) -> Space:
    if isinstance(graph, Lattice):
        return LatticeSpace(graph, symmetries_of(model, graph))
    if all(isinstance(each, RandomRegular) for each in graph.by_layer.values() or [graph]):
        check_count("a tree's hierarchy", int(graph.mean_degree), MAX_DEGREE, "neighbours for each site")
        return TreeSpace({layer: int(degree) for layer, degree in Problem(model, graph).layer_degrees.items()})
    if graph.nodes is None or graph.is_random:
        raise GraphError(
            f"{graph.name} does not fix a pattern's surroundings, so it has no exact hierarchy; "
            "name a lattice, regular:K or one finite graph"
        )
    for reaction in model.reactions:
        if Dependence.DENSITY in reaction.depends_on:
            raise ModelError(
                f"{model.place(reaction)}: on one finite graph a density depends on every node, so {reaction.arrow} "
                "has no exact equations of small patterns; name a lattice or regular:K"
            )
    check_count("a hierarchy node by node", graph.nodes, MAX_NODES, "nodes")
    adjacency = graph.realise(None, np.random.default_rng(0))
    return NodeSpace(adjacency, graph.labels)
