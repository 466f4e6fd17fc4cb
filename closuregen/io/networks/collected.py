"""Nodes and edges, as a format with ids and attributes names them."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from closuregen.groundwork.errors import GraphError, quote, warn
from closuregen.io.networks.records import Records
from closuregen.io.tables import Spelt, as_number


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
        self.weights: list[str | None] = []
        self.mutual: list[bool] = []
        self.directed = False
        self.graphs = 0

    def node(self, key: Hashable, label: str | None = None) -> None:
        if key is None or key in self.declared:
            raise GraphError("a node has no id" if key is None else f"two nodes have the id {quote(key)}")
        self.declared[key] = label
        self.number[key]

    def edge(self, source: Hashable, target: Hashable, weight: str | None = None, *, mutual: bool = False) -> None:
        """`weight` is its text. A `mutual` edge is one that the file says has no direction."""
        if source is None or target is None:
            raise GraphError("an edge lacks its source or its target")
        self.first.append(self.number[source])
        self.second.append(self.number[target])
        self.weights.append(weight)
        self.mutual.append(mutual)

    def records(self, form: str) -> Records:
        if self.graphs > 1:
            raise GraphError(f"the file holds {self.graphs} graphs; save the one that you want on its own")
        if self.declared and len(self.number) > len(self.declared):
            stranger = next(key for key in self.number if key not in self.declared)
            raise GraphError(f"an edge leads to {quote(stranger)}, which is not the id of a node")
        labels: Sequence[Hashable] = [self.declared.get(key) for key in self.number]
        if None in labels or len(set(labels)) < len(labels):
            labels = list(self.number)
        records = Records(form, labels, self.first, self.second, directed=self.directed, mutual=self.mutual)
        if self.weights.count(None) == len(self.weights):
            return records
        code_of: dict[str | None, int] = defaultdict(itertools.count(1).__next__, {None: 0})
        codes = np.fromiter(map(code_of.__getitem__, self.weights), dtype=np.int64)
        texts = [(text or "").strip() for text in code_of]
        numbers = np.fromiter(map(as_number, texts), dtype=float)
        doubt = ""
        for code in np.flatnonzero(np.isnan(numbers) | ["," in text for text in texts])[1:2]:
            doubt = (
                f"{self.name}: the weight {quote(texts[code])} is no number in {form}; a comma was read as a "
                "decimal point, and anything else as 1. --columns 1,2,none ignores the weights"
            )
        weights = np.nan_to_num(numbers, nan=1.0)[codes]
        return replace(records, weights=weights, spelt=Spelt(texts, numbers, codes), doubt_of_weights=doubt)
