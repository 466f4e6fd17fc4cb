"""A model's reactions in LaTeX, with the meaning of every symbol in their rates."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import sympy

from closuregen.codegen.latex.maths import MathsPrinter, Row
from closuregen.graphs import Graph
from closuregen.groundwork.inputs import GRAPH_SYMBOLS
from closuregen.groundwork.members import axes_of, families, member, parts
from closuregen.hierarchies.symbolic.families import Letters
from closuregen.hierarchies.symbolic.quantities import Quantity
from closuregen.hierarchies.symbolic.tex import distinct_tex, label_tex, parameter_tex, prose, state_tex, upright
from closuregen.model import Dependence, EdgeRule, Model, Reaction
from closuregen.model.edge_rules import EdgeChange
from closuregen.model.reactions import spoken_step
from closuregen.model.symbols import (
    EACH_NEIGHBOUR,
    Local,
    NeighbourSum,
    density,
    dependence,
    local_symbols,
    mentioned_states,
    renumbered,
)


class ModelSymbols:
    """The LaTeX of what rates hold.

    Attributes
    ----------
    names
        That of each plain symbol, by its name.
    time, degree
        The letters for those.
    defined
        A symbol for each of the model's definitions.
    """

    def __init__(self, model: Model, other_parameters: Iterable[str], density_tex: Callable[[str], str]) -> None:
        self._whole, self._model, self._density_tex = model, model.general or model, density_tex
        self._states = distinct_tex(dict.fromkeys([*model.states, *self._model.states]), state_tex)
        clock, formulas = [model.time.name] if model.time else [], self._model.definitions
        self.names = distinct_tex(
            dict.fromkeys([*model.parameters, *self._model.parameters, *clock, *other_parameters, *formulas]),
            parameter_tex,
        )
        self.time = self.names[clock[0]] if clock else "t'" if "t" in self.names else "t"
        letters = Letters(model)
        self.degree, self._count, self._each = (letters.take(choices)[1] for choices in ("k z", "n c", "j i"))
        self.names |= {density(state).name: density_tex(tex) for state, tex in self._states.items()}
        for name in {f"graph_{each}" for each in GRAPH_SYMBOLS} & self.names.keys() - {*model.parameters}:
            own = rf"{{{parameter_tex(name.removeprefix('graph_'))}}}_{{\mathrm{{graph}}}}"
            self.names[name] = self.degree if name == "graph_k" else own
        if "squares" in self.names and "squares" not in model.parameters:
            self.names["squares"] = letters.take("s sigma")[1]
        for reaction in (*model.events, *self._model.events):
            for symbol, local in local_symbols(_numbered(reaction)).items():
                self.names[symbol.name] = self._local(local, is_numbered=reaction.size > 1)

        self.defined: list[Quantity] = []
        for name, value in formulas.items():
            value = renumbered(value, {})
            readers = (
                each for each in self._model.events if local_symbols(value).keys() <= local_symbols(each.rate).keys()
            )
            value = renumbered(value, {}, spell_first=any(each.size > 1 for each in readers))
            if not (value := self.by_name(value)).as_coeff_Mul()[1].is_Atom:  # or it would replace that everywhere
                self.defined.append(Quantity(name, self.names[name], definition=value))

    def by_name(self, expression: sympy.Expr) -> sympy.Expr:
        """An expression with the names of the definitions, wherever their formulas are still to be seen in it."""
        for symbol in self.defined:
            number, value = sympy.S(symbol.definition).as_coeff_Mul()
            for form in dict.fromkeys(renumbered(value, {}, spell_first=spelt) for spelt in (False, True)):
                if form.free_symbols <= expression.free_symbols:
                    expression = _named(expression, form, symbol / number)
        return expression

    def sum_over(self, total: NeighbourSum) -> str:
        """The sign of a sum over neighbours."""
        state, site, layer = total.over
        number = f"_{{{site + 1}}}" if total.args[0] != Local(state, 0, layer).symbol() else ""
        number += f"^{{{upright(layer)}}}" * bool(layer)
        return rf"\sum_{{{self._each} \in \mathcal{{N}}{number}({self._states[state or '']})}}"

    def rows(self) -> list[Row]:
        """Each reaction, with its rate."""
        return [Row(self._arrow(each), _numbered(each), r"\quad \text{at rate } ") for each in self._model.events]

    def sentences(self, printer: MathsPrinter, graph: Graph | None) -> Iterator[str]:
        """What the reactions and their symbols mean, on a graph that may have weights or direction."""
        model, reactions = self._model, self._model.reactions
        states = (self._states.get(state) or state_tex(state) for state in self._by_family(self._whole.states))
        yield f"Each site is in one of the states {listed(states)}."
        if self._whole.general:
            yield from ranges({label_tex(name): labels for name, labels in self._whole.indices.items()})
            yield "A reaction with indices stands for one at each of their values, while they stay in their ranges."
            if any(
                state in families(self._whole.states)
                for each in reactions
                for state in mentioned_states(each.rate, model.states)
            ):
                yield "In a rate, a family without an index stands for all its members."
        if any(reaction.size == 2 for reaction in reactions):
            yield "A reaction of two sites takes place on an edge, at its rate for each edge."
        if any(reaction.size > 2 and not reaction.is_triangle for reaction in reactions):
            yield "One of three or four sites takes place on a path of different sites, at its rate for each path."
        if any(reaction.is_triangle for reaction in reactions):
            yield "One on a triangle takes place on three sites that are all neighbours, at its rate for each triangle."
        if any(reaction.size > 1 for reaction in reactions):
            yield "The first site turns into the first, the second into the second, and so on."
        if any(reaction.symmetries > 1 for reaction in reactions):
            yield "Where the left side fits in several ways, they share the rate."
        if model.has_directions:
            yield "A reaction along a direction takes place only where that step leads from each site to the next."
        if model.named_layers:
            yield "A reaction on a layer takes the edges of that layer alone, as does a count with its name above it."
        if model.named_kinds:
            yield "A reaction at a kind of site takes place only there."
        yield from self._edge_sentences()
        yield from self._rate_sentences()
        yield from self._network_sentences(graph) if graph else ()
        if names := self._by_family(self._whole.parameters):
            values = {name: f" = {printer.inline(value)}" for name, value in self._whole.defaults.items()}
            names += [name for name in values if name not in names]
            shown = listed((self.names.get(name) or parameter_tex(name)) + values.get(name, "") for name in names)
            which = "The parameters are" if len(self._whole.parameters) > 1 else "The parameter is"
            yield f"{which} {shown}{'; a value is a default' if values else ''}."

    def _by_family(self, names: Sequence[str]) -> list[str]:
        """Some names, with one general member for each family, if the lines are shown with their indices."""

        def general(name: str) -> str:
            (family, labels), taken = parts(name), list[str]()
            for axis in axes[family] if labels else ():
                fitting = (
                    each for each, own in self._whole.indices.items() if set(own) == set(axis) and each not in taken
                )
                taken.append(next(fitting, ""))
            return member(family, taken) if labels and all(taken) and self._whole.general else name

        axes = axes_of(names) | (dict(self._whole.axes) if names is self._whole.parameters else {})
        return list(dict.fromkeys(map(general, names)))

    def _rate_sentences(self) -> Iterator[str]:
        model, n, k, j = self._model, self._count, self.degree, self._each
        used = {
            (local.state is not None, "each" if local.site == EACH_NEIGHBOUR else "site" if each.size > 1 else "own")
            for each in model.events
            for local in local_symbols(each.rate).values()
            if not local.axis
        }
        meanings = {
            (True, "own"): f"${n}(X)$ is the number of a site's neighbours in state $X$.",
            (False, "own"): f"In a rate, ${k}$ is the site's degree: its number of neighbours.",
            (True, "site"): f"${n}_i(X)$ is the number of neighbours in state $X$ of the reaction's $i$th site, the "
            "reaction's other sites included.",
            (False, "site"): f"${k}_i$ is the degree of the reaction's $i$th site: its number of neighbours.",
            (True, "each"): f"${n}_{j}(X)$ is the number of neighbours of ${j}$ in state $X$.",
            (False, "each"): f"${k}_{j}$ is the degree of ${j}$.",
        }
        if any(reaction.rate.has(NeighbourSum) for reaction in model.events):
            yield (
                rf"A sum over ${j} \in \mathcal{{N}}(X)$ runs through the site's neighbours in state $X$"
                + (r"; $\mathcal{N}_i(X)$ has those of the $i$th site." if (True, "site") in used else ".")
            )
        yield from (sentence for kind, sentence in meanings.items() if kind in used)
        if Dependence.DENSITY in model.depends_on:
            yield f"${self._density_tex('X')}$ is the share of all sites that are in state $X$."
        if axes := [parameter_tex(x) for x in model.positions if any(x in each.positions for each in model.reactions)]:
            yield f"A site lies in the cell at {listed(axes)}, counted from 0; a subscript 1 marks the first site."
        if model.time:
            yield f"${self.time}$ is the time."
        if any(reaction.rate.has(sympy.Heaviside) for reaction in model.events):
            yield "A comparison in square brackets is 1 where it holds, and 0 elsewhere."
        divisors = (power.base for each in model.events for power in each.rate.atoms(sympy.Pow) if power.exp == -1)
        if any(Dependence.NEIGHBOURS in dependence(divisor) and not divisor.has(sympy.exp) for divisor in divisors):
            yield "A quotient is 0 where its numerator is, even if its denominator is 0 too."

    def _network_sentences(self, graph: Graph) -> Iterator[str]:
        has_edges = any(reaction.size > 1 for reaction in self._model.reactions)
        counts = bool(self._model.depends_on & Dependence.LOCAL)
        if graph.is_weighted and has_edges:
            yield "The rate on an edge is multiplied by its weight."
        if graph.is_weighted and counts:
            yield "In a number of neighbours, each counts with the weight of its edge."
        if graph.is_directed and has_edges:
            yield "An edge lets its tail change its head; where both change, the tail is the reaction's first site."
        if graph.is_directed and counts:
            yield "A site's neighbours are those from which an edge leads to it."

    def _local(self, local: Local, is_numbered: bool) -> str:
        site = self._each if local.site == EACH_NEIGHBOUR else local.site + 1 if is_numbered else ""
        if local.axis:
            return f"{{{parameter_tex(local.axis)}}}_{{{site}}}" if site else parameter_tex(local.axis)
        subscript = (f"_{{{site}}}" if site else "") + f"^{{{upright(local.layer)}}}" * bool(local.layer)
        return f"{self._count}{subscript}({self._states[local.state]})" if local.state else self.degree + subscript

    def _edge_sentences(self) -> Iterator[str]:
        rules = self._model.edge_rules
        meanings = {
            EdgeChange.REWIRE: "Under ``rewire $A + B$ to $C$'', each such edge is cut at its rate, and its end in $A$ "
            "joins a random node in $C$.",
            EdgeChange.CUT: "Under ``cut $A + B$'', each such edge is lost at its rate.",
            EdgeChange.LINK: "Under ``link $A + C$'', each node in $A$ joins a random node in $C$ at its rate.",
        }
        yield from (sentence for change, sentence in meanings.items() if any(rule.change is change for rule in rules))
        if any(choice.share < 1 for rule in rules if rule.joins for choice in rule.choices(self._model.states)):
            yield "Where either end of an edge could act, they share the rate."
        if any(rule.joins for rule in rules):
            yield "A new edge is never a loop or a double edge; with no such node left, nothing happens."

    def _arrow(self, reaction: Reaction | EdgeRule) -> str:
        if isinstance(reaction, EdgeRule):
            own, old, new = (
                self._states[s] if s else r"\text{any}" for s in (reaction.own, reaction.old, reaction.new)
            )
            to = rf" \text{{ to }} {new}" * (reaction.cuts and reaction.joins)
            return rf"\text{{{reaction.change} }} {own} + {old if reaction.cuts else new}{to}"
        sides = reaction.reactants, reaction.products
        arrow = r" \to ".join(" + ".join(self._states[state] for state in side) for side in sides)
        for word, names, mark in (("at", reaction.kinds, " + "), ("on", reaction.layers, ", ")):
            shown = mark.join(names[:1] if len(set(names)) == 1 else names)
            arrow += rf" \text{{ {word} {prose(shown)}}}" * bool(names)
        if reaction.is_triangle:
            return rf"{arrow} \text{{ on a triangle}}"
        return rf"{arrow} \text{{ along }} {spoken_step(reaction.steps[0])}" if reaction.steps else arrow


def listed(symbols: Iterable[str]) -> str:
    """Some maths, listed in a sentence."""
    *others, last = (f"${tex}$" for tex in symbols)
    return f"{', '.join(others)} and {last}" if others else last


def ranges(indices: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """A sentence on the labels of each set of indices, which are given in LaTeX."""
    for labels in dict.fromkeys(map(tuple, indices.values())):
        names, shown = [tex for tex, own in indices.items() if tuple(own) == labels], list(map(label_tex, labels))
        is_range = (
            len(labels) > 4
            and labels[0].isdecimal()
            and labels == tuple(str(int(labels[0]) + n) for n in range(len(labels)))
        )
        values = f"from ${shown[0]}$ to ${shown[-1]}$" if is_range else listed(shown)
        subject = f"The indices {listed(names)} take" if names[1:] else f"The index {listed(names)} takes"
        yield f"{subject} the values {values}."


def _named(expression: sympy.Expr, value: sympy.Expr, name: sympy.Expr) -> sympy.Expr:
    """All terms of a sum, or all factors of a product, must be there as they are; a sum may be there times a number."""
    if expression.is_Atom or isinstance(expression, sympy.Indexed):
        return expression
    if expression == value:
        return name
    # A power of a product, or of a power, has been multiplied out.
    (base, own), factors = sympy.Mul.make_args(value)[0].as_base_exp(), set(sympy.Mul.make_args(expression))
    for power in (each.exp / own for each in factors if each.is_Pow and each.base == base and not value.is_Add):
        raised = {each**power for each in sympy.Mul.make_args(value)}
        if power.is_Integer and (power > 0 or value.is_Mul) and raised <= factors:
            return sympy.Mul(name**power, *(_named(each, value, name) for each in factors - raised))
    parts = set(expression.args) if expression.func is value.func and (value.is_Add or value.is_Mul) else set()
    first, rest = value.args[0].as_coeff_Mul() if value.is_Add else (1, None)
    for scale in [1, *(term.as_coeff_Mul()[0] / first for term in parts if term.as_coeff_Mul()[1] == rest)]:
        if parts and (own := {scale * each for each in value.args}) <= parts:
            return value.func(scale * name, *(_named(each, value, name) for each in parts - own))
    named = [_named(each, value, name) if isinstance(each, sympy.Expr) else each for each in expression.args]
    return expression if named == list(expression.args) else expression.func(*named)


def _numbered(reaction: Reaction | EdgeRule) -> sympy.Expr:
    return renumbered(reaction.rate, {}, spell_first=reaction.size > 1)
