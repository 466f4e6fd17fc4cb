"""sir on the square lattice, closure maxent:star: 63 equations.

Made by closuregen; to change it, derive it again:

    closuregen derive sir --graph square --closure maxent:star

Model
-----
    states: S, I, R
    S + I -> I + I : beta
    I -> R : gamma
    gamma = 1

Closure
-------
The copies of the cluster that hold a changing site get the joint distribution of greatest entropy that has the
tracked table on each of them (Rogers, 2011). A P with a tilde (q in code) is the probability of a pattern under
that distribution. It has no closed form: it is a product of one factor for each copy, and iterative scaling
adjusts the factors until every copy has the tracked table as its marginal.

Variables
---------
A variable is the probability of one configuration of the cluster, and is named by its rows. It stands for every
configuration that the cluster's symmetries turn it into.

    p_S_SSS_S  5 S; 1 configuration of this class
    p_S_SSS_I  4 S, 1 I; 4 configurations of this class
    p_S_SSS_R  4 S, 1 R; 4 configurations of this class
    p_S_SSI_I  3 S, 2 I; 4 configurations of this class
    p_S_SSI_R  3 S, 1 I, 1 R; 8 configurations of this class
    p_S_SSR_R  3 S, 2 R; 4 configurations of this class
    p_S_SIS_S  4 S, 1 I; 1 configuration of this class
    p_S_SIS_I  3 S, 2 I; 4 configurations of this class
    p_S_SIS_R  3 S, 1 I, 1 R; 4 configurations of this class
    p_S_SII_I  2 S, 3 I; 4 configurations of this class
    p_S_SII_R  2 S, 2 I, 1 R; 8 configurations of this class
    p_S_SIR_R  2 S, 1 I, 2 R; 4 configurations of this class
    p_S_SRS_S  4 S, 1 R; 1 configuration of this class
    p_S_SRS_I  3 S, 1 I, 1 R; 4 configurations of this class
    p_S_SRS_R  3 S, 2 R; 4 configurations of this class
    p_S_SRI_I  2 S, 2 I, 1 R; 4 configurations of this class
    p_S_SRI_R  2 S, 1 I, 2 R; 8 configurations of this class
    p_S_SRR_R  2 S, 3 R; 4 configurations of this class
    p_S_ISI_S  3 S, 2 I; 2 configurations of this class
    p_S_ISI_I  2 S, 3 I; 4 configurations of this class
    p_S_ISI_R  2 S, 2 I, 1 R; 4 configurations of this class
    p_S_ISR_S  3 S, 1 I, 1 R; 4 configurations of this class
    p_S_ISR_I  2 S, 2 I, 1 R; 8 configurations of this class
    p_S_ISR_R  2 S, 1 I, 2 R; 8 configurations of this class
    p_S_III_S  2 S, 3 I; 2 configurations of this class
    p_S_III_I  1 S, 4 I; 4 configurations of this class
    p_S_III_R  1 S, 3 I, 1 R; 4 configurations of this class
    p_S_IIR_S  2 S, 2 I, 1 R; 4 configurations of this class
    p_S_IIR_I  1 S, 3 I, 1 R; 8 configurations of this class
    p_S_IIR_R  1 S, 2 I, 2 R; 8 configurations of this class
    p_S_IRI_S  2 S, 2 I, 1 R; 2 configurations of this class
    p_S_IRI_I  1 S, 3 I, 1 R; 4 configurations of this class
    p_S_IRI_R  1 S, 2 I, 2 R; 4 configurations of this class
    p_S_IRR_S  2 S, 1 I, 2 R; 4 configurations of this class
    p_S_IRR_I  1 S, 2 I, 2 R; 8 configurations of this class
    p_S_IRR_R  1 S, 1 I, 3 R; 8 configurations of this class
    p_S_RSR_S  3 S, 2 R; 2 configurations of this class
    p_S_RSR_I  2 S, 1 I, 2 R; 4 configurations of this class
    p_S_RSR_R  2 S, 3 R; 4 configurations of this class
    p_S_RIR_S  2 S, 1 I, 2 R; 2 configurations of this class
    p_S_RIR_I  1 S, 2 I, 2 R; 4 configurations of this class
    p_S_RIR_R  1 S, 1 I, 3 R; 4 configurations of this class
    p_S_RRR_S  2 S, 3 R; 2 configurations of this class
    p_S_RRR_I  1 S, 1 I, 3 R; 4 configurations of this class
    p_S_RRR_R  1 S, 4 R; 4 configurations of this class
    p_I_ISI_I  1 S, 4 I; 1 configuration of this class
    p_I_ISI_R  1 S, 3 I, 1 R; 4 configurations of this class
    p_I_ISR_R  1 S, 2 I, 2 R; 4 configurations of this class
    p_I_III_I  5 I; 1 configuration of this class
    p_I_III_R  4 I, 1 R; 4 configurations of this class
    p_I_IIR_R  3 I, 2 R; 4 configurations of this class
    p_I_IRI_I  4 I, 1 R; 1 configuration of this class
    p_I_IRI_R  3 I, 2 R; 4 configurations of this class
    p_I_IRR_R  2 I, 3 R; 4 configurations of this class
    p_I_RSR_I  1 S, 2 I, 2 R; 2 configurations of this class
    p_I_RSR_R  1 S, 1 I, 3 R; 4 configurations of this class
    p_I_RIR_I  3 I, 2 R; 2 configurations of this class
    p_I_RIR_R  2 I, 3 R; 4 configurations of this class
    p_I_RRR_I  2 I, 3 R; 2 configurations of this class
    p_I_RRR_R  1 I, 4 R; 4 configurations of this class
    p_R_RSR_R  1 S, 4 R; 1 configuration of this class
    p_R_RIR_R  1 I, 4 R; 1 configuration of this class
    p_R_RRR_R  5 R; 1 configuration of this class
"""

