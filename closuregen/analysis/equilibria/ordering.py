"""Whether a uniform steady state is stable against one in which sublattices differ.

It is a steady state of the system with a period too. The modes of that which are not uniform are found by Arnoldi's
iteration, without solving it.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from closuregen.analysis.solver.eigenvalues import arnoldi
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.structure import Sublattices

#: The relative step of the differences, and the share of the fastest rate to which they give an eigenvalue.
_STEP, _ERROR = 2e-5, 3e-9
#: The number of random configurations of the period, of which a disturbance is made.
_TRIED = 200


class Ordering(NamedTuple):
    """The leading mode that is not uniform, and the shortest period that holds it. Its rate is NaN if it is unknown."""

    eigenvalue: complex = -np.inf
    error: float = 0.0
    lattice: str = ""

    @property
    def rate(self) -> float:
        return self.eigenvalue.real

    @property
    def grows(self) -> bool:
        return self.rate > self.error


def ordering(ode: ODESystem, y: Array, p: Array, fastest: float) -> Ordering:
    """That of a steady state."""
    leading = Ordering()
    for each in ode.sublattices() if ode.hides_order else ():
        own = _mode(each, y, p, fastest) if each.ode else Ordering()
        if (
            own.rate > leading.rate + 10 * own.error
            or (np.isnan(own.rate) and not leading.grows)
            or own.grows > leading.grows
        ):
            leading = own
    return leading


def untested(ode: ODESystem) -> Iterator[str]:
    """What that leaves out."""
    if ode.hides_order and not ode.sublattices():
        yield "a module holds uniform states alone, so they were not tested against sublattice order; derive it anew"
    elif ode.hides_order and (names := [each.lattice for each in ode.sublattices() if not each.ode]):
        yield (
            f"uniform states were not tested against the sublattice order of {' or '.join(names)}, which takes "
            "mean-field, pair or a small cluster, in continuous time, with few neighbourhoods"
        )


def _mode(periodic: Sublattices, uniform: Array, p: Array, fastest: float) -> Ordering:
    ode, is_present = periodic.ode, uniform[periodic.sources] > 1e-200
    assert ode
    y, sources = uniform[periodic.sources] * is_present, periodic.sources[is_present]
    scale, copies = y[is_present], np.bincount(sources)[sources]

    def uneven(v: Array) -> Array:
        return np.asarray(v - np.bincount(sources, v)[sources] / copies)

    def multiply(v: Array) -> Array:
        step, ends = _STEP / np.abs(v).max(), np.column_stack([y, y])
        ends[is_present] += np.outer(step * scale * uneven(v), [1, -1])
        return uneven(ode.flow(ends, p)[is_present] @ [1, -1] / (2 * step * scale))

    def profiles(modes: Array) -> Array:
        """A mode in which only the tables come to disagree is the closure's, and does not show in these."""
        whole = np.zeros((len(y), 1 + modes.shape[1]))
        whole[is_present] = np.column_stack([scale, scale[:, None] * modes])
        found = ode.observables["profiles"](0.0, whole, p).reshape(-1, whole.shape[1])
        return np.asarray(found[:, 1:] / (found[:, :1] + 1e-300))

    # Overlapping tables must agree, as they do in any mixture of whole configurations. These have no absent pattern.
    wholes, random = _configurations(ode), np.random.default_rng(0)
    wholes = wholes[:, ~wholes[~is_present].any(axis=0)]
    if not wholes.size:
        return Ordering()
    added = wholes @ (np.where(wholes > 0, y[:, None], np.inf).min(axis=0) * random.random(wholes.shape[1]) ** 9)
    added /= 3 * (added[is_present] / scale).max()
    # If the sublattices keep some density, as immobile hosts do, the flow from there leaves that as it is.
    start = uneven((ode.flow(y + added, p) if _keeps_densities(ode, wholes, p) else added)[is_present] / scale)
    if np.abs(start).max() < 1e-12:
        return Ordering()
    (value,), error = arnoldi(multiply, start, _ERROR * fastest, observe=profiles)
    return Ordering(value, error, periodic.lattice)


def _keeps_densities(ode: ODESystem, wholes: Array, p: Array) -> bool:
    """Whether the profiles of some configurations differ between sites in more ways than the flow can change."""

    def rank(y: Array) -> int:
        profiles = ode.observables["profiles"](0.0, y, p).reshape(len(ode.states), -1, y.shape[1])
        differences = (profiles - profiles.mean(axis=1, keepdims=True)).reshape(-1, y.shape[1])
        return int(np.linalg.matrix_rank(differences, 1e-12 * np.abs(y).max()))

    mixtures = wholes @ np.random.default_rng(0).dirichlet([0.1] * wholes.shape[1], (count := rank(wholes)) + 2).T
    return rank(ode.flow(mixtures, p)) < count


@lru_cache(maxsize=8)
def _configurations(ode: ODESystem) -> Array:
    """The variables in some configurations of the period, as columns."""
    assert ode.period
    random, count = np.random.default_rng(0), len(ode.states)
    drawn = (random.choice(count, ode.period.sites, p=random.dirichlet([0.5] * count)) for _ in range(_TRIED))
    return np.array([ode.period.initial_state(np.eye(count)[:, each]) for each in drawn]).T
