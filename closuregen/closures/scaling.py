"""The table of greatest entropy that has given marginals, by iterative scaling (Rogers, 2011, section 2.3)."""

import contextlib
import itertools
import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closuregen.groundwork.errors import LimitError, NumericalError, ParameterError
from closuregen.groundwork.inputs import number, whole_number
from closuregen.kernels.arrays import Array
from closuregen.kernels.maxent import JointTableScaling

MAX_ENTRIES = 2**26
MAX_AXES = 32
#: By how much a table's sum may miss 1, and two tables may differ on the sites that they share.
SLACK = 1e-9

#: Smaller numbers are losing digits to underflow, so they need no relative accuracy.
_TINY = 1e-290
#: Sweeps that have not converged by now are crawling, and Newton's method gets a turn if the tables are small enough.
_PATIENCE = 200
_NEWTON_FACTORS, _NEWTON_ENTRIES = 1000, 2**22


class _Marginal(NamedTuple):
    """A table with an axis for every site of the joint table, of length 1 where it is summed over."""

    sites: tuple[int, ...]
    table: Array

    def of(self, joint: Array) -> Array:
        return joint.sum(axis=tuple(set(range(joint.ndim)) - set(self.sites)), keepdims=True)

    def fitted(self, joint: Array) -> Array:
        current = self.of(joint)
        return joint / np.where(current == 0, 1, current) * self.table  # dividing first cannot overflow


def maximum_entropy(
    marginals: Mapping[tuple[int, ...], ArrayLike],
    *,
    fits: int | None = None,
    tolerance: float = 1e-12,
    max_sweeps: int = 10_000,
) -> Array:
    """The joint distribution of greatest entropy that has the given marginals.

    It starts from the uniform table, and scales that to fit one marginal after another, in the mapping's order.
    Where that crawls, as it does if the marginals force entries to 0, Newton's method finds the same factors.

    Parameters
    ----------
    marginals
        For tuples of sites, numbered from 0, their table of probabilities, with its axes in the tuple's order.
        Sites may differ in their number of states.
    fits
        Stop after this many fits, converged or not. Only the last marginal fitted is then sure to hold.
    tolerance
        The relative error allowed in every entry of every marginal, however small the entry.
    max_sweeps
        Give up after fitting every marginal this many times.

    Returns
    -------
    numpy.ndarray
        The joint table, with an axis for each site.

    Raises
    ------
    ParameterError
        If a table is no distribution, or no joint distribution has all the marginals.
    NumericalError
        If the scaling does not converge.

    Examples
    --------
    Three sites in a row give the pair approximation, P(x, y) P(y, z) / P(y):

    >>> pair = [[0.5, 0.1], [0.1, 0.3]]
    >>> print(maximum_entropy({(0, 1): pair, (1, 2): pair})[1, 1, 1].round(6))
    0.225

    A triangle has no such formula:

    >>> print(maximum_entropy({(0, 1): pair, (1, 2): pair, (2, 0): pair})[1, 1, 1].round(6))
    0.254645
    """
    tolerance = number(tolerance, "the tolerance")
    if not 1e-15 <= tolerance < 1:
        raise ParameterError(f"the tolerance must be at least 1e-15 and below 1, not {tolerance:g}")
    max_sweeps = whole_number(max_sweeps, "max_sweeps")
    shape, targets = _laid_out(marginals)
    _require_agreement(targets)
    joint = np.full(shape, 1 / math.prod(shape))
    if fits is None:
        return _converged(joint, targets, tolerance, max_sweeps)
    for target in itertools.islice(itertools.cycle(targets), whole_number(fits, "fits")):
        joint = target.fitted(joint)
    return joint


def _converged(joint: Array, targets: Sequence[_Marginal], tolerance: float, max_sweeps: int) -> Array:
    small = sum(t.table.size for t in targets) <= _NEWTON_FACTORS and joint.size * len(targets) <= _NEWTON_ENTRIES
    for sweep in range(max_sweeps):
        if sweep == _PATIENCE and small:
            joint = _by_newton(joint, targets, tolerance)
        before = joint
        for target in targets:
            joint = target.fitted(joint)
        errors = [abs(target.of(joint) - target.table) for target in targets]
        misfit = max((error / (target.table + _TINY)).max() for error, target in zip(errors, targets, strict=True))
        if misfit <= tolerance:
            return joint
        if (abs(joint - before) <= 4e-16 * len(targets) * (joint + _TINY)).all():  # the sweeps have come to rest
            gap = max(error.max() for error in errors)
            if gap <= 10 * len(targets) * SLACK:
                return joint
            raise ParameterError(
                "no joint distribution has these marginals, although they agree wherever two overlap: "
                f"scaling comes to rest with an entry wrong by {gap:.2g}"
            )
    raise NumericalError(
        f"iterative scaling did not converge in {max_sweeps:,} sweeps: a marginal is still off by {misfit:.2g} of its "
        "value. The marginals may force entries of the joint table to 0, or admit none; raise tolerance or max_sweeps"
    )