import numpy as np

FORMAT = 2
MODEL = "sir"
GRAPH = "square"
CLOSURE = "maxent:star"
STATES = ("S", "I", "R")
VARIABLES = (
    "p_S_SSS_S", "p_S_SSS_I", "p_S_SSS_R", "p_S_SSI_I", "p_S_SSI_R", "p_S_SSR_R", "p_S_SIS_S", "p_S_SIS_I", "p_S_SIS_R",
    "p_S_SII_I", "p_S_SII_R", "p_S_SIR_R", "p_S_SRS_S", "p_S_SRS_I", "p_S_SRS_R", "p_S_SRI_I", "p_S_SRI_R", "p_S_SRR_R",
    "p_S_ISI_S", "p_S_ISI_I", "p_S_ISI_R", "p_S_ISR_S", "p_S_ISR_I", "p_S_ISR_R", "p_S_III_S", "p_S_III_I", "p_S_III_R",
    "p_S_IIR_S", "p_S_IIR_I", "p_S_IIR_R", "p_S_IRI_S", "p_S_IRI_I", "p_S_IRI_R", "p_S_IRR_S", "p_S_IRR_I", "p_S_IRR_R",
    "p_S_RSR_S", "p_S_RSR_I", "p_S_RSR_R", "p_S_RIR_S", "p_S_RIR_I", "p_S_RIR_R", "p_S_RRR_S", "p_S_RRR_I", "p_S_RRR_R",
    "p_I_ISI_I", "p_I_ISI_R", "p_I_ISR_R", "p_I_III_I", "p_I_III_R", "p_I_IIR_R", "p_I_IRI_I", "p_I_IRI_R", "p_I_IRR_R",
    "p_I_RSR_I", "p_I_RSR_R", "p_I_RIR_I", "p_I_RIR_R", "p_I_RRR_I", "p_I_RRR_R", "p_R_RSR_R", "p_R_RIR_R", "p_R_RRR_R",
)
PARAMETERS = ("beta", "gamma")
DEFAULTS = {"gamma": 1.0}

