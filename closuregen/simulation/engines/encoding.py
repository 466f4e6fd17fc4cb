"""Rules as the arrays that compiled code reads. They do not depend on the graph, so runs on random ones share them.

A *way* lays a rule out from one of its sites, the *anchor*: each further site is put on a neighbour of an earlier one.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from closuregen.model import Model
from closuregen.model.symbols import EACH_NEIGHBOUR
from closuregen.simulation.checks import checked_rate
from closuregen.simulation.engines.programs import INSTRUCTION, Instruction, append_program
from closuregen.simulation.engines.structs import Records, Struct, record_of
from closuregen.simulation.rules import ANY, COUNT, DENSITY, NONE, SUM, TIME, Input, Rule, split_by_neighbour
from closuregen.simulation.topology import ALL_EDGES, Array, EdgeSet
from closuregen.simulation.weights import steadied

#: The most neighbourhoods for which a formula's value is remembered.
TABLE_SIZE = 4096

#: Its sites are put by `links[first:last]`, and the links from there up to `stop` close its cycles. The rate of a
#: placement is `factor` times its `formula`, if it has one. `radius` is the most steps from the anchor that it reads.
WAY = record_of(uint32="rule event anchor state first last stop radius cuts", int32="joins formula", float64="factor")
#: A site lies in the `list` of its `parent`, and has these states.
LINK = record_of(uint32="site parent list before after")
#: Its program is `code[start:end]`, and it reads `inputs[first:stop]`. Its table has a digit of `base` for each.
FORMULA = record_of(uint32="start end first stop base has_sums is_global", int32="table")
#: A count is kept in a `column`. A sum adds up the formula `term`, with each neighbour in turn as the site `column`,
#: which follows the rule's own. `least` of the neighbours are certain, being sites of the rule. The `state` of the time
#: is the number of states.
INPUT = record_of(uint32="quantity register list least", int32="site state column term")
#: It counts the neighbours in a state, and a node is counted by those in its list `reverse`.
COLUMN = record_of(int64="state reverse")


@dataclass(frozen=True, eq=False)
class Formulas(Struct):
    """The rates that are not constant."""

    code: Records
    formulas: Records
    inputs: Records
    columns: Records
    table: Array  # filled as neighbourhoods occur; NaN until then


class Encoding:
    """The ways of some rules, in the order of the rules and then of their anchors.

    Attributes
    ----------
    formulas
        None if every rate is constant.
    edge_sets
        What each list of neighbours selects.
    input_names
        For messages.
    """

    def __init__(self, model: Model, rules: Sequence[Rule], values: Mapping[str, float], is_weighted: bool) -> None:
        self.model, self.rules, self.values, self._is_weighted = model, rules, values, is_weighted
        self.edge_sets, self.input_names = [ALL_EDGES], list[str]()
        self._code: list[Instruction] = []
        self._formulas: list[tuple[int, ...]] = []
        self._inputs: list[tuple[int, ...]] = []
        self._links: list[tuple[int, ...]] = []
        self._columns: dict[tuple[int, int], int] = {}
        self._listed = 0
        self.ways = np.array([way for number in range(len(rules)) for way in self._ways(number)], WAY)
        self.links = np.array(self._links, LINK)
        arrays = np.array(self._code, INSTRUCTION), np.array(self._formulas, FORMULA), np.array(self._inputs, INPUT)
        columns, table = np.array(list(self._columns), COLUMN), np.full(self._listed, np.nan)
        self.formulas = Formulas(*arrays, columns, table) if self._formulas else None

    @functools.cached_property
    def global_inputs(self) -> set[Input]:
        """The time and the densities, where some rate holds them."""
        return {source for rule in self.rules for source in rule.inputs.values() if source.quantity in (TIME, DENSITY)}

    def _ways(self, number: int) -> list[tuple[float, ...]]:
        rule, ways = self.rules[number], list[tuple[float, ...]]()
        if rule.inputs:
            formula, factor = self._formula(rule, steadied(rule.rate) if self._is_weighted else rule.rate), rule.share
        else:
            rate = checked_rate(self.model, self.model.events[rule.event], self.values, rule.rate)
            formula, factor = NONE, rule.share * float(rate)
        for anchor, state in enumerate(rule.before):
            first, radius = len(self._links), _radius(rule, self._lay_out(rule, anchor))
            links = first, first + rule.size, len(self._links)
            ways.append((number, rule.event, anchor, state, *links, radius, rule.cuts, rule.joins, formula, factor))
        return ways

    def _lay_out(self, rule: Rule, anchor: int) -> dict[int, int]:
        """Add the links of a way, breadth first. Returns the steps from the anchor to each site."""
        order, depths, tree, closing = [anchor], {anchor: 0}, [(anchor, anchor, ALL_EDGES)], []
        for parent in order:
            for site, edges in rule.around(parent):
                if site not in depths:
                    order.append(site)
                    depths[site] = depths[parent] + 1
                    tree.append((site, parent, edges))
                elif order.index(site) > order.index(parent):
                    closing.append((site, parent, edges))
        for site, parent, edges in tree + closing:
            self._links.append((site, parent, self._list(edges), rule.before[site], rule.after[site]))
        return depths

    def _list(self, edges: EdgeSet) -> int:
        if edges not in self.edge_sets:
            self.edge_sets.append(edges)
        return self.edge_sets.index(edges)

    def _formula(self, rule: Rule, rate: sympy.Expr) -> int:
        leaves = rule.read_by(rate)
        quantities = [rule.inputs[leaf].quantity for leaf in leaves]
        terms = [self._formula(rule, leaf.term) if rule.inputs[leaf].quantity == SUM else NONE for leaf in leaves]
        start, first = len(self._code), len(self._inputs)
        for place, (leaf, term) in enumerate(zip(leaves, terms, strict=True)):
            self._inputs.append((*self._input(rule, rule.inputs[leaf], start + place), term))
            self.input_names.append(leaf.name)
        append_program(self._code, rate, leaves, self.values)
        table, base = NONE, int(TABLE_SIZE ** (1 / len(leaves)))
        if set(quantities) == {COUNT} and not self._is_weighted:
            table, self._listed = self._listed, self._listed + base ** len(leaves)
        is_global = any(rate.has(leaf) for leaf, source in rule.inputs.items() if source.quantity in (TIME, DENSITY))
        self._formulas.append(
            (start, len(self._code), first, len(self._inputs), base, SUM in quantities, is_global, table)
        )
        return len(self._formulas) - 1

    def _input(self, rule: Rule, source: Input, register: int) -> tuple[int, ...]:
        quantity, state, site, edges = source
        bonded = [other for other, bond in rule.around(site) if edges in (bond, ALL_EDGES)]
        least = sum(state in (rule.before[other], ANY) for other in bonded)
        least += (site, state, edges) == (EACH_NEIGHBOUR, ANY, ALL_EDGES)
        column = rule.size
        if quantity == COUNT:
            column = self._columns.setdefault((state, self._list(edges.reverse)), len(self._columns))
        return (
            quantity,
            register,
            self._list(edges),
            least,
            rule.size if site == EACH_NEIGHBOUR else site,
            len(self.model.states) if quantity == TIME else state,
            column,
        )


@functools.lru_cache(maxsize=16)
def encoded(
    model: Model, rules: tuple[Rule, ...], values: tuple[tuple[str, float], ...], is_weighted: bool, splits: bool
) -> Encoding:
    """The encoding of rules, with their linear rates `split_by_neighbour` if asked."""
    parts = [part for rule in rules for part in split_by_neighbour(rule, dict(values))] if splits else rules
    return Encoding(model, parts, dict(values), is_weighted)


def _radius(rule: Rule, depths: Mapping[int, int]) -> int:
    """The most steps from the anchor to a node whose state or degree a rule reads."""
    summed = [depths[source.site] + 1 for source in rule.inputs.values() if source.quantity == SUM]
    depths = {**depths, EACH_NEIGHBOUR: max(summed, default=0)}
    counted = [
        depths[source.site] + 1 for source in rule.inputs.values() if source.quantity == COUNT and source.state >= 0
    ]
    return max([*depths.values(), *counted])
