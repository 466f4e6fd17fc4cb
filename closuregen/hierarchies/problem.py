"""What a closure is asked to close, and the values that its parameters may take."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy

from closuregen.graphs import Generic, Graph, Lattice, RandomRegular, Tabulated
from closuregen.groundwork.errors import ModelError, ParameterError, warn
from closuregen.hierarchies.symbolic.quantities import Quantity, measured
from closuregen.hierarchies.symbolic.tex import upright
from closuregen.model import DEGREE, Dependence, EdgeRule, Model, Reaction
from closuregen.model.rates import is_linear, substituted
from closuregen.model.symbols import counted_states, dependence, local_symbols, renumbered

EXACT = "These are exact, and not closed."
#: An event, its rate in some neighbourhood, and words such as " where n(I) = 4".
RateValue = tuple[Reaction | EdgeRule, sympy.Expr, str]


@dataclass(frozen=True)
class Bound:
    """An expression in the parameters that must lie in an interval. `what` begins the message if it does not."""

    value: sympy.Expr
    what: str
    low: int = 0
    high: int | None = None


def rate_in_words(model: Model, event: Reaction | EdgeRule) -> str:
    """What begins the message on a rate's `Bound`: with its place if it varies in a run, and else with its formula."""
    what = f"the rate of {event.arrow}"
    return f"{model.place(event)}: {what}" if event.depends_on & Dependence.GLOBAL else f"{what}, {event.rate},"


