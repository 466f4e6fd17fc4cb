"""sir on the square lattice, closure maxent:star: 63 equations.

Made by closuregen (entry sir_square_maxent_star, checksum 92e3fe95207c); to change it, derive it again:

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
that distribution. It has no closed form, and is a product of one factor for each copy.

Variables
---------
A variable is the probability of one configuration of the cluster. It stands for every configuration that the
cluster's symmetries turn it into. In code, it is named by its rows.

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
from scipy import sparse

FORMAT = 3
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
BACKGROUND = ("S",)  # takes what the given densities leave
START = {"S": 0.99, "I": 0.01}  # the default densities
AFFECTED = ("I", "R")  # their probability is a site's risk
DEPENDS_ON_TIME = False
CONSERVED = ({"S": 1, "I": 1, "R": 1},)  # sums of densities that no reaction changes
REACTIONS = (  # reactants, products, the states that the rate counts, its parameters
    (("S", "I"), ("I", "I"), (), ("beta",)),
    (("I",), ("R",), (), ("gamma",)),
)


def rhs(t, y, beta, gamma):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, beta, gamma)
    state = _nonnegative(y).reshape(len(y), -1)
    rates = _stack(beta, gamma)
    tables = np.concatenate([state, _union_tables(_SCALED, state)])
    given = _DENOMINATORS @ tables
    conditional = _ratio(_NUMERATORS @ tables, given)
    sums = _SURROUNDINGS @ conditional.take(_FACTOR_1, axis=0)
    terms = np.concatenate([state, state.take(_SOURCE, axis=0) * sums.take(_SUM, axis=0)])

    values = rates.take(_RATE_OF_SLOT, axis=0)
    changes = _CHANGE @ terms
    return (_INTO_VARIABLES @ (changes * values.take(_SLOT_OF_ROW, axis=0))).reshape(y.shape)


def parameter_jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    _columns = _by_each_parameter(2, _nonnegative(y), beta, gamma)
    state, beta, gamma, d_beta, d_gamma = _columns
    tables = np.concatenate([state, _union_tables(_SCALED, state)])
    d_rates = _stack(d_beta, d_gamma)
    given = _DENOMINATORS @ tables
    conditional = _ratio(_NUMERATORS @ tables, given)
    sums = _SURROUNDINGS @ conditional.take(_FACTOR_1, axis=0)
    terms = np.concatenate([state, state.take(_SOURCE, axis=0) * sums.take(_SUM, axis=0)])

    d_values = d_rates.take(_RATE_OF_SLOT, axis=0)
    changes = _CHANGE @ terms
    return (_INTO_VARIABLES @ (changes * d_values.take(_SLOT_OF_ROW, axis=0))).reshape(len(y), 2, *y.shape[1:])


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    densities = _all_densities(STATES, BACKGROUND, densities)
    rho = densities.reshape(len(STATES), -1)
    return _independent_sites(rho, _CONFIGURATIONS).reshape(-1, *densities.shape[1:])


def densities(y):
    """The density of each state, as a dict."""
    y = np.asarray(y, dtype=float)
    state = y.reshape(len(y), -1)
    densities = _DENSITY @ state
    return dict(zip(STATES, densities.reshape(len(STATES), *y.shape[1:]), strict=True))


def factors(y):
    """For each union of copies, Rogers's factor Q of each copy, by its sites. Their product is the union's table."""
    return _union_factors(_SCALED, _PLACES, np.maximum(np.asarray(y, dtype=float), 0))

def fluxes(t, y, beta, gamma):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma)
    state = _nonnegative(y).reshape(len(y), -1)
    rates = _stack(beta, gamma)
    tables = np.concatenate([state, _union_tables(_SCALED, state)])
    given = _DENOMINATORS @ tables
    conditional = _ratio(_NUMERATORS @ tables, given)
    sums = _SURROUNDINGS @ conditional.take(_FACTOR_1, axis=0)
    terms = np.concatenate([state, state.take(_SOURCE, axis=0) * sums.take(_SUM, axis=0)])

    flows = _FLOWS @ terms
    values = rates.take(_RATE_OF_SLOT, axis=0)
    return (_IN_FLUXES @ (flows * values)).reshape(-1, *y.shape[1:])


def check(beta, gamma):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> R, gamma,")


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


def _stack(*parts):
    """The rows of each part in turn. A number is one row, and one column serves for a whole batch."""
    if all(isinstance(part, (float, int)) for part in parts):
        return np.array(parts, dtype=float)[:, None]
    arrays = [np.atleast_2d(part) for part in parts]
    width = max(each.shape[1] for each in arrays)
    return np.concatenate([np.broadcast_to(each, (len(each), width)) for each in arrays], dtype=float)


_UNDERFLOW = 1e-300  # smaller probabilities have lost digits, and count as 0


def _union_tables(unions, y):
    """For each column of y, the probability of one configuration of each class, for one union after another."""
    if not np.isfinite(y).all():
        raise ArithmeticError("iterative scaling cannot converge: the state is not finite")
    rows, tables = np.where(y > _UNDERFLOW, y, 0).T, []
    for union in unions:
        parts = (rows[start : start + union.rows_at_once] for start in range(0, len(rows), union.rows_at_once))
        tables.append(np.vstack([union.masses(part) for part in parts]) / union.multiplicity)
    return np.hstack(tables).T


def _ratio(top, bottom):
    """top / bottom, and 0 where bottom is 0. Nothing is added, so tiny probabilities stay accurate."""
    return top / np.where(bottom == 0, np.inf, bottom)


def _tiled(parameter, batch, count):
    """A parameter's batch, so many times over."""
    return np.tile(np.broadcast_to(parameter, (*np.shape(parameter)[:-1], batch)), count)