# The cluster's sites are numbered in the order in which a variable's name lists them. Their shares in a density:
_WEIGHTS = (1 / 5, 1 / 5, 1 / 5, 1 / 5, 1 / 5)

# The permutations of the sites that leave the cluster as it is.
_SYMMETRIES = (
    (0, 1, 2, 3, 4),
    (0, 3, 2, 1, 4),
    (1, 0, 2, 4, 3),
    (1, 4, 2, 0, 3),
    (3, 0, 2, 4, 1),
    (3, 4, 2, 0, 1),
    (4, 1, 2, 3, 0),
    (4, 3, 2, 1, 0),
)

# The unions to scale: the copies, as {site of the cluster: site of the union}, and the union's symmetries.
# A site that lies in one copy alone, and that no rate needs, is summed out beforehand.
_UNIONS = (
    (
        [
            {0: 7, 1: 5, 2: 4, 3: 3, 4: 1},
            {0: 4, 1: 2, 2: 1, 3: 0},
            {0: 6, 1: 4, 2: 3, 4: 0},
            {0: 8, 2: 5, 3: 4, 4: 2},
            {1: 8, 2: 7, 3: 6, 4: 4},
        ],
        [
            (0, 1, 2, 3, 4, 5, 6, 7, 8),
            (0, 3, 6, 1, 4, 7, 2, 5, 8),
            (2, 1, 0, 5, 4, 3, 8, 7, 6),
            (2, 5, 8, 1, 4, 7, 0, 3, 6),
            (6, 3, 0, 7, 4, 1, 8, 5, 2),
            (6, 7, 8, 3, 4, 5, 0, 1, 2),
            (8, 5, 2, 7, 4, 1, 6, 3, 0),
            (8, 7, 6, 5, 4, 3, 2, 1, 0),
        ],
    ),
)

# How outside neighbours are read off a union:
# (the union, sites of the cluster, their numbers in the union, the neighbours' numbers in the union).
_CONDITIONALS = (
    (0, [1, 2, 3, 0], [0, 1, 2, 4], [7]),
    (0, [1, 2, 3, 0], [0, 1, 2, 4], [3]),
    (0, [3, 2, 1, 0], [0, 1, 2, 4], [3]),
    (0, [0, 2, 4, 1], [0, 1, 2, 4], [3]),
    (0, [0, 2, 4, 1], [0, 1, 2, 4], [7]),
    (0, [4, 2, 0, 1], [0, 1, 2, 4], [3]),
    (0, [0, 2, 4, 3], [0, 1, 2, 4], [3]),
    (0, [0, 2, 4, 3], [0, 1, 2, 4], [7]),
    (0, [4, 2, 0, 3], [0, 1, 2, 4], [3]),
    (0, [1, 2, 3, 4], [0, 1, 2, 4], [3]),
    (0, [3, 2, 1, 4], [0, 1, 2, 4], [3]),
    (0, [1, 2, 3, 4], [0, 1, 2, 4], [7]),
)