@dataclass(frozen=True)
class Problem:
    """A model on a graph.

    Attributes
    ----------
    time_step
        The step of the synchronous, discrete-time process; None in continuous time.
    size
        The number of nodes, where the user gave one.
    """

    model: Model
    graph: Graph
    time_step: sympy.Rational | None = None
    size: int | None = None

    def symbol(self, name: str) -> sympy.Symbol:
        """One of `GRAPH_SYMBOLS`. Where the model has a parameter `k`, the graph's is called `graph_k`."""
        while name in self.model.parameters or name in self.model.axes:
            name = f"graph_{name}"
        return sympy.Symbol(name)

    @property
    def degree(self) -> sympy.Expr:
        """The mean degree, or the symbol `k` on `generic`."""
        return self.symbol("k") if isinstance(self.graph, Generic) else sympy.Rational(self.graph.mean_degree)

    @property
    def has_equal_degrees(self) -> bool:
        """Whether every node has the same number of neighbours, in each of the `layers`."""
        return all(isinstance(each, Generic) or len(each.degree_distribution) == 1 for each in self.layers.values())

    @property
    def tells_bonds_apart(self) -> bool:
        """Whether a reaction names a direction, a layer or a kind of site, so that not all bonds are alike."""
        return bool(self.model.has_directions or self.model.named_layers or self.model.named_kinds)

    @property
    def layers(self) -> Mapping[str, Graph]:
        """The graph of each layer, if the model tells them apart; and otherwise the whole graph, with no name.

        Of a lattice's layers only the degrees are given, and only if they are all that single sites and pairs see.
        """
        graph, model = self.graph, self.model
        if not (model.named_layers and isinstance(graph, Lattice)):
            return graph.by_layer if model.named_layers and graph.by_layer else {"": graph}
        degrees = {layer: {len(graph.across(site, layer)) for site in graph.cell} for layer in graph.layer_names}
        needs_places = model.has_directions or model.named_kinds or any(each.is_triangle for each in model.reactions)
        if needs_places or not all(graph.layers) or any(len(own) > 1 for own in degrees.values()):
            return {"": graph}
        return {layer: RandomRegular(own.pop()) for layer, own in degrees.items()}

    @property
    def needs_the_lattice(self) -> bool:
        """Whether single sites and pairs differ by more than their `layers`, so that no regular tree has them."""
        is_told = self.tells_bonds_apart and isinstance(self.graph, Lattice) and not any(self.layers)
        return is_told or bool(self.graph.period)

    @property
    def layer_degrees(self) -> dict[str, sympy.Expr]:
        """The `common_degree` of each of the `layers`."""
        return {
            layer: self.coefficient(
                f"mean_degree_{layer}", rf"\langle k\rangle_{{{upright(layer)}}}", sympy.Rational(graph.mean_degree)
            )
            if layer
            else self.common_degree
            for layer, graph in self.layers.items()
        }

    def assume_equal_degrees(self, closure: str) -> sympy.Expr:
        """The degree for a closure that knows only one, with a warning if the graph has several."""
        for layer, graph in () if self.has_equal_degrees else self.layers.items():
            if len(degrees := graph.degree_distribution) > 1:
                others = "compact-pairwise takes" if layer else "compact-pairwise and effective-degree take"
                warn(
                    f"{closure} assumes equal degrees, but those of {graph.name} run from {min(degrees)} to "
                    f"{max(degrees)}; it uses their mean, {float(graph.mean_degree):.4g}. {others} them into account"
                )
        return self.common_degree

    @property
    def common_degree(self) -> sympy.Expr:
        """The degree that such a closure gives every node, as its equations hold it."""
        return self.coefficient("mean_degree", r"\langle k\rangle", self.degree)

    @property
    def edge_unit(self) -> sympy.Expr:
        """What the count of a motif is divided by for each of its edges: that degree, or 1 if it is nearly 0."""
        if self.degree.is_number and self.degree < sympy.Rational(1, 100):
            return sympy.S.One
        if self.degree.is_number and abs(self.degree - round(self.degree)) < 1e-6:  # as that of a Poisson graph is
            return sympy.Integer(round(self.degree))
        return self.common_degree

    @property
    def first_edges(self) -> sympy.Expr:
        """The mean degree at the start, in that unit."""
        return measured(self.degree) if self.edge_unit == 1 and self.degree < sympy.S.Half else sympy.S.One

    @property
    def exactness_at_one_degree(self) -> str:
        """What can be said of open equations that know only one degree."""
        if self.has_equal_degrees:
            return EXACT
        return "These are not closed, and they are only approximate here: they give every node the mean degree."

    def coefficient(self, name: str, tex: str, value: sympy.Expr) -> sympy.Expr:
        """A graph's coefficient in equations: a symbol or a simple fraction as it is, and else a named decimal."""
        if isinstance(self.graph, Lattice | Tabulated) or not value.is_Rational or value.q <= 12:
            return value
        taken = self.symbol(name).name != name
        return Quantity(
            self.symbol(name).name, rf"{{{tex}}}_{{\mathrm{{graph}}}}" if taken else tex, "", measured(value)
        )

    def rate_bounds(self, degrees: Iterable[int | sympy.Expr]) -> tuple[Bound, ...]:
        """The bounds of the rates at sites of these degrees. A rate that counts far is left to its moves."""
        near, distinct = (
            [each for each in self.model.reactions if not (each.counts_far or each.positions)],
            list(dict.fromkeys(degrees)),
        )
        return self.bounds_on(value for reaction in near for value in self._extremes(reaction, distinct))

    def linear_bounds(self, degrees: Sequence[int | sympy.Expr] = ()) -> tuple[Bound, ...]:
        """Those of the rates that are linear in n(X), at any of these rising degrees, by default the graph's."""
        degrees, values = list(degrees or self.graph.degree_distribution), list[RateValue]()
        for reaction in (each for each in self.model.reactions if is_linear(each.rate) and not each.counts_far):
            telling = degrees if reaction.rate.has(DEGREE) else [degrees[0], degrees[-1]]
            values += self._extremes(reaction, [k for k in telling if k or reaction.size == 1])  # an end has an edge
        return self.bounds_on(values)

    def bounds_on(self, values: Iterable[RateValue]) -> tuple[Bound, ...]:
        """None of these values is negative; in discrete time, none makes a probability above 1."""
        bounds: dict[sympy.Expr, Bound] = {}
        for event, rate, where in values:
            what = f"the rate of {event.arrow}{where}"
            if event.depends_on & Dependence.GLOBAL:
                what = f"{self.model.place(event)}: {what}"
            if rate.is_number and rate < 0:
                raise ModelError(f"{what} is negative: {rate}")
            if self.time_step is None and not rate.is_number:
                what += "" if dependence(rate) & Dependence.GLOBAL else f", {rate},"
                bounds.setdefault(rate.as_content_primitive()[1], Bound(rate, what))
            elif self.time_step is not None and isinstance(event, Reaction) and (event.size > 1 or rate != 0):
                channel = rate / event.symmetries
                what = f"the probability of {event.arrow}{where} in one step, ({channel}) * DT,"
                if channel.is_number and channel * self.time_step > 1:
                    raise ParameterError(f"{what} is above 1; take a time step of at most {1 / channel}")
                bounds.setdefault(channel, Bound(channel * self.time_step, what, high=1))
        if isinstance(self.graph, Generic):
            bounds[self.degree] = Bound(self.degree, f"the degree {self.degree}", low=1)
        return tuple(bounds.values())

    def _extremes(self, reaction: Reaction, degrees: list[int | sympy.Expr]) -> Iterator[RateValue]:
        """The values among which a rate has its least and its greatest."""
        states, rate = self.model.states, renumbered(reaction.rate, dict.fromkeys(range(reaction.size), 0))
        counted, symbols = counted_states(rate, states), local_symbols(rate)
        choices = [*counted, *[state for state in states if state not in counted][:1]]

        def tallies(degree: int | sympy.Expr) -> Iterable[Mapping[str, int | sympy.Expr]]:
            if is_linear(rate):
                return ({state: degree} for state in choices)
            return map(Counter, itertools.combinations_with_replacement(choices, int(degree)))

        def is_counted(layer: str) -> bool:
            return any(local.state and local.layer in ("", layer) for local in symbols.values())

        for own in self._by_layer(reaction) if reaction.counts_layers else ({"": degree} for degree in degrees):
            for chosen in itertools.product(*(tallies(k) if is_counted(layer) else [{}] for layer, k in own.items())):
                at = {layer: {None: own[layer], **tally} for layer, tally in zip(own, chosen, strict=True)}
                values = {
                    symbol: sympy.Add(*(at[each].get(state, 0) for each in at if layer in ("", each)))
                    for symbol, (state, _, layer) in symbols.items()
                }
                shown = sorted(
                    (each for each in symbols if symbols[each].state),
                    key=lambda n: counted.index(str(symbols[n].state)),
                )
                where = ", ".join(f"{symbol} = {values[symbol]}" for symbol in shown)
                yield reaction, substituted(rate, values), where and f" where {where}"

    def _by_layer(self, reaction: Reaction) -> list[dict[str, int]]:
        """The degrees that a reaction's site may have: the extremes, or else the mean. Unnamed layers count as one."""
        if isinstance(lattice := self.graph, Lattice):
            choices = [{n: {len(lattice.across(site, n))} for n in lattice.layer_names} for site in lattice.cell]
        elif is_linear(reaction.rate):
            choices = [{layer: {*filter(None, each.degree_distribution)} for layer, each in self.layers.items()}]
        else:
            choices = [{layer: {int(each.mean_degree)} for layer, each in self.layers.items()}]
        found = []
        for degrees in choices:
            others = [own for layer, own in degrees.items() if layer not in reaction.named_layers]
            ends = {layer: {min(degrees[layer]), max(degrees[layer])} for layer in reaction.named_layers}
            ends["the others"] = {sum(map(min, others)), sum(map(max, others))}
            found += [dict(zip(ends, each, strict=True)) for each in itertools.product(*ends.values())]
        return [each for each in found if all(each[layer] for layer in reaction.layers if layer)]
