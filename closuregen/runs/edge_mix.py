"""Which states the edges of a changing network join, as results hold it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from closuregen.groundwork import plotting
from closuregen.groundwork.results import as_lists
from closuregen.runs.observables import Array, Observable

NO_EDGES = "only a model with rewire, cut or link reports its edges; leave out --edges"


@dataclass(frozen=True, eq=False, repr=False)
class EdgeMix(Observable):
    """The degrees and the kinds of edge, over the same times or parameters as the densities of its result.

    A mean over no nodes, or a share of no edges, is NaN, and None in JSON.

    Attributes
    ----------
    densities
        The density of each of the `states`, along the first axis.
    ends
        At `[a, b]`, the number of edges that lead from state a to state b, for each node. Each edge counts both ways.
    standard_errors
        Those of `ends`, in a simulation of several runs.

    Examples
    --------
    >>> mix = EdgeMix(("S", "I"), np.array([0.75, 0.25]), np.array([[2.0, 1.0], [1.0, 0.0]]))
    >>> mix.to_dict()["mean_degrees"], mix.to_dict()["shares"]
    ({'S': 4.0, 'I': 4.0}, {'S-S': 0.5, 'S-I': 0.5, 'I-I': 0.0})
    """

    states: Sequence[str]
    densities: Array
    ends: Array
    standard_errors: Array | None = None

    @property
    def mean_degree(self) -> Array:
        """That of all nodes."""
        return self.ends.sum(axis=(0, 1))

    @property
    def mean_degrees(self) -> dict[str, Array]:
        """That of the nodes in each state."""
        return dict(zip(self.states, _quotient(self.ends.sum(axis=1), self.densities), strict=True))

    @property
    def shares(self) -> dict[str, Array]:
        """The share of all edges that join two states, under names such as `S-I`. They sum to 1."""
        kinds = edge_kinds(self.states).items()
        return {kind: _quotient(self.ends[a, b] * (1 + (a != b)), self.mean_degree) for kind, (a, b) in kinds}

    def to_dict(self) -> dict[str, Any]:
        return as_lists({"mean_degree": self.mean_degree, "mean_degrees": self.mean_degrees, "shares": self.shares})

    def columns(self) -> dict[str, Any]:
        found = self.to_dict()
        return {
            "mean degree": found["mean_degree"],
            **{f"degree of {state}": values for state, values in found["mean_degrees"].items()},
            **{f"{kind} edges": values for kind, values in found["shares"].items()},
        }

    def draw(self, ax: "plotting.Axes", times: Array) -> None:
        """Add the shares to a plot of the densities, and below it a panel with the mean degrees."""
        for index, (kind, values) in enumerate(self.shares.items(), start=len(self.states)):
            ax.plot(times, values, ":", color=plotting.colour(index), label=plotting.label(f"{kind} edges"))
        plotting.name_quantity(ax, "share of edges")
        below = plotting.panel_below(ax)
        for index, values in enumerate(self.mean_degrees.values()):
            below.plot(times, values, color=plotting.colour(index))
        below.plot(times, self.mean_degree, "--", color="0.4", label="all nodes")
        below.set(ylabel="mean degree")
        plotting.legend(below, is_beside=True)

    def __repr__(self) -> str:
        return f"<mean_degree, mean_degrees of {', '.join(self.states)}, and shares of edges>"


def edge_kinds(states: Sequence[str]) -> dict[str, tuple[int, int]]:
    """The name of each kind of edge, with the indices of its two states."""
    return {f"{x}-{y}": (a, b) for (a, x), (b, y) in itertools.combinations_with_replacement(enumerate(states), 2)}


def _quotient(top: Array, bottom: Array) -> Array:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), np.nan)