def _by_newton(joint: Array, targets: Sequence[_Marginal], tolerance: float) -> Array:
    """Scale all the marginals at once. If that fails, the table comes back as it was."""
    if not (live := joint > 0).any():
        return joint
    wanted = np.concatenate([target.table.ravel() for target in targets])
    numbers = np.split(np.arange(len(wanted)), np.cumsum([target.table.size for target in targets])[:-1])
    factors = [
        np.broadcast_to(n.reshape(t.table.shape), joint.shape)[live] for n, t in zip(numbers, targets, strict=True)
    ]
    scaling, result = JointTableScaling(np.array(factors), len(wanted)), joint.copy()
    with contextlib.suppress(ArithmeticError):
        guess = np.log(joint[live])[None]
        result[live] = scaling.solve(guess, wanted[None], max(tolerance / 10, 1e-14), strict=True)[0]
    return result


def _laid_out(marginals: Mapping[tuple[int, ...], ArrayLike]) -> tuple[tuple[int, ...], list[_Marginal]]:
    """The shape of the joint table, and the marginals on its axes."""
    if not isinstance(marginals, Mapping) or not marginals:
        raise ParameterError("marginals must map at least one tuple of sites to its table, as in {(0, 1): table}")
    tables = {sites: _distribution(sites, table) for sites, table in marginals.items()}
    states: dict[int, int] = {}
    for sites, table in tables.items():
        for site, count in zip(sites, table.shape, strict=True):
            if states.setdefault(site, count) != count:
                raise ParameterError(
                    f"site {site} has {count} states in the table of {sites}, but {states[site]} before"
                )
    if missing := [site for site in range(len(states)) if site not in states]:
        raise ParameterError(f"no marginal holds site {missing[0]}; number the sites from 0, without gaps")
    shape = tuple(states[site] for site in range(len(states)))
    if len(shape) > MAX_AXES or math.prod(shape) > MAX_ENTRIES:
        raise LimitError(
            f"the joint table of {len(shape):,} sites is past the limit of {MAX_ENTRIES:,} entries or {MAX_AXES} sites"
        )
    return shape, [
        _Marginal(sites, np.expand_dims(table.transpose(np.argsort(sites)), tuple(states.keys() - set(sites))))
        for sites, table in tables.items()
    ]


def _distribution(sites: tuple[int, ...], table: ArrayLike) -> Array:
    numbered = isinstance(sites, tuple) and all(isinstance(site, Integral) and int(site) >= 0 for site in sites)
    if not numbered or not sites or len(set(sites)) < len(sites):
        raise ParameterError(f"a marginal's key is a tuple of different sites, such as (0,) or (0, 1), not {sites!r}")
    try:
        values = np.asarray(table).astype(float, casting="same_kind" if np.iscomplexobj(table) else "unsafe")
    except (TypeError, ValueError):
        raise ParameterError(f"the table of {sites} is not an array of real numbers") from None
    if values.ndim != len(sites):
        raise ParameterError(f"the table of {sites} needs an axis for each site, but has the shape {values.shape}")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ParameterError(f"the table of {sites} has an entry that is negative or not finite")
    if abs(values.sum() - 1) > SLACK:
        raise ParameterError(f"the table of {sites} sums to {values.sum():.12g}, not 1")
    return values


def _require_agreement(targets: Sequence[_Marginal]) -> None:
    for first, second in itertools.combinations(targets, 2):
        gap = abs(first.of(second.table) - second.of(first.table)).max()
        if gap > 2 * SLACK:
            shared = tuple(sorted(set(first.sites) & set(second.sites)))
            raise ParameterError(
                f"the tables of {first.sites} and {second.sites} are inconsistent: on the sites {shared} that they "
                f"share, they differ by {gap:.2g}"
            )