# (rate, weight, {site: state before}, {site: state after}, conditional, the states of its neighbours)
_MOVES = (
    (0, 1, {0: "S", 2: "I"}, {0: "I"}, None, []),
    (0, 1, {0: "S"}, {0: "I"}, 0, ["I"]),
    (0, 1, {0: "S"}, {0: "I"}, 1, ["I"]),
    (0, 1, {0: "S"}, {0: "I"}, 2, ["I"]),
    (1, 1, {0: "I"}, {0: "R"}, None, []),
    (0, 1, {1: "S", 2: "I"}, {1: "I"}, None, []),
    (0, 1, {1: "S"}, {1: "I"}, 3, ["I"]),
    (0, 1, {1: "S"}, {1: "I"}, 4, ["I"]),
    (0, 1, {1: "S"}, {1: "I"}, 5, ["I"]),
    (1, 1, {1: "I"}, {1: "R"}, None, []),
    (0, 1, {2: "S", 0: "I"}, {2: "I"}, None, []),
    (0, 1, {2: "S", 1: "I"}, {2: "I"}, None, []),
    (0, 1, {2: "S", 3: "I"}, {2: "I"}, None, []),
    (0, 1, {2: "S", 4: "I"}, {2: "I"}, None, []),
    (1, 1, {2: "I"}, {2: "R"}, None, []),
    (0, 1, {3: "S", 2: "I"}, {3: "I"}, None, []),
    (0, 1, {3: "S"}, {3: "I"}, 6, ["I"]),
    (0, 1, {3: "S"}, {3: "I"}, 7, ["I"]),
    (0, 1, {3: "S"}, {3: "I"}, 8, ["I"]),
    (1, 1, {3: "I"}, {3: "R"}, None, []),
    (0, 1, {4: "S", 2: "I"}, {4: "I"}, None, []),
    (0, 1, {4: "S"}, {4: "I"}, 9, ["I"]),
    (0, 1, {4: "S"}, {4: "I"}, 10, ["I"]),
    (0, 1, {4: "S"}, {4: "I"}, 11, ["I"]),
    (1, 1, {4: "I"}, {4: "R"}, None, []),
)

_TOLERANCE = 1e-11  # relative, in every marginal however small
_MAX_STEPS = 500
_MAX_MISFIT = 0.05  # the share of the probability by which the tables of a solver's trial step may be inconsistent
_UNDERFLOW = 1e-300  # smaller probabilities have lost digits, and count as 0
_CHUNK = 2**17  # a batch is scaled in parts whose arrays have about this many entries


