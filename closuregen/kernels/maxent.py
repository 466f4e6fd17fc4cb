"""The distribution of greatest entropy that has given marginals, by iterative scaling with Newton steps.

Arrays have a row for each member of a batch, except in `fitted_triangle`, which takes columns as `rhs` does.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from closuregen.kernels.arrays import Array, Indices
from closuregen.kernels.guards import ratio

MAX_STEPS = 500
UNDERFLOW = 1e-300  # smaller probabilities have lost digits, and count as 0


class SparseSums:
    """A sparse linear map of each row: result[to[k]] is the sum over k of weight[k] * row[of[k]]."""

    def __init__(self, to: ArrayLike, of: ArrayLike, size: int, weight: Array | None = None) -> None:
        to, of = (np.ravel(indices) for indices in np.broadcast_arrays(to, of))
        order = np.argsort(to, kind="stable")
        self.starts = np.flatnonzero(np.diff(to[order], prepend=-1))
        self.to, self.of, self.size = to[order[self.starts]], of[order], size
        self.weight = None if weight is None else weight[order]

    def __call__(self, rows: Array) -> Array:
        terms = rows.take(self.of, axis=1) if self.weight is None else rows.take(self.of, axis=1) * self.weight
        sums = np.add.reduceat(terms, self.starts, axis=1)
        if len(self.to) == self.size:
            return sums
        result = np.zeros((len(rows), self.size))
        result[:, self.to] = sums
        return result


class IterativeScaling:
    """Fits a product of factors to marginals. Each of the `count` factors belongs to an entry of a marginal.

    `factors[m, c]` is the entry of marginal m that configuration c, or a symmetry class c, is part of.
    No configuration has two of the first `central` factors.
    """

    def __init__(self, factors: Indices, count: int, central: int = 0) -> None:
        self.factors, self.count, self.central = factors, count, central
        self.marginals, self.pairs = SparseSums(factors, np.arange(factors.shape[1]), count), self.pair_sums()

    def pair_sums(self) -> Callable[[Array], Array]:
        """The map from the masses to the mass that each two factors share, with the earlier marginal first."""
        first, second = (self.factors[rows] for rows in np.triu_indices(len(self.factors), 1))
        return SparseSums(first * self.count + second, np.arange(first.shape[1]), self.count**2)

    def gathered(self, values: Array) -> Array:
        """From a value for each factor, one for each marginal and configuration."""
        return values.take(self.factors, axis=1)

    @np.errstate(divide="ignore", invalid="ignore", under="ignore")
    def solve(self, log_mass: Array, target: Array, tolerance: float, strict: bool = False) -> Array:
        """Scale a first guess until every marginal, however small, is within a relative tolerance of `target`.

        Plain scaling multiplies one marginal's factors by target / marginal, and takes hundreds of sweeps near
        an empty state. Here all are scaled at once, by Newton's step for log(target / marginal) = 0. Where the
        targets are inconsistent, that comes to rest at the marginals closest to them in relative entropy.
        With `strict` it accepts only the targets themselves, and takes more and smaller steps.
        """
        result, rows = np.empty(log_mass.shape), np.arange(len(log_mass))
        ceiling = self.gathered(np.log(target)).min(axis=1)  # no mass can outweigh a marginal that holds it
        caution, floor = np.full(len(rows), 0.1 if strict else 0.01), max(tolerance / 10, 1e-14)
        for _ in range(steps := MAX_STEPS * (2 if strict else 1)):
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

    def newton_step(self, mass: Array, marginals: Array, misfit: Array, damping: Array) -> Array:
        """The change in each log factor. The slopes are conditionals, so small entries lose nothing."""
        count, n, diagonal = self.count, self.central, 1 + damping[:, None, None]
        pairs = self.pairs(mass).reshape(-1, count, count)
        slopes = ratio(pairs + pairs.transpose(0, 2, 1), marginals[:, :, None])
        across, rest = slopes[:, n:, :n], slopes[:, n:, n:] + diagonal * np.eye(count - n)
        if not n:
            return np.asarray(np.linalg.solve(rest, misfit[:, :, None]))[:, :, 0]
        # The block of the central factors is diagonal, so they are eliminated first.
        own, follows = misfit[:, :n, None] / diagonal, slopes[:, :n, n:] / diagonal
        outer = np.linalg.solve(rest - across @ follows, misfit[:, n:, None] - across @ own)
        return np.hstack([own - follows @ outer, outer])[:, :, 0]


class JointTableScaling(IterativeScaling):
    """For `maximum_entropy`: one table with many marginals, where an index of every two could outgrow the memory."""

    def pair_sums(self) -> Callable[[Array], Array]:
        def summed(mass: Array) -> Array:
            sums = np.zeros(self.count**2)
            for row, first in enumerate(self.factors[:-1]):
                codes = first * self.count + self.factors[row + 1 :]
                sums += np.bincount(codes.ravel(), np.tile(mass[0], len(codes)), len(sums))
            return sums

        return summed


def triangle_scaling(states: int) -> tuple[IterativeScaling, Indices]:
    """The scaling of a triangle, with a factor for each unordered pair of states; and those pairs."""
    edges, factor = np.array(np.triu_indices(states)), np.empty((states, states), np.intp)
    factor[edges[0], edges[1]] = factor[edges[1], edges[0]] = np.arange(edges.shape[1])
    sites = np.indices((states,) * 3).reshape(3, -1)
    return IterativeScaling(factor[sites, np.roll(sites, 1, axis=0)], edges.shape[1]), edges


def fitted_triangle(triangle: tuple[IterativeScaling, Indices], pairs: Array) -> Array:
    """The table (q**3, batch) of greatest entropy that has the symmetric `pairs` (q**2, batch) on each edge."""
    states = round(len(pairs) ** 0.5)
    scaling, (first, second) = triangle
    table = np.where(pairs <= UNDERFLOW, 0, pairs).T.reshape(-1, states, states)
    edges, roots = table[:, first, second], np.sqrt(table.sum(axis=2))
    with np.errstate(divide="ignore"):  # the guess is Kirkwood's product
        guess = scaling.gathered(np.log(ratio(edges, roots[:, first] * roots[:, second]))).sum(axis=1)
    target = edges * np.where(first == second, 3, 6)
    try:
        mass = scaling.solve(guess, target, 1e-12)
    except ArithmeticError:  # lightly damped steps can go round in a cycle
        mass = scaling.solve(guess, target, 1e-9, strict=True)
    # A solver's trial state can lie just outside what triangles allow, in entries too small to matter.
    if (abs(scaling.marginals(mass) - target).max(axis=1) > 1e-6 * target.max(axis=1)).any():
        cause = "no triangle may have these pairs on all three edges"
        raise ArithmeticError(f"iterative scaling did not converge: {cause}")
    return mass.T


def triangle_table(triangle: tuple[IterativeScaling, Indices], *pairs: Array) -> Array:
    """`fitted_triangle` for pairs that are given one by one, each a number or a batch of them."""
    return fitted_triangle(triangle, np.reshape(pairs, (len(pairs), -1))).reshape(-1, *np.shape(pairs[0]))
