"""Nodes and edges, as a format with ids and attributes names them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

from closuregen.graphs.records import Records
from closuregen.groundwork.errors import GraphError, quote, warn
from closuregen.tables import as_number


def check_count(declared: int, read: int, things: str, name: str, line: int | None = None) -> None:
    """Warn if a file does not hold as many of something as it says."""
    if declared != read:
        place = f"line {line}" if line else "the file"
        warn(
            f"{name}: {place} declares {declared:,} {things}, but {read:,} were read; if it is not cut short, correct "
            "that count or take it out"
        )


class Collected:
    """Nodes and edges in the order that a file names them."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.number: dict[Hashable, int] = defaultdict(itertools.count().__next__)
        self.declared: dict[Hashable, str | None] = {}
        self.first: list[int] = []
        self.second: list[int] = []
        self.weights: list[float] = []
        self.directed = False
        self.graphs = 0
        self._odd_weights: list[str] = []

    def node(self, key: Hashable, label: str | None = None) -> None:
        if key is None or key in self.declared:
            raise GraphError("a node has no id" if key is None else f"two nodes have the id {quote(key)}")
        self.declared[key] = label
        self.number[key]

    def edge(self, source: Hashable, target: Hashable, weight: float) -> None:
        if source is None or target is None:
            raise GraphError("an edge lacks its source or its target")
        self.first.append(self.number[source])
        self.second.append(self.number[target])
        self.weights.append(weight)

    def weight(self, text: str) -> float:
        """The value of a weight. One that is no plain number is kept for a warning."""
        value = as_number(text := text.strip())
        if math.isnan(value) or "," in text:
            self._odd_weights.append(text)
        return 1.0 if math.isnan(value) else value

    def records(self, form: str) -> Records:
        if self.graphs > 1:
            raise GraphError(f"the file holds {self.graphs} graphs; save the one that you want on its own")
        if self.declared and len(self.number) > len(self.declared):
            stranger = next(key for key in self.number if key not in self.declared)
            raise GraphError(f"an edge leads to {quote(stranger)}, which is not the id of a node")
        labels: Sequence[Hashable] = [self.declared.get(key) for key in self.number]
        if None in labels or len(set(labels)) < len(labels):
            labels = list(self.number)
        doubt = ""
        if self._odd_weights:
            doubt = (
                f"{self.name}: the weight {quote(self._odd_weights[0])} is no number in {form}; a comma was read as a "
                "decimal point, and anything else as 1. --columns 1,2,none ignores the weights"
            )
        return Records(form, labels, self.first, self.second, self.weights, self.directed, doubt_of_weights=doubt)