def rhs(t, y, beta, gamma):
    """The time derivative of y, which has the shape (n,) or (n, batch). Raises ArithmeticError if scaling fails."""
    y = _batched(y, beta, gamma)
    by_beta, by_gamma = _change_by_rate(_nonnegative(y))
    return beta * by_beta + gamma * by_gamma


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. The first state takes the rest."""
    return _all_densities(densities)[_CONFIGURATIONS].prod(axis=0)


def densities(y):
    """The density of each state, as a dict."""
    return dict(zip(STATES, _DENSITY @ np.asarray(y), strict=True))


def _change_by_rate(y):
    """dy/dt for each rate alone, at the value 1. From here on, arrays have a row for each member of the batch."""
    if not np.isfinite(y).all():
        raise ArithmeticError("iterative scaling cannot converge: the state is not finite")
    rows = y.reshape(len(y), -1).T
    change = np.empty((len(rows), _CHANGE.size))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[start : start + _ROWS_AT_ONCE]
        table = np.where(part > _UNDERFLOW, part, 0)
        masses = [scaling.maximum_entropy(table) for scaling in _SCALINGS]
        factors = [np.ones((len(part), 1))]
        for (union, there, _), marginal in _MARGINALS.items():
            joint = marginal(masses[union]).reshape(len(part), len(STATES) ** len(there), -1)
            factors.append(_ratio(joint, joint.sum(axis=2, keepdims=True)).reshape(len(part), -1))
        change[start : start + _ROWS_AT_ONCE] = _CHANGE(part[:, _SOURCE] * np.hstack(factors)[:, _FACTOR])
    return change.T.reshape(2, *y.shape)


class _Sums:
    """A sparse linear map of each row: result[to[k]] is the sum over k of weight[k] * row[of[k]]."""

    def __init__(self, to, of, size, weight=None):
        to, of = (np.ravel(indices) for indices in np.broadcast_arrays(to, of))
        order = np.argsort(to, kind="stable")
        self.starts = np.flatnonzero(np.diff(to[order], prepend=-1))
        self.to, self.of, self.size = to[order[self.starts]], of[order], size
        self.weight = None if weight is None else weight[order]

    def __call__(self, rows):
        terms = rows.take(self.of, axis=1)
        result = np.zeros((len(rows), self.size))
        result[:, self.to] = np.add.reduceat(terms if self.weight is None else terms * self.weight, self.starts, axis=1)
        return result


class _Scaling:
    """The distribution of greatest entropy on a union, as the mass of each symmetry class of its configurations.

    It is a product of one factor for each copy. Entries of the copies' tables that a symmetry of the union maps on to
    each other share a factor, and are fitted together.
    """

    def __init__(self, copies, symmetries):
        self.symmetries = np.array(symmetries)
        classes, self.configurations = _classes(symmetries)
        self.log_multiplicity = np.log(np.bincount(classes))
        cluster = _every_configuration(len(_WEIGHTS))
        tables, shown, overlaps, labels, seen, entries = [], [], [], [], set(), 0
        for copy in copies:
            sites = list(copy.values())
            states = _every_configuration(len(sites))
            tables.append(entries + _code(cluster[list(copy)]))
            shown.append(entries + _code(self.configurations[sites]))
            overlaps.append(entries + _code(states[[site in seen for site in sites]]))
            labels.append(((len(STATES) + 1) ** self.symmetries[:, sites] @ (states + 1)).min(axis=0))
            seen.update(sites)
            entries += states.shape[1]
        # If every symmetry keeps the first copy, as it does a star's middle one, its factors are numbered first.
        is_central = all({order[site] for site in copies[0].values()} == {*copies[0].values()} for order in symmetries)
        self.central = len(np.unique(labels[0])) * is_central
        labels[0] = -labels[0] if is_central else labels[0]
        _, factor, self.members = np.unique(np.concatenate(labels), return_inverse=True, return_counts=True)
        count, each_class, each_entry = len(self.members), np.arange(len(self.log_multiplicity)), np.arange(entries)
        self.factors = factor[np.array(shown)]  # for each copy and class
        self.overlap = np.concatenate(overlaps)  # what an entry shows of the sites of the copies before its own
        self.tables = _Sums(tables, _VARIABLE, entries)
        self.by_overlap = _Sums(self.overlap, each_entry, entries)
        self.by_factor = _Sums(factor, each_entry, count)
        self.marginals = _Sums(self.factors, each_class, count)
        first, second = np.triu_indices(len(copies), 1)
        self.pairs = _Sums(self.factors[first] * count + self.factors[second], each_class, count**2)

    def marginal_on(self, sites):
        """The map from the masses to the table of some sites, times a constant."""
        images = np.unique(self.symmetries[:, sites], axis=0)
        codes = [_code(self.configurations[image]) for image in images]
        return _Sums(codes, np.arange(len(self.log_multiplicity)), len(STATES) ** len(sites))

    def maximum_entropy(self, y):
        """Scale the factors until every copy has the table y.

        Plain scaling multiplies one copy's factors by target / marginal, and takes hundreds of sweeps near an empty
        state. Here all copies are scaled at once, by Newton's step for log(target / marginal) = 0. Where the tables
        are not quite consistent, that comes to rest at the marginals closest to them in relative entropy.
        """
        tables = self.tables(y)
        target = self.by_factor(tables)
        with np.errstate(divide="ignore", invalid="ignore", under="ignore"):
            # The guess conditions each copy on those before it. For independent sites it is exact.
            guess = self.by_factor(np.log(_ratio(tables, self.by_overlap(tables)[:, self.overlap]))) / self.members
            log_mass = self.log_multiplicity + self._by_class(guess).sum(axis=1) + np.log(y @ _MULTIPLICITY)[:, None]
            mass = self._converged(log_mass, np.log(target))
        misfit = abs(self.marginals(mass) - target).sum(axis=1)
        if not (misfit <= _MAX_MISFIT * target.sum(axis=1)).all():
            raise ArithmeticError("iterative scaling cannot converge: no distribution has the table on every copy")
        return mass

    def _by_class(self, values):
        """From a value for each factor, one for each copy and class."""
        return values.take(self.factors, axis=1)

    def _converged(self, log_mass, log_target):
        """The masses at which scaling rests. A row is set aside once it is there, so it does not feel the others."""
        result, rows, caution = np.empty(log_mass.shape), np.arange(len(log_mass)), np.full(len(log_mass), 1e-2)
        ceiling = self._by_class(log_target).min(axis=1)  # no class can outweigh a marginal that it is part of
        for _ in range(_MAX_STEPS):
            mass, room = np.exp(log_mass), np.maximum(ceiling - log_mass, 0)  # NaN, and passed over, if ruled out
            marginals = self.marginals(mass)
            misfit = np.where(marginals > 0, log_target - np.log(marginals), 0)
            # Scaling would multiply a class by exp(pull). One that it lowers matters only as far as it has weight.
            pull = self._by_class(misfit).sum(axis=1)
            error = np.fmax.reduce(np.maximum(pull, -pull * np.exp(-room)), axis=1, initial=0)
            worst = abs(misfit).max(axis=1)
            tolerance = _TOLERANCE + 1e-7 * worst
            # Inconsistent tables drive factors apart by worst / damping. That cancels, but for its rounding error.
            damping = np.maximum(caution * np.minimum(error, 1), 1e-14 * worst / tolerance + 1e-12)
            if (done := error <= tolerance).any():
                result[rows[done]] = mass[done]
                if done.all():
                    return result
                state = rows, caution, ceiling, log_target, log_mass, mass, room, marginals, misfit, damping
                rows, caution, ceiling, log_target, log_mass, mass, room, marginals, misfit, damping = (
                    array[~done] for array in state
                )
            step = self._by_class(self._newton(mass, marginals, misfit, damping)).sum(axis=1)
            # The slopes miss classes that have no weight yet, so the step is cut where one would pass its ceiling.
            overshoot = np.fmax.reduce(step / (room + 1), axis=1, initial=1)
            log_mass = log_mass + step / overshoot[:, None]
            caution = caution * np.where(overshoot > 1, 4, 1 / 4)
        raise ArithmeticError(f"iterative scaling did not converge in {_MAX_STEPS} steps")

    def _newton(self, mass, marginals, misfit, damping):
        """The change in each log factor. The slopes are conditional probabilities, so small entries lose nothing."""
        count, central = len(self.members), self.central
        pairs = self.pairs(mass).reshape(-1, count, count)
        slopes = _ratio(pairs + pairs.transpose(0, 2, 1), marginals[:, :, None])
        diagonal = 1 + damping[:, None, None]
        # No class has two of the central factors, so their block is diagonal, and they are eliminated first.
        own, follows = misfit[:, :central, None] / diagonal, slopes[:, :central, central:] / diagonal
        across, rest = slopes[:, central:, :central], slopes[:, central:, central:] + diagonal * np.eye(count - central)
        outer = np.linalg.solve(rest - across @ follows, misfit[:, central:, None] - across @ own)
        return np.hstack([own - follows @ outer, outer])[:, :, 0]


def _every_configuration(sites):
    """A column for each configuration, in the order of their codes."""
    return np.indices((len(STATES),) * sites).reshape(sites, -1)


def _code(states):
    """The number of each column's configuration."""
    return len(STATES) ** np.arange(len(states))[::-1] @ states