def _by_each_parameter(count, y, *parameters):
    """y, the parameters and their gradients, with a column for each parameter and each member of the batch."""
    wide = [_tiled(parameter, y[0].size, count) for parameter in parameters]
    return [np.tile(y.reshape(len(y), -1), count), *wide, *np.repeat(np.eye(count), y[0].size, axis=1)[:, None]]


def _all_densities(states, background, given):
    """The density of each state. The background takes what the others leave; or if it is given, the first state."""
    if unknown := [state for state in given if state not in states]:
        raise ValueError(f"unknown state {unknown[0]!r}; the states are {', '.join(states)}")
    rho = np.array(np.broadcast_arrays(*(np.asarray(given.get(state, 0), dtype=float) for state in states)))
    takers = [state for state in background if state not in given] or [states[0]]
    if len(takers) == 1 and takers[0] not in given:
        rho[states.index(takers[0])] = np.maximum(1 - rho.sum(axis=0), 0)
    if not (np.all(rho >= 0) and np.all(abs(rho.sum(axis=0) - 1) < 1e-9)):
        raise ValueError("densities must lie between 0 and 1, and sum to 1")
    return rho


def _independent_sites(rho, configurations):
    """The probability of each configuration, if sites are independent and have the densities rho."""
    y = np.ones((configurations.shape[1], *rho.shape[1:]))
    for state, density in enumerate(rho):
        powers = np.power.outer(density, np.arange(len(configurations) + 1)).T
        y *= powers[(configurations == state).sum(axis=0, dtype=np.uint8)]
    return y


def _union_factors(unions, places, y):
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
            factors[copy] = _ratio(table, rest) * parts.pop(kept, np.ones(rest.shape)).reshape(rest.shape)
        found.append(factors | parts)
    return found


def _require(value, what, low=0, high=np.inf):
    values = np.ravel(value)
    wrong = values[~(np.isfinite(values) & (values >= low - 1e-12 * (high < np.inf)) & (values <= high + 1e-12))]
    if wrong.size:
        allowed = f"at least {low}" if high == np.inf else f"between {low} and {high}"
        raise ValueError(f"{what} must be {allowed}, but is {wrong[0]:g}")


def _digit_sums(base, weights):
    """For each number with a digit for each weight, in rising order, the weighted sum of its digits."""
    sums = np.zeros(1, dtype=np.int64)
    for weight in np.asarray(weights, dtype=np.int64):
        sums = np.add.outer(sums, weight * np.arange(base)).ravel()
    return sums


