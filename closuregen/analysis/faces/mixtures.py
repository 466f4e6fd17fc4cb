"""Mixtures of states from which a search starts: their densities, and their place on named nodes."""

from collections.abc import Mapping, Sequence

import numpy as np

from closuregen.analysis.faces.flows import States, conserved_sums
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.starts import NamedNodes


def skewed_shares(states: States, chosen: str, share: float) -> dict[str, float]:
    """Densities in which one of some states has this share, and the others the rest in equal parts."""
    return dict.fromkeys(sorted(states), (1 - share) / (len(states) - 1)) | {chosen: share}


def nearest_shares(ode: ODESystem, weights: Mapping[str, float], like: Array | None = None) -> dict[str, float] | None:
    """Densities that are near these weights, and have the conserved sums of the densities `like`.

    None if no densities that are positive just where the weights are have those sums.
    """
    shares = np.array(list(weights.values())) / sum(weights.values())
    if like is not None and len(sums := conserved_sums(ode)) > 1:
        totals, laws = sums @ like, sums[:, [ode.states.index(state) for state in weights]]
        for _ in range(60):  # the least relative entropy, by Newton's method for the multipliers
            change = np.linalg.lstsq(laws * shares @ laws.T, totals - laws @ shares, rcond=1e-14)[0] @ laws
            shares = shares * np.exp(change / max(1.0, np.abs(change).max() / 2))
            if np.abs(change).max() < 1e-14:
                break
        if np.abs(totals - laws @ shares).max() > 1e-12 or shares.min() < 1e-12:
            return None
    return dict(zip(weights, (shares / shares.sum()).tolist(), strict=True))


def staggered(ode: ODESystem, y: Array, kinds: Sequence[States], seed: int = 0) -> Array:
    """Independent sites with the profile of `y`, but for random differences between sublattices, within each kind."""
    if not (period := ode.period):
        return y
    profile, random = ode.observables["profiles"](0.0, y, np.empty(0)), np.random.default_rng(seed)
    short = [
        np.arange(side) % (side if side < 4 else 3 if side % 6 == 3 else 2) for side in period.shape[: len(period.axes)]
    ]
    noise = random.normal(size=profile.shape)[np.ix_(np.arange(len(profile)), *short)].reshape(len(profile), -1)
    profile = profile.reshape(len(profile), -1)
    for rows in ([ode.states.index(state) for state in sorted(kind)] for kind in kinds):
        own = profile[rows] * np.exp(2 * noise[rows])
        for _ in range(200):  # iterative scaling restores the density of each state, and the sum at each site
            for axis in (1, 0):
                own *= profile[rows].sum(axis, keepdims=True) / np.maximum(own.sum(axis, keepdims=True), 1e-300)
        profile[rows] = own
    return period.initial_state(profile)


def named_mixture(
    ode: ODESystem, nodes: NamedNodes, kinds: Sequence[States], shares: Mapping[str, float], kept: States
) -> Array:
    """Independent nodes, each in a state of its own kind by these shares. One in a `kept` state stays in it."""
    chances = np.eye(len(ode.states))  # of each new state, in the column of each old one
    for kind in kinds:
        if (own := np.array([shares.get(state, 0.0) * (state in kind) for state in ode.states])).any():
            chances[:, [state in kind - kept for state in ode.states]] = own[:, None] / own.sum()
    return nodes._replace(chances=chances @ nodes.chances).state(ode)[0]