def _classes(symmetries):
    """The symmetry class of each code, and a column for each class with its least configuration."""
    shape = (len(STATES),) * len(symmetries[0])
    codes = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    least = codes.copy()
    for symmetry in symmetries:
        np.minimum(least, codes.transpose(symmetry), out=least)
    chosen, classes = np.unique(least.ravel(), return_inverse=True)
    return classes, np.array(np.unravel_index(chosen, shape), dtype=np.uint8)


def _fluxes():
    """The marginals to read off the unions, each flux's variable and conditional, and what the fluxes add to dy/dt."""
    marginals, starts, width = {}, {}, 1  # the conditionals stand side by side, after a 1 for moves that have none
    for union, _, there, asked in _CONDITIONALS:
        if (key := (union, tuple(there), tuple(asked))) not in marginals:
            marginals[key], starts[key] = _SCALINGS[union].marginal_on(there + asked), width
            width += marginals[key].size
    count, fluxes, sources, factors, entries = len(_MULTIPLICITY), 0, [], [], []
    for rate, weight, before, after, conditional, neighbours in _MOVES:
        source = np.flatnonzero(np.all([_CONFIGURATIONS[s] == STATES.index(x) for s, x in before.items()], axis=0))
        states, factor = _CONFIGURATIONS[:, source], np.zeros_like(source)
        if conditional is not None:
            union, here, there, asked = _CONDITIONALS[conditional]
            outside = [np.full_like(source, STATES.index(state)) for state in neighbours]
            factor += starts[union, tuple(there), tuple(asked)] + _code(np.vstack([states[here], *outside]))
        for site, state in after.items():
            states[site] = STATES.index(state)
        target, flux = _VARIABLE[_code(states)], np.arange(fluxes, fluxes + len(source))
        # A variable is the probability of one configuration, so a class's gain is shared among its members.
        entries.append((rate * count + source, flux, np.full(len(source), -weight)))
        entries.append((rate * count + target, flux, weight * _MULTIPLICITY[source] / _MULTIPLICITY[target]))
        sources.append(source)
        factors.append(factor)
        fluxes += len(source)
    to, of, weights = map(np.concatenate, zip(*entries, strict=True))
    return marginals, np.concatenate(sources), np.concatenate(factors), _Sums(to, of, 2 * count, weights)