def _half_sums(base, weights):
    """The same in two rows, for the upper and the lower half of the digits. The first may be the shorter."""
    upper, lower = (_digit_sums(base, part) for part in np.split(weights, [len(weights) // 2]))
    return np.array([np.resize(upper, len(lower)), lower])


def _symmetry_classes(states, symmetries):
    """Each configuration's class, in an array with an axis for each site, and each class's least configuration."""
    sites = len(symmetries[0])
    places, rows = states ** np.arange(sites)[::-1], states ** (sites // 2)
    images = [_half_sums(states, places[list(symmetry)]).astype(np.int32) for symmetry in symmetries]
    codes = np.arange(states**sites, dtype=np.int32).reshape(rows, -1)
    least = codes.copy()
    for first in range(0, rows, 32):  # in parts that fit the processor's cache
        part = least[first : first + 32]
        for upper, lower in images:
            np.minimum(part, upper[first : first + len(part), None] + lower, out=part)
    chosen = codes[least == codes]
    codes.ravel()[chosen] = np.arange(len(chosen))
    for part in np.array_split(least, 1 + rows // 32):
        part[:] = codes.take(part)
    configurations = np.empty((sites, len(chosen)), dtype=np.uint8)
    for site in reversed(range(sites)):
        configurations[site], chosen = chosen - (rest := chosen // states) * states, rest
    return least.reshape((states,) * sites), configurations


def _class_sizes(classes):
    """How many configurations each class has."""
    return np.bincount(classes.ravel())


def _configuration_codes(base, states):
    """The number of each column's configuration."""
    return base ** np.arange(len(states))[::-1] @ states


class _SparseSums:
    """A sparse linear map of each row: result[to[k]] is the sum over k of weight[k] * row[of[k]]."""

    def __init__(self, to, of, size, weight=None):
        to, of = (np.ravel(indices) for indices in np.broadcast_arrays(to, of))
        order = np.argsort(to, kind="stable")
        self.starts = np.flatnonzero(np.diff(to[order], prepend=-1))
        self.to, self.of, self.size = to[order[self.starts]], of[order], size
        self.weight = None if weight is None else weight[order]

    def __call__(self, rows):
        terms = rows.take(self.of, axis=1) if self.weight is None else rows.take(self.of, axis=1) * self.weight
        sums = np.add.reduceat(terms, self.starts, axis=1)
        if len(self.to) == self.size:
            return sums
        result = np.zeros((len(rows), self.size))
        result[:, self.to] = sums
        return result


_MAX_STEPS = 500


class _IterativeScaling:
    """Fits a product of factors to marginals. Each of the `count` factors belongs to an entry of a marginal.

    `factors[m, c]` is the entry of marginal m that configuration c, or a symmetry class c, is part of.
    No configuration has two of the first `central` factors.
    """

    def __init__(self, factors, count, central=0):
        self.factors, self.count, self.central = factors, count, central
        self.marginals, self.pairs = _SparseSums(factors, np.arange(factors.shape[1]), count), self.pair_sums()

    def pair_sums(self):
        """The map from the masses to the mass that each two factors share, with the earlier marginal first."""
        first, second = (self.factors[rows] for rows in np.triu_indices(len(self.factors), 1))
        return _SparseSums(first * self.count + second, np.arange(first.shape[1]), self.count**2)

    def gathered(self, values):
        """From a value for each factor, one for each marginal and configuration."""
        return values.take(self.factors, axis=1)

    @np.errstate(divide="ignore", invalid="ignore", under="ignore")
    def solve(self, log_mass, target, tolerance, strict=False):
        """Scale a first guess until every marginal, however small, is within a relative tolerance of `target`.

        Plain scaling multiplies one marginal's factors by target / marginal, and takes hundreds of sweeps near
        an empty state. Here all are scaled at once, by Newton's step for log(target / marginal) = 0. Where the
        targets are inconsistent, that comes to rest at the marginals closest to them in relative entropy.
        With `strict` it accepts only the targets themselves, and takes more and smaller steps.
        """
        result, rows = np.empty(log_mass.shape), np.arange(len(log_mass))
        ceiling = self.gathered(np.log(target)).min(axis=1)  # no mass can outweigh a marginal that holds it
        caution, floor = np.full(len(rows), 0.1 if strict else 0.01), max(tolerance / 10, 1e-14)
        for _ in range(steps := _MAX_STEPS * (2 if strict else 1)):
            mass, room = np.exp(log_mass), np.maximum(ceiling - log_mass, 0)  # NaN, and skipped, if ruled out
            marginals = self.marginals(mass)
            misfit = np.where(marginals > 0, np.log(target / np.maximum(marginals, 1e-305)), 0)
            # Scaling would multiply a mass by exp(pull). One that it lowers matters only if it has weight.
            pull = self.gathered(misfit).sum(axis=1)
            error = np.fmax.reduce(np.maximum(pull, -pull * np.exp(-room)), axis=1, initial=0)
            worst = abs(misfit).max(axis=1)
            error = worst if strict else error
            # Inconsistent targets drive factors apart by worst / damping. That cancels, but for rounding.
            damping = np.maximum(caution * np.minimum(error, 1), 1e-14 * worst / (1e-11 + 1e-7 * worst) + floor)
            if (done := error <= tolerance + 1e-7 * worst).any():  # set aside, so as not to feel the other rows
                result[rows[done]] = mass[done]
                if done.all():
                    return result
                state = rows, caution, ceiling, target, log_mass, mass, room, marginals, misfit, damping
                rows, caution, ceiling, target, log_mass, mass, room, marginals, misfit, damping = (
                    array[~done] for array in state
                )
            step = self.gathered(self.newton_step(mass, marginals, misfit, damping)).sum(axis=1)
            # The slopes miss masses with no weight yet, so the step is cut where one would pass its ceiling.
            overshoot = np.fmax.reduce(step / (room + 1), axis=1, initial=1)
            log_mass = log_mass + step / overshoot[:, None]
            caution = caution * np.where(overshoot > 1, 4, 1 / 4)
            caution = np.clip(caution, 0.1, 1) if strict else caution
        raise ArithmeticError(f"iterative scaling did not converge in {steps} steps")

    def newton_step(self, mass, marginals, misfit, damping):
        """The change in each log factor. The slopes are conditionals, so small entries lose nothing."""
        count, n, diagonal = self.count, self.central, 1 + damping[:, None, None]
        pairs = self.pairs(mass).reshape(-1, count, count)
        slopes = _ratio(pairs + pairs.transpose(0, 2, 1), marginals[:, :, None])
        across, rest = slopes[:, n:, :n], slopes[:, n:, n:] + diagonal * np.eye(count - n)
        if not n:
            return np.asarray(np.linalg.solve(rest, misfit[:, :, None]))[:, :, 0]
        # The block of the central factors is diagonal, so they are eliminated first.
        own, follows = misfit[:, :n, None] / diagonal, slopes[:, :n, n:] / diagonal
        outer = np.linalg.solve(rest - across @ follows, misfit[:, n:, None] - across @ own)
        return np.hstack([own - follows @ outer, outer])[:, :, 0]


_CHUNK_ENTRIES = 2**17  # a batch is scaled in parts whose arrays have about this many entries
_MAX_MISFIT = 0.05  # the share of the probability by which the tables of a trial step may be inconsistent


class _ScaledUnion:
    """The distribution of greatest entropy on a union of copies, as the mass of each symmetry class.

    Entries of the copies' tables that a symmetry of the union maps on to each other share a factor.
    """

    def __init__(self, variable, copies, symmetries):
        base, turns = len(variable), np.array(symmetries)
        self.classes, configurations = _symmetry_classes(base, symmetries)
        self.multiplicity, self.in_cluster = _class_sizes(self.classes), _class_sizes(variable)
        self.log_multiplicity, self.variable, self.copies = np.log(self.multiplicity), variable, copies
        cluster, seen, entries = np.indices(variable.shape).reshape(variable.ndim, -1), set[int](), 0
        tables, shown, overlaps, labels = [], [], [], []
        for copy in copies:
            sites = list(copy.values())
            states = np.indices((base,) * len(sites)).reshape(len(sites), -1)
            tables.append(entries + _configuration_codes(base, cluster[list(copy)]))
            shown.append(entries + _configuration_codes(base, configurations[sites]))
            overlaps.append(entries + _configuration_codes(base, states[[site in seen for site in sites]]))
            labels.append(((base + 1) ** turns[:, sites] @ (states + 1)).min(axis=0))
            seen.update(sites)
            entries += states.shape[1]
        # If every symmetry keeps the first copy, such as a star's middle one, its factors are numbered first.
        is_central = np.isin(turns[:, (first := list(copies[0].values()))], first).all()
        central, labels[0] = (len(np.unique(labels[0])), -labels[0]) if is_central else (0, labels[0])
        _, factor, self.members = np.unique(np.concatenate(labels), return_inverse=True, return_counts=True)
        self.scaling = _IterativeScaling(factor[np.array(shown)], len(self.members), central)
        self.factor = factor
        self.overlap = np.concatenate(overlaps)  # what an entry shows of the sites of the copies before its own
        self.tables = _SparseSums(tables, variable.ravel(), entries)
        self.by_overlap = _SparseSums(self.overlap, np.arange(entries), entries)
        self.by_factor = _SparseSums(factor, np.arange(entries), len(self.members))
        largest = len(self.multiplicity) * len(copies) * (len(copies) - 1) // 2 + len(self.members) ** 2
        self.rows_at_once = 1 + _CHUNK_ENTRIES // largest

    def masses(self, y):
        """The masses for which every copy has the table y: a row of each for each member of a batch."""
        target, norm = self.by_factor(tables := self.tables(y)), y @ self.in_cluster
        overlaps = self.by_overlap(tables)[:, self.overlap]
        with np.errstate(divide="ignore", under="ignore"):
            # The guess conditions each copy on those before it. For independent sites it is exact.
            logs = self.by_factor(np.log(_ratio(tables, overlaps))) / self.members
            guess = self.log_multiplicity + self.scaling.gathered(logs).sum(axis=1) + np.log(norm)[:, None]
        mass = self.scaling.solve(guess, target, 1e-11)
        misfit = abs(self.scaling.marginals(mass) - target).sum(axis=1)
        if not (misfit <= _MAX_MISFIT * target.sum(axis=1)).all():
            cause = "no distribution has the table on every copy"
            raise ArithmeticError(f"iterative scaling cannot converge: {cause}")
        return mass


def _scaled_unions(states, tables, unions):
    """The unions of copies of the cluster of the first table, and the symmetry classes of each."""
    classes, _ = _symmetry_classes(states, tables[0][1])
    scaled = [_ScaledUnion(classes, *union) for union in unions]
    return scaled, [union.classes for union in scaled]


class _Layout:
    """The variables go by table, position and class of configurations. A uniform system has the period ().

    A *slot* is a group of moves with one reading of its counts, at one position. The slots of a *block* have one value.
    The `further` tables have no equations, and stand after the variables.
    """

    def __init__(self, states, period, tables, rates, parts, further=()):
        self.states, self.period, self.tables, self.rates, self.parts = list(states), period, tables, rates, parts
        found = [_symmetry_classes(len(states), symmetries) for _, symmetries, *_ in tables]
        self.classes = [*(classes for classes, _ in found), *further]
        self.configurations = [configurations for _, configurations in found]
        self.boxes = [*(box for *_, box in tables), *[()] * len(further)]
        self.counts = [int(classes.max()) + 1 for classes in self.classes]
        self.starts = np.cumsum([0, *(count * self.positions(at).shape[1] for at, count in enumerate(self.counts))])
        self.size, self.cell_count = int(self.starts[len(tables)]), int(np.prod(period))
        self.cell_size = 1 + max((site[-1] for *_, sites, _ in tables for site in sites), default=0)
        self.site_count = self.cell_count * self.cell_size
        self.cells = [np.hstack([self.cells_in(box) for box in boxes]) for _, boxes, *_ in parts]
        self.first_rate = np.cumsum([0, *(len(readings) * self.cell_count**varies for readings, varies in rates)])
        self.first_slots = [np.cumsum([0, *(len(rates[each[0]][0]) for each in part[2])]) for part in parts]
        slots = (own[-1] * cells.shape[1] for own, cells in zip(self.first_slots, self.cells, strict=True))
        self.first_slot, self.blocks = np.cumsum([0, *slots]), list(map(self.blocks_of, range(len(parts))))
        self.holding = np.zeros(self.site_count)
        for table, (weights, *_) in enumerate(tables if period else ()):
            self.holding += float(weights[0]) * np.bincount(
                self.sites(table, self.positions(table)).ravel(), None, self.site_count
            )

    def cells_in(self, box):
        """A column for each cell from the first to before the last along each axis."""
        sides = [last - first for first, last in box]
        return (
            np.indices(sides).reshape(len(box), int(np.prod(sides)))
            + np.array([first for first, _ in box], int)[:, None]
        )

    def positions(self, table):
        return self.cells_in(self.boxes[table])

    def cell_numbers(self, cells, shift=(), box=None):
        """The number of each cell, moved by a shift, within a box or else the period."""
        box, numbers = [(0, side) for side in self.period] if box is None else box, np.zeros(cells.shape[1], int)
        for axis, (first, last) in enumerate(box):
            numbers = numbers * (last - first) + (cells[axis] + (shift[axis] if shift else 0) - first) % (last - first)
        return numbers

    def variables(self, table, cells, shift=()):
        """A row for each position: the numbers of a table's variables there."""
        first = self.starts[table] + self.cell_numbers(cells, shift, self.boxes[table]) * self.counts[table]
        return np.add.outer(first, np.arange(self.counts[table]))

    def sites(self, table, cells):
        """Likewise the sites of the period on which its sites lie."""
        return np.array([self.cell_numbers(cells, at) * self.cell_size + at[-1] for at in self.tables[table][2]]).T

    def shares(self, table, cells):
        """Likewise their shares in a density. A site has the mean of the tables that hold it."""
        weights = np.array(self.tables[table][0], float)[None]
        return weights / (self.holding[self.sites(table, cells)] * self.site_count) if self.period else weights

    def slots(self, part, group=None):
        """Likewise the slots of a part, or of one of its groups."""
        own, count = self.first_slots[part], self.cells[part].shape[1]
        chosen = np.arange(own[-1]) if group is None else np.arange(own[group], own[group + 1])
        return self.first_slot[part] + np.add.outer(own[-1] * np.arange(count), chosen)

    def rate_rows(self, rate, part, count):
        """Likewise the rows of a rate, for so many readings."""
        readings, varies = self.rates[rate]
        rows = self.first_rate[rate] + np.arange(count) % len(readings) * self.cell_count**varies
        return np.add.outer(self.cell_numbers(self.cells[part]) * varies, rows)

    def blocks_of(self, part):
        """For each slot of a position, the first with the same rate and the same factor of flux matching."""
        (_, _, groups, _, placements), firsts, blocks = self.parts[part], dict[object, int](), list[int]()
        for rate, _, _, gauge in groups:
            first = firsts.setdefault((rate, gauge[0] if gauge and placements[gauge[0]][-1] else None), len(blocks))
            blocks += range(first, first + len(self.rates[rate][0]))
        return np.array(blocks, int)


def _slot_tables(layout, changing):
    """Each slot's row of the rates; and its share in the flux of each reaction, which changes so many sites."""
    rates, entries = np.empty(layout.first_slot[-1], np.intp), [np.empty((3, 0))]
    for number, (table, _, groups, *_) in enumerate(layout.parts):
        shares = layout.shares(table, layout.cells[number])
        for group, (rate, reaction, sites, _) in enumerate(groups):
            slots = layout.slots(number, group)
            rates[slots] = layout.rate_rows(rate, number, slots.shape[1])
            weights = shares[:, sites].sum(axis=1, keepdims=True) / changing[reaction]
            entries.append(np.reshape(np.broadcast_arrays(weights, reaction, slots), (3, -1)))
    weights, *places = np.hstack(entries)
    return rates, sparse.csr_array((weights, np.array(places, np.intp)), (len(changing), len(rates)))


def _uniform_tables(layout):
    """The configuration of each variable of a uniform system, a column each."""
    return layout.configurations[0] if len(layout.tables) == 1 else np.hstack(layout.configurations)


def _density_matrix(weights, classes, configurations):
    """The share of each variable in the density of each state."""
    shares, each = np.zeros((len(classes), configurations.shape[1])), np.array(weights)
    for weight in np.unique(each):
        for state, row in enumerate(shares):
            row += weight * (configurations[each == weight] == state).sum(axis=0, dtype=np.uint8)
    return shares * _class_sizes(classes)


def _uniform_densities(layout, weights=()):
    """The share of each of those in the density of each state, by these weights of the tables' sites or their own."""
    weights = weights or [own for own, *_ in layout.tables]
    return np.hstack(
        [_density_matrix(*each) for each in zip(weights, layout.classes, layout.configurations, strict=False)]
    )


def _events_of(layout, move, readings, configurations):
    """Each configuration and each filling of the free sites outside, on which a move has a rate.

    It gives the numbers of those configurations, the states of all the move's sites, and the rows of the `readings`.
    """
    _, _, before, _, counts, _ = move
    size, base, code = len(configurations), len(layout.states), layout.states.index
    chosen = np.flatnonzero(np.all([configurations[s] == code(x) for s, x in before.items() if s < size], axis=0))
    outside = sorted({site for _, sites in counts for site in sites if site >= size} - before.keys())
    fillings = np.indices((base,) * len(outside), dtype=np.uint8).reshape(len(outside), base ** len(outside))
    shown = {site: np.array([[code(state)]], np.uint8) for site, state in before.items()}
    shown |= dict(enumerate(configurations[:, chosen, None])) | dict(zip(outside, fillings[:, None], strict=True))
    radix = (1 + max((len(sites) for _, sites in counts), default=0)) ** np.arange(len(counts))
    read = np.zeros((len(chosen), fillings.shape[1]), np.intp)
    for unit, (state, sites) in zip(radix, counts, strict=True):
        read += unit * sum((shown[site] == code(state)).astype(np.intp) for site in sites)
    listed = np.array(readings, np.intp).reshape(len(readings), len(counts)) @ radix
    row = listed.argsort()[np.searchsorted(np.sort(listed), read) % len(listed)]
    has_rate = listed[row] == read
    states = np.array([np.broadcast_to(shown[site], read.shape)[has_rate] for site in range(len(shown))])
    return chosen[has_rate.nonzero()[0]], states, row[has_rate]


def _distinct_columns(table):
    """Where each distinct column is, and each column's number among those. `np.unique` takes twice as long."""
    order = np.lexsort(table)
    is_new = np.diff(table[:, order], prepend=-1).any(axis=0)
    return order[is_new], (np.cumsum(is_new) - 1)[np.argsort(order)]


def _marginal_matrix(classes, sites):
    """A row for each configuration of some sites of a table: the sum of the variables that have it."""
    columns = np.moveaxis(classes, sites, range(len(sites))).reshape(len(classes) ** len(sites), -1)
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
    matrix = sparse.csr_array((np.ones(columns.size), columns.flatten(), starts), (len(columns), classes.max() + 1))
    matrix.sum_duplicates()
    return matrix


def _part_tables(layout, number, conditionals, acts_on_all):
    """The tables of one position of a part. Each conditional has a row for each state of its sites."""
    table, _, groups, moves, _ = layout.parts[number]
    classes, base = layout.classes[table], len(layout.states)
    every = np.indices(classes.shape, np.uint8).reshape(classes.ndim, -1) if acts_on_all else None
    configurations = layout.configurations[table] if every is None else every
    multiplicity, places = _class_sizes(classes), base ** np.arange(classes.ndim)[::-1]
    codes, count = places @ configurations, len(multiplicity)
    variables = classes.ravel()[codes]
    masses = (multiplicity / np.bincount(variables))[variables]
    firsts = np.cumsum([0, *(base ** (len(given) + len(asked)) for *_, given, asked in conditionals)])
    depth = max([1, *(len(factors) for move in moves for _, factors in move[5])])
    inner, outer = ([np.empty((rows, 0))] for rows in (4, 4 + depth))
    for move in moves:
        group, weight, before, after, _, mixture = move
        chosen, shown, reading = _events_of(layout, move, layout.rates[groups[group][0]][0], configurations)
        shift = sum((layout.states.index(x) - layout.states.index(before[s])) * places[s] for s, x in after.items())
        ends = [layout.first_slots[number][group] + reading, variables[chosen], classes.ravel()[codes[chosen] + shift]]
        for share, factors in mixture:
            rows = [firsts[at] + base ** np.arange(len(sites))[::-1] @ shown[sites] for at, sites in factors]
            rows += [np.full(len(chosen), firsts[-1])] * (depth - len(rows)) * bool(rows)
            (outer if rows else inner).append(np.array([*ends, float(weight * share) * masses[chosen], *rows]))
    inside, outside = np.hstack(inner), np.hstack(outer)

    # Events that differ only in their surroundings make one term, and like surroundings have one chance.
    grouped, term = _distinct_columns(outside[:3])
    used, which = np.unique(np.append(outside[4:].astype(np.intp), firsts[-1]), return_inverse=True)
    kept, factored = _distinct_columns(which := np.sort(which[:-1].reshape(depth, -1), axis=0))
    terms, products = outside[:3, grouped].astype(np.intp), which[:, kept]
    summed = sparse.csr_array((outside[3], (term, factored)), shape=(len(grouped), len(kept)))
    # Many terms have the same sum, which two random values of it tell.
    distinct, chance = _distinct_columns((summed @ np.random.default_rng(0).random((len(kept), 2))).T)

    quotients = []
    for at, (kind, shift, given, asked) in enumerate(conditionals):
        if len(rows := used[(firsts[at] <= used) & (used < firsts[at + 1])] - firsts[at]):
            top, bottom = (_marginal_matrix(layout.classes[kind], sites) for sites in ([*given, *asked], given))
            quotients.append((kind, shift, top[rows], bottom[rows // base ** len(asked)]))
    whole = sparse.csr_array(np.ones((1, count)))  # this conditional is 1, and fills up the shorter products
    quotients.append((table, (0,) * len(layout.period), whole, whole))

    slot, source, target = np.hstack([inside[:3].astype(np.intp), terms])
    read = np.append(source[: inside.shape[1]], count + np.arange(len(grouped)))
    flow, width, blocks = np.append(inside[3], np.ones(len(grouped))), count + len(grouped), layout.blocks[number]
    # A variable is the probability of one configuration, so a class's gain is shared among its members.
    changed, flows = np.append(source, target), np.append(-flow, flow)
    keys, row = np.unique(np.tile(blocks[slot], 2) * count + changed, return_inverse=True)
    return {
        "quotients": quotients,
        "products": products,
        "sums": summed[distinct],
        "source": terms[1],
        "chance": chance,
        "change": sparse.csr_array((flows / multiplicity[changed], (row, np.tile(read, 2))), (len(keys), width)),
        "rows": np.divmod(keys, count),
        "flows": sparse.csr_array((flow, (slot, read)), (len(blocks), width)),
    }


def _repeated(matrix, columns, width):
    """A matrix once for each row of `columns`, which says where its own columns go."""
    count, kind = len(columns), np.int32 if len(columns) * matrix.nnz + width < 2**31 else np.int64
    starts = np.append(np.add.outer(matrix.nnz * np.arange(count), matrix.indptr[:-1]), count * matrix.nnz)
    parts = np.tile(matrix.data, count), columns.astype(kind)[:, matrix.indices].ravel(), starts.astype(kind)
    return sparse.csr_array(parts, (count * matrix.shape[0], width))


def _product_halves(depth):
    """Long products are taken in two halves, each of which many of them share."""
    return [slice(depth // 2), slice(depth // 2, depth)] * (depth > 3)


def _term_tables(layout, conditionals, acts_on_all):
    """The numerators and denominators of the conditionals; the sums over the surroundings; each term's variable and
    its sum; each slot's flow; the changes by each block of slots, with the slot and the variable of each; and the
    conditionals whose product is the chance of each surrounding, or for each of its halves, its row and those.

    The moves act on each class's least configuration or on all, and those of one class share its probability.
    """
    local = [_part_tables(layout, number, conditionals, acts_on_all) for number in range(len(layout.parts))]
    sizes = [
        [sum(each[2].shape[0] for each in own["quotients"]), *own["sums"].shape[::-1], len(own["source"])]
        for own in local
    ]
    repeats = np.array([cells.shape[1] for cells in layout.cells])
    starts = np.vstack([np.zeros(4, int), np.cumsum(np.array(sizes) * repeats[:, None], axis=0)])
    depth, size, width = max(len(own["products"]) for own in local), layout.size, layout.starts[-1]
    found = [[] for _ in range(9 + depth)]
    for number, (own, cells) in enumerate(zip(local, layout.cells, strict=True)):
        _, multiplied, summed, term = (
            start + np.arange(count * cells.shape[1]).reshape(cells.shape[1], count)
            for start, count in zip(starts[number], sizes[number], strict=True)
        )
        # The rows of one conditional stand together, for all positions.
        heights = [top.shape[0] for _, _, top, _ in own["quotients"]]
        spans = np.split(starts[number, 0] + np.arange(sum(heights) * len(term)), np.cumsum(heights)[:-1] * len(term))
        conditional = np.hstack([span.reshape(len(term), -1) for span in spans])
        for kind, shift, *sides in own["quotients"]:
            for tables, side in zip(found, sides, strict=False):
                tables.append(_repeated(side, layout.variables(kind, cells, shift), width))
        variable, slot = layout.variables(layout.parts[number][0], cells), layout.slots(number)
        read, (block, changed) = np.hstack([variable, size + term]), own["rows"]
        factors = [*own["products"], *[np.full(multiplied.shape[1], -1)] * (depth - len(own["products"]))]
        made = [_repeated(own["sums"], multiplied, starts[-1, 1]), variable[:, own["source"]], summed[:, own["chance"]]]
        made += [_repeated(own[name], read, size + starts[-1, 3]) for name in ("flows", "change")]
        made += [slot[:, block], variable[:, changed], *(conditional[:, rows] for rows in factors)]
        for tables, table in zip(found[2:], made, strict=True):
            tables.append(table if sparse.issparse(table) else table.ravel())
    joined = [sparse.vstack(each, format="csr") if sparse.issparse(each[0]) else np.concatenate(each) for each in found]
    count = len(joined[8])
    joined[8] = sparse.csr_array((np.ones(count), (joined[8], np.arange(count))), (size, count))
    factors = joined[9:]
    for half in _product_halves(depth):
        kept, which = _distinct_columns(rows := np.array(factors[half]))
        joined += [which, *rows[:, kept]]
    return (*joined[:9], *(joined[9 + depth :] or factors))


# An array has a row for each value of its indices, and a column for each member of a batch.

# For each table: the weights of its sites in a density, in the order in which a variable's name lists them; the
# permutations that leave it as it is; and with a period, its sites and the range of its positions along each axis.
_TABLES = (
    (
        (1 / 5, 1 / 5, 1 / 5, 1 / 5, 1 / 5),
        (
            (0, 1, 2, 3, 4), (0, 3, 2, 1, 4), (1, 0, 2, 4, 3), (1, 4, 2, 0, 3), (3, 0, 2, 4, 1), (3, 4, 2, 0, 1),
            (4, 1, 2, 3, 0), (4, 3, 2, 1, 0),
        ),
        (),
        (),
    ),
)

# The unions to scale, whose tables are numbered from 1: the copies, as {site of the cluster: site of the union}, and
# the union's symmetries. A site that lies in one copy alone, and that no rate needs, is summed out beforehand.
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

# For each union: its sites, and those of each whole copy.
_PLACES = (
    (
        ((-1, -1, 0), (-1, 0, 0), (-1, 1, 0), (0, -1, 0), (0, 0, 0), (0, 1, 0), (1, -1, 0), (1, 0, 0), (1, 1, 0)),
        (
            ((0, 0, 0), (-1, 1, 0), (-1, 0, 0), (-1, -1, 0), (-2, 0, 0)),
            ((1, -1, 0), (0, 0, 0), (0, -1, 0), (0, -2, 0), (-1, -1, 0)),
            ((1, 0, 0), (0, 1, 0), (0, 0, 0), (0, -1, 0), (-1, 0, 0)),
            ((1, 1, 0), (0, 2, 0), (0, 1, 0), (0, 0, 0), (-1, 1, 0)),
            ((2, 0, 0), (1, 1, 0), (1, 0, 0), (1, -1, 0), (0, 0, 0)),
        ),
    ),
)
_SCALED, _UNION_CLASSES = _scaled_unions(3, _TABLES, _UNIONS)

# For each rate: the values of its counts at which it is not 0, and whether it depends on the position.
_RATES = ((((),), False), (((),), False))

# How outside sites are read off a copy: (its table, its shift, its given sites, its asked sites).
_CONDITIONALS = ((1, (), (0, 1, 2, 4), (7,)), (1, (), (0, 1, 2, 4), (3,)))

# For each table and range of positions: its groups, moves and placements. A group is (rate, reaction, the sites that
# change, its placement and rate in flux matching). A move is (group, weight, {site: state before}, {site: state after},
# [(a state that the rate counts, among these sites)], [(share, [(conditional, on these sites)])]). Sites outside follow
# the cluster's, and any whose state is not given are summed over. A placement is (kind, offset, weight in the mean,
# whether it is inside, whether it is scaled).
_PARTS = (
    (
        0,
        [()],
        [(0, 0, [0], None), (1, 1, [0], None)],
        [
            (0, 1, {0: "S", 2: "I"}, {0: "I"}, [], [(1, [])]),
            (0, 1, {0: "S", 5: "I"}, {0: "I"}, [], [(1, [(0, [1, 2, 3, 0, 5])])]),
            (0, 1, {0: "S", 5: "I"}, {0: "I"}, [], [(1, [(1, [1, 2, 3, 0, 5])])]),
            (0, 1, {0: "S", 5: "I"}, {0: "I"}, [], [(1, [(1, [3, 2, 1, 0, 5])])]),
            (1, 1, {0: "I"}, {0: "R"}, [], [(1, [])]),
            (0, 1, {1: "S", 2: "I"}, {1: "I"}, [], [(1, [])]),
            (0, 1, {1: "S", 5: "I"}, {1: "I"}, [], [(1, [(1, [0, 2, 4, 1, 5])])]),
            (0, 1, {1: "S", 5: "I"}, {1: "I"}, [], [(1, [(0, [0, 2, 4, 1, 5])])]),
            (0, 1, {1: "S", 5: "I"}, {1: "I"}, [], [(1, [(1, [4, 2, 0, 1, 5])])]),
            (1, 1, {1: "I"}, {1: "R"}, [], [(1, [])]),
            (0, 1, {2: "S", 0: "I"}, {2: "I"}, [], [(1, [])]),
            (0, 1, {2: "S", 1: "I"}, {2: "I"}, [], [(1, [])]),
            (0, 1, {2: "S", 3: "I"}, {2: "I"}, [], [(1, [])]),
            (0, 1, {2: "S", 4: "I"}, {2: "I"}, [], [(1, [])]),
            (1, 1, {2: "I"}, {2: "R"}, [], [(1, [])]),
            (0, 1, {3: "S", 2: "I"}, {3: "I"}, [], [(1, [])]),
            (0, 1, {3: "S", 5: "I"}, {3: "I"}, [], [(1, [(1, [0, 2, 4, 3, 5])])]),
            (0, 1, {3: "S", 5: "I"}, {3: "I"}, [], [(1, [(0, [0, 2, 4, 3, 5])])]),
            (0, 1, {3: "S", 5: "I"}, {3: "I"}, [], [(1, [(1, [4, 2, 0, 3, 5])])]),
            (1, 1, {3: "I"}, {3: "R"}, [], [(1, [])]),
            (0, 1, {4: "S", 2: "I"}, {4: "I"}, [], [(1, [])]),
            (0, 1, {4: "S", 5: "I"}, {4: "I"}, [], [(1, [(1, [1, 2, 3, 4, 5])])]),
            (0, 1, {4: "S", 5: "I"}, {4: "I"}, [], [(1, [(1, [3, 2, 1, 4, 5])])]),
            (0, 1, {4: "S", 5: "I"}, {4: "I"}, [], [(1, [(0, [1, 2, 3, 4, 5])])]),
            (1, 1, {4: "I"}, {4: "R"}, [], [(1, [])]),
        ],
        [],
    ),
)
_LAYOUT = _Layout(STATES, (), _TABLES, _RATES, _PARTS, _UNION_CLASSES)
_RATE_OF_SLOT, _IN_FLUXES = _slot_tables(_LAYOUT, (1, 1))
_CONFIGURATIONS = _uniform_tables(_LAYOUT)
_DENSITY = _uniform_densities(_LAYOUT)
(
    _NUMERATORS, _DENOMINATORS, _SURROUNDINGS, _SOURCE, _SUM, _FLOWS, _CHANGE, _SLOT_OF_ROW, _INTO_VARIABLES, _FACTOR_1,
) = _term_tables(
    _LAYOUT, _CONDITIONALS, False,
)
