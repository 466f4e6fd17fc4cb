"""The fluxes of a cluster whose surroundings get the distribution of greatest entropy (Rogers, 2011)."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from closuregen.kernels.arrays import Array, Indices
from closuregen.kernels.clusters import symmetry_classes
from closuregen.kernels.guards import ratio
from closuregen.kernels.maxent import UNDERFLOW, IterativeScaling, SparseSums

Symmetries = Sequence[Sequence[int]]
#: Each copy of the cluster in a union, as {site of the cluster: site of the union}.
Copies = Sequence[Mapping[int, int]]
#: The union, the shared sites, their numbers in the union, and the neighbours' numbers in the union.
UnionConditional = tuple[int, list[int], list[int], list[int]]
#: The number of a rate, a weight, states before and after by site, a conditional, and its neighbours' states.
ScaledMove = tuple[int, float, Mapping[int, str], Mapping[int, str], int | None, Sequence[str]]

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
        self.base, self.symmetries = (base := len(variable)), np.array(symmetries)
        classes, self.configurations = symmetry_classes(base, symmetries)
        self.log_multiplicity = np.log(np.bincount(classes.ravel()))
        cluster, seen, entries = np.indices(variable.shape).reshape(variable.ndim, -1), set[int](), 0
        tables, shown, overlaps, labels = [], [], [], []
        for copy in copies:
            sites = list(copy.values())
            states = np.indices((base,) * len(sites)).reshape(len(sites), -1)
            tables.append(entries + configuration_codes(base, cluster[list(copy)]))
            shown.append(entries + configuration_codes(base, self.configurations[sites]))
            overlaps.append(entries + configuration_codes(base, states[[site in seen for site in sites]]))
            labels.append(((base + 1) ** self.symmetries[:, sites] @ (states + 1)).min(axis=0))
            seen.update(sites)
            entries += states.shape[1]
        # If every symmetry keeps the first copy, such as a star's middle one, its factors are numbered first.
        is_central = np.isin(self.symmetries[:, (first := list(copies[0].values()))], first).all()
        central, labels[0] = (len(np.unique(labels[0])), -labels[0]) if is_central else (0, labels[0])
        _, factor, self.members = np.unique(np.concatenate(labels), return_inverse=True, return_counts=True)
        self.scaling = IterativeScaling(factor[np.array(shown)], len(self.members), central)
        self.overlap = np.concatenate(overlaps)  # what an entry shows of the sites of the copies before its own
        self.tables = SparseSums(tables, variable.ravel(), entries)
        self.by_overlap = SparseSums(self.overlap, np.arange(entries), entries)
        self.by_factor = SparseSums(factor, np.arange(entries), len(self.members))

    def marginal_on(self, sites: list[int]) -> SparseSums:
        """The map from the masses to the table of some sites, times a constant."""
        images = np.unique(self.symmetries[:, sites], axis=0)
        codes = [configuration_codes(self.base, self.configurations[image]) for image in images]
        return SparseSums(codes, np.arange(len(self.log_multiplicity)), self.base ** len(sites))

    def masses(self, y: Array, norm: Array) -> Array:
        """The masses for which every copy has the table y, whose probabilities sum to `norm`."""
        target = self.by_factor(tables := self.tables(y))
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


class ScaledCluster:
    """The unions to scale, the marginals to read off them, and each flux's variable, conditional and effect."""

    def __init__(
        self,
        states: Sequence[str],
        symmetries: Symmetries,
        unions: Sequence[tuple[Copies, Symmetries]],
        conditionals: Sequence[UnionConditional],
        moves: Sequence[ScaledMove],
        shares: Sequence[float],
    ) -> None:
        variable, configurations = symmetry_classes(base := len(states), symmetries)
        self.multiplicity = multiplicity = np.bincount(variable.ravel())
        self.unions = [ScaledUnion(variable, *union) for union in unions]
        self.marginals, starts, width = [], {}, 1  # the conditionals stand side by side, after a 1
        for union, _, given, asked in conditionals:
            if (key := (union, len(given), *given, *asked)) not in starts:
                marginal = self.unions[union].marginal_on(given + asked)
                self.marginals.append((union, base ** len(given), marginal))
                starts[key], width = width, width + marginal.size
        count, fluxes, sources, factors, entries = len(multiplicity), 0, [], [], []
        rates = max(move[0] for move in moves) + 1
        for rate, weight, before, after, conditional, neighbours in moves:
            matches = [configurations[site] == states.index(state) for site, state in before.items()]
            source = np.flatnonzero(np.all(matches, axis=0))
            shown, factor = configurations[:, source], np.zeros_like(source)
            if conditional is not None:
                union, shared, given, asked = conditionals[conditional]
                outside = [np.full_like(source, states.index(state)) for state in neighbours]
                factor += starts[union, len(given), *given, *asked]
                factor += configuration_codes(base, np.vstack([shown[shared], *outside]))
            for site, state in after.items():
                shown[site] = states.index(state)
            target, flux = variable[tuple(shown)], np.arange(fluxes, fluxes + len(source))
            # A variable is the probability of one configuration, so a class's gain is shared among its members.
            entries.append((rate * count + source, flux, np.full(len(source), -weight)))
            entries.append((rate * count + target, flux, weight * multiplicity[source] / multiplicity[target]))
            changed = weight * multiplicity[source] * sum(shares[site] for site in after)
            entries.append((np.full(len(source), rates * count + rate), flux, changed))
            sources.append(source)
            factors.append(factor)
            fluxes += len(source)
        to, of, weights = map(np.concatenate, zip(*entries, strict=True))
        self.source, self.factor = np.concatenate(sources), np.concatenate(factors)
        self.change = SparseSums(to, of, rates * (count + 1), weights)
        sizes = (each.scaling.factors for each in self.unions)
        largest = max(fluxes, *(each.size * (len(each) - 1) // 2 + (each.max() + 1) ** 2 for each in sizes))
        self.rows_at_once = 1 + CHUNK_ENTRIES // largest


def change_by_rate(cluster: ScaledCluster, y: Array) -> Array:
    """dy/dt for each rate alone, at the value 1, one rate after another; then how many sites each changes."""
    if not np.isfinite(y).all():
        raise ArithmeticError("iterative scaling cannot converge: the state is not finite")
    change = np.empty((y.shape[1], cluster.change.size))
    for start in range(0, len(change), cluster.rows_at_once):
        rows = y.T[start : start + cluster.rows_at_once]
        table, factors = np.where(rows > UNDERFLOW, rows, 0), [np.ones((len(rows), 1))]
        masses = [union.masses(table, table @ cluster.multiplicity) for union in cluster.unions]
        for union, given, marginal in cluster.marginals:
            joint = marginal(masses[union]).reshape(len(rows), given, -1)
            factors.append(ratio(joint, joint.sum(axis=2, keepdims=True)).reshape(len(rows), -1))
        fluxes = rows[:, cluster.source] * np.hstack(factors)[:, cluster.factor]
        change[start : start + len(rows)] = cluster.change(fluxes)
    return change.T
