"""The table of greatest entropy on a union of overlapping copies of a cluster (Rogers, 2011)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.kernels.arrays import Array, Indices
from closuregen.kernels.clusters import class_sizes, symmetry_classes
from closuregen.kernels.guards import ratio
from closuregen.kernels.maxent import UNDERFLOW, IterativeScaling, SparseSums

Symmetries = Sequence[Sequence[int]]
#: Each copy of the cluster in a union, as {site of the cluster: site of the union}.
Copies = Sequence[Mapping[int, int]]

MAX_MISFIT = 0.05  # the share of the probability by which the tables of a trial step may be inconsistent
CHUNK_ENTRIES = 2**17  # a batch is scaled in parts whose arrays have about this many entries


def configuration_codes(base: int, states: NDArray[np.integer]) -> Indices:
    """The number of each column's configuration."""
    return base ** np.arange(len(states))[::-1] @ states


class ScaledUnion:
    """The distribution of greatest entropy on a union of copies, as the mass of each symmetry class.

    Entries of the copies' tables that a symmetry of the union maps on to each other share a factor.
    """

    def __init__(self, variable: NDArray[np.int32], copies: Copies, symmetries: Symmetries) -> None:
        base, turns = len(variable), np.array(symmetries)
        self.classes, configurations = symmetry_classes(base, symmetries)
        self.multiplicity, self.in_cluster = class_sizes(self.classes), class_sizes(variable)
        self.log_multiplicity, self.variable, self.copies = np.log(self.multiplicity), variable, copies
        cluster, seen, entries = np.indices(variable.shape).reshape(variable.ndim, -1), set[int](), 0
        tables, shown, overlaps, labels = [], [], [], []
        for copy in copies:
            sites = list(copy.values())
            states = np.indices((base,) * len(sites)).reshape(len(sites), -1)
            tables.append(entries + configuration_codes(base, cluster[list(copy)]))
            shown.append(entries + configuration_codes(base, configurations[sites]))
            overlaps.append(entries + configuration_codes(base, states[[site in seen for site in sites]]))
            labels.append(((base + 1) ** turns[:, sites] @ (states + 1)).min(axis=0))
            seen.update(sites)
            entries += states.shape[1]
        # If every symmetry keeps the first copy, such as a star's middle one, its factors are numbered first.
        is_central = np.isin(turns[:, (first := list(copies[0].values()))], first).all()
        central, labels[0] = (len(np.unique(labels[0])), -labels[0]) if is_central else (0, labels[0])
        _, factor, self.members = np.unique(np.concatenate(labels), return_inverse=True, return_counts=True)
        self.scaling = IterativeScaling(factor[np.array(shown)], len(self.members), central)
        self.factor = factor
        self.overlap = np.concatenate(overlaps)  # what an entry shows of the sites of the copies before its own
        self.tables = SparseSums(tables, variable.ravel(), entries)
        self.by_overlap = SparseSums(self.overlap, np.arange(entries), entries)
        self.by_factor = SparseSums(factor, np.arange(entries), len(self.members))
        largest = len(self.multiplicity) * len(copies) * (len(copies) - 1) // 2 + len(self.members) ** 2
        self.rows_at_once = 1 + CHUNK_ENTRIES // largest

    def masses(self, y: Array) -> Array:
        """The masses for which every copy has the table y: a row of each for each member of a batch."""
        target, norm = self.by_factor(tables := self.tables(y)), y @ self.in_cluster
        overlaps = self.by_overlap(tables)[:, self.overlap]
        with np.errstate(divide="ignore", under="ignore"):
            # The guess conditions each copy on those before it. For independent sites it is exact.
            logs = self.by_factor(np.log(ratio(tables, overlaps))) / self.members
            guess = self.log_multiplicity + self.scaling.gathered(logs).sum(axis=1) + np.log(norm)[:, None]
        mass = self.scaling.solve(guess, target, 1e-11)
        misfit = abs(self.scaling.marginals(mass) - target).sum(axis=1)
        if not (misfit <= MAX_MISFIT * target.sum(axis=1)).all():
            cause = "no distribution has the table on every copy"
            raise ArithmeticError(f"iterative scaling cannot converge: {cause}")
        return mass


def union_factors(unions: Sequence[ScaledUnion], places: Sequence[Any], y: Array) -> list[dict[Any, Array]]:
    """For each union: by the sites of each copy, its factor Q, with an axis for each of them.

    Many sets of factors have the same product. These have the least logarithms on the sites that scaling keeps.
    """
    found = []
    for union, (sites, whole) in zip(unions, places, strict=True):
        mass, scaling, table = union.masses(y[None]) / union.multiplicity, union.scaling, y[union.variable]
        shared, counts = (
            scaling.pairs(np.sign(mass)).reshape(scaling.count, -1),
            scaling.marginals(np.sign(mass))[0],
        )
        sums = scaling.marginals(np.log(np.where(mass > 0, mass, 1)))[0]
        values = (np.exp(np.linalg.lstsq(shared + shared.T + np.diag(counts), sums, 1e-11)[0]) * (counts > 0))[
            union.factor
        ]
        parts, factors = {}, {}
        for copy in union.copies:
            own, values = np.split(values, [len(table) ** len(copy)])
            parts[tuple(sites[site] for site in copy.values())] = own.reshape([len(table)] * len(copy))
        for copy in whole:  # the sites that are summed out follow from the table, given the others
            kept = tuple(site for site in copy if site in sites)
            rest = table.sum(axis=tuple(at for at, site in enumerate(copy) if site not in kept), keepdims=True)
            factors[copy] = ratio(table, rest) * parts.pop(kept, np.ones(rest.shape)).reshape(rest.shape)
        found.append(factors | parts)
    return found


def scaled_unions(
    states: int, tables: Sequence[Any], unions: Sequence[tuple[Copies, Symmetries]]
) -> tuple[list[ScaledUnion], list[NDArray[np.int32]]]:
    """The unions of copies of the cluster of the first table, and the symmetry classes of each."""
    classes, _ = symmetry_classes(states, tables[0][1])
    scaled = [ScaledUnion(classes, *union) for union in unions]
    return scaled, [union.classes for union in scaled]


def union_tables(unions: Sequence[ScaledUnion], y: Array) -> Array:
    """For each column of y, the probability of one configuration of each class, for one union after another."""
    if not np.isfinite(y).all():
        raise ArithmeticError("iterative scaling cannot converge: the state is not finite")
    rows, tables = np.where(y > UNDERFLOW, y, 0).T, []
    for union in unions:
        parts = (rows[start : start + union.rows_at_once] for start in range(0, len(rows), union.rows_at_once))
        tables.append(np.vstack([union.masses(part) for part in parts]) / union.multiplicity)
    return np.hstack(tables).T