_VARIABLE, _CONFIGURATIONS = _classes(_SYMMETRIES)
_MULTIPLICITY = np.bincount(_VARIABLE)
_DENSITY = _MULTIPLICITY * (np.array(_WEIGHTS) @ np.equal.outer(range(len(STATES)), _CONFIGURATIONS))
_SCALINGS = [_Scaling(*union) for union in _UNIONS]
_MARGINALS, _SOURCE, _FACTOR, _CHANGE = _fluxes()
_ROWS_AT_ONCE = 1 + _CHUNK // max(len(_SOURCE), *(len(each.pairs.of) + each.pairs.size for each in _SCALINGS))


def check(beta, gamma):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> R, gamma,")


def _require(value, what, low=0, high=np.inf):
    values = np.ravel(value)
    wrong = values[~(np.isfinite(values) & (values >= low - 1e-12 * (high < np.inf)) & (values <= high + 1e-12))]
    if wrong.size:
        allowed = f"at least {low}" if high == np.inf else f"between {low} and {high}"
        raise ValueError(f"{what} must be {allowed}, but is {wrong[0]:g}")


def _all_densities(given):
    """The density of each state. The first takes what the others leave."""
    if unknown := [state for state in given if state not in STATES]:
        raise ValueError(f"unknown state {unknown[0]!r}; the states are {', '.join(STATES)}")
    first, *others = np.broadcast_arrays(*(np.asarray(given.get(state, 0), dtype=float) for state in STATES))
    if STATES[0] not in given:
        first = np.maximum(1 - sum(others), 0)
    rho = np.array([first, *others])
    if not (np.all(rho >= 0) and np.all(abs(rho.sum(axis=0) - 1) < 1e-9)):
        raise ValueError("densities must lie between 0 and 1, and sum to 1")
    return rho


def _batched(y, *parameters):
    """y as an array, with a batch axis if any parameter has one."""
    y = np.asarray(y, dtype=float)
    for parameter in parameters:
        if not isinstance(parameter, (float, int)) and np.shape(parameter) not in ((), y.shape[1:]):
            y = y.reshape(len(y), -1) * np.ones(np.shape(parameter))
    return y


def _nonnegative(p):
    """A solver's error can leave a vanishing probability just below 0, where conditionals would have no bound."""
    return np.maximum(p, 0.0)


def _ratio(top, bottom):
    """top / bottom, and 0 where bottom is 0. Nothing is added, so tiny probabilities stay accurate."""
    return top / np.where(bottom == 0, np.inf, bottom)
