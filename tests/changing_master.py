"""The master equation over all graphs and all states of a few nodes, for models with rewire, cut and link.

It is built from the `Model` alone, and shares nothing with the simulator or the closures.
"""

import itertools

import numpy as np
from scipy import sparse

from closuregen.model import as_model, evaluate
from closuregen.model.edge_rules import EdgeRule
from closuregen.model.symbols import EACH_NEIGHBOUR, NeighbourSum, density, local_symbols


class ChangingMaster:
    """dp/dt = `generator @ p`, with the rates as they are at `time`.

    Attributes
    ----------
    states
        By configuration and node: the index of its state.
    adjacency
        By configuration and two nodes: whether an edge joins them.
    event_rates
        By line of `Model.events` and configuration: its total rate. `event_rates @ p / nodes` are the fluxes.
    """

    def __init__(self, model, parameters, nodes, time=0.0):
        self.model, self.nodes = as_model(model), nodes
        pairs = list(itertools.combinations(range(nodes), 2))
        kinds, graphs = len(self.model.states), 2 ** len(pairs)
        numbers = np.arange(kinds**nodes * graphs)
        # A configuration's number is the sum of each state times its node's place, and of each edge's bit.
        self._place = graphs * kinds ** np.arange(nodes)
        self._bit = np.zeros((nodes, nodes), int)
        for power, (a, b) in enumerate(pairs):
            self._bit[a, b] = self._bit[b, a] = 2**power
        self.states = numbers[:, None] // self._place % kinds
        self.adjacency = numbers[:, None, None] & self._bit > 0
        self._counts = self.adjacency.astype(int) @ np.eye(kinds, dtype=int)[self.states]

        self._values = {name: float(value) for name, value in {**self.model.defaults, **(parameters or {})}.items()}
        self._values |= {density(state).name: self._is(state).mean(axis=1) for state in self.model.states}
        if self.model.time:
            self._values[self.model.time.name] = time

        self.event_rates = np.zeros((len(self.model.events), len(numbers)))
        entries = []
        for total, event in zip(self.event_rates, self.model.events, strict=True):
            moves = self._edge_moves(event) if isinstance(event, EdgeRule) else self._reaction_moves(event)
            for fits, step, rate in moves:
                sources = np.flatnonzero(fits)
                rates = np.broadcast_to(rate, fits.shape)[sources]
                total[sources] += rates
                entries += [(rates, sources + step, sources), (-rates, sources, sources)]
        rates, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        self.generator = sparse.csr_array((rates, (rows, columns)), shape=(len(numbers), len(numbers)))

    def index(self, states, edges):
        """The number of a configuration, from each node's state, by name or by index, and the pairs that are joined."""
        codes = [self.model.states.index(state) if isinstance(state, str) else state for state in states]
        return int(self._place @ codes + sum({self._bit[a, b] for a, b in edges}))

    def _is(self, state):
        """By configuration and node: whether it is in a state. None is any."""
        return np.ones(self.states.shape, bool) if state is None else self.states == self.model.states.index(state)

    def _rate(self, event, placed):
        return self._evaluate(event.rate, dict(enumerate(placed)))

    def _evaluate(self, rate, placed):
        values = dict(self._values)
        for symbol, (state, site, _) in local_symbols(rate).items():
            if site in placed:
                counts = self._counts[:, placed[site]]
                values[symbol.name] = counts[:, self.model.states.index(state)] if state else counts.sum(axis=1)
        for total in rate.atoms(NeighbourSum):
            terms = [self._evaluate(total.term, placed | {EACH_NEIGHBOUR: other}) for other in range(self.nodes)]
            summed = self.adjacency[:, placed[total.over.site]] & self._is(total.over.state)
            values[total.name] = np.where(summed, np.transpose(terms), 0).sum(axis=1)
        return evaluate(rate, values)

    def _reaction_moves(self, reaction):
        """For each placement: the configurations that it fits, the change in their number, and its rate."""
        code, everyone = self.model.states.index, range(self.nodes)
        change = np.array([code(b) - code(a) for a, b in zip(reaction.reactants, reaction.products, strict=True)])
        for first in everyone:
            for placed in reaction.placements(first, lambda *_: everyone):
                fits = (self.states[:, placed] == list(map(code, reaction.reactants))).all(axis=1)
                for a, b in reaction.bonds:
                    fits &= self.adjacency[:, placed[a], placed[b]]
                yield fits, self._place[list(placed)] @ change, self._rate(reaction, placed) / reaction.symmetries

    def _edge_moves(self, rule):
        """The same, for each node that acts, each neighbour that it drops and each node that it joins."""
        own, old, new = self._is(rule.own), self._is(rule.old), self._is(rule.new)
        for node in range(self.nodes):
            others = [other for other in range(self.nodes) if other != node]
            eligible = new & ~self.adjacency[:, node] & (np.arange(self.nodes) != node)
            for dropped in others if rule.cuts else [None]:
                fits, step, rate = own[:, node], 0, self._rate(rule, [node])
                if rule.cuts:
                    fits = fits & old[:, dropped] & self.adjacency[:, node, dropped]
                    step, rate = -self._bit[node, dropped], rate / (1 + (own[:, dropped] & old[:, node]))
                if not rule.joins:
                    yield fits, step, rate
                    continue
                each = rate / np.maximum(eligible.sum(axis=1), 1)
                for joined in others:
                    yield fits & eligible[:, joined], step + self._bit[node, joined], each
