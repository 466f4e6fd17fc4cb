"""Each node's probability of each state over time, as results hold it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork import plotting
from closuregen.groundwork.errors import InputError, note, quote, suggest
from closuregen.groundwork.inputs import known_name
from closuregen.groundwork.results import Table
from closuregen.runs.observables import Array, Observable
from closuregen.runs.start_rule import StartRule

#: The most nodes that are drawn.
MAX_DRAWN = 499


class NetworkEdges(NamedTuple):
    """The edges of a network, for its drawing. `ends` has a row for each, with the numbers of its tail and its head."""

    ends: NDArray[np.intp]
    weights: Array | None = None
    is_directed: bool = False


class PerNode(Mapping[str, Mapping[str, Array]], Observable):
    """By a node's label and a state, its probability at each time. `array` holds all, as `(states, nodes, times)`.

    Attributes
    ----------
    affected
        The states whose probability is a node's risk.
    no_risk
        Why there is no such risk, or empty. `affected` is then the one state by which the nodes are ranked.

    Examples
    --------
    >>> found = PerNode(["a", "b"], StartRule.in_order(("S", "I")), np.array([[[0.0], [0.75]], [[1.0], [0.25]]]))
    >>> found["b"]["I"]
    array([0.25])
    """

    def __init__(
        self,
        labels: Sequence[str],
        rule: StartRule,
        values: Array,
        network: Callable[[], NetworkEdges | None] | None = None,
    ) -> None:
        """The model's `rule` has the states and says what a risk is. `network` is called if it can be drawn."""
        self.labels, self.states, self.array = labels, rule.states, values
        self.affected, self.no_risk = rule.affected, rule.no_risk
        self._network = network() if network and len(labels) <= MAX_DRAWN else None

    def __getitem__(self, label: object) -> dict[str, Array]:
        if str(label) not in self._places:
            raise KeyError(f"unknown node {quote(label)}{suggest(str(label), self.labels[:5000])}")
        return dict(zip(self.states, self.array[:, self._places[str(label)]], strict=True))

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"<{len(self):,} nodes, each with the probability of {', '.join(self.states)} over time>"

    def to_dict(self) -> dict[str, dict[str, list[float]]]:
        rows = self.array.transpose(1, 0, 2).tolist()
        return {label: dict(zip(self.states, row, strict=True)) for label, row in zip(self.labels, rows, strict=True)}

    def risks(self, state: str | None = None) -> Array:
        """Each node's probability of a state at the last time; by default, of any that the contagion produces."""
        if self.no_risk and not state:
            example = f"risks({self.affected[0]!r})"
            raise InputError(f"no sum of states is a node's risk, since {self.no_risk}; name a state, as in {example}")
        rows = [self.states.index(known_name(each, self.states, "state")) for each in self._counted(state)]
        return self.array[rows, :, -1].sum(axis=0)

    def ranking(self) -> str | None:
        """The state that stands in for the risk where there is none. A note then says so."""
        if not self.no_risk:
            return None
        note(f"the nodes are ranked by {self.affected[0]}; no sum of states is their risk, since {self.no_risk}")
        return self.affected[0]

    def table(self, state: str | None = None) -> Table:
        """The nodes at the last time, ranked by `risks`. Where there are none, that column is left out."""
        risks, last = self.risks(state or self.ranking()), self.array[:, :, -1]
        order = np.argsort(-risks.round(12), kind="stable").tolist()
        titles, rows = (["risk"], np.vstack([risks, last])) if state or not self.no_risk else ([], last)
        cells = rows.T.tolist()
        return Table(["node", *titles, *self.states], [[self.labels[at], *cells[at]] for at in order])

    def plot(self, ax: "plotting.Axes | None" = None, state: str | None = None) -> "plotting.Axes":
        """Draw the network, coloured by `risks`; or for a large one, the risks in their order."""
        ax, risks = plotting.axes(ax), self.risks(state or self.ranking())
        name = plotting.label(f"probability of {' or '.join(self._counted(state))} at the end")
        if self._network is None:
            ax.plot(np.arange(1, len(risks) + 1), np.sort(risks)[::-1], color=plotting.colour(0))
            ax.set(xlabel="rank of the node", ylabel=name)
            return ax
        from closuregen.runs.network_drawing import draw_network

        dots = draw_network(ax, self.labels, risks, *self._network)
        ax.figure.colorbar(dots, ax=ax, label=name, shrink=0.8)
        return ax

    def _counted(self, state: str | None) -> tuple[str, ...]:
        return (state,) if state else self.affected

    @cached_property
    def _places(self) -> dict[str, int]:
        return {label: at for at, label in enumerate(self.labels)}
