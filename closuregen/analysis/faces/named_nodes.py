"""Mixtures on a network whose nodes were given their states by name."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from closuregen.analysis.faces.flows import States
from closuregen.runtime.ode_system import Array, ODESystem

#: The random assignments of states over which a closure that has no variables by node is averaged.
_DRAWS = 4


def named_mixture(
    ode: ODESystem, nodes: NDArray[np.uint8], kinds: Sequence[States], shares: Mapping[str, float], kept: States
) -> Array:
    """Independent nodes, each in a state of its own kind by these shares. One in a `kept` state stays in it."""
    chances = np.eye(len(ode.states))  # of each new state, in the column of each old one
    for kind in kinds:
        if (own := np.array([shares.get(state, 0.0) * (state in kind) for state in ode.states])).any():
            chances[:, [state in kind - kept for state in ode.states]] = own[:, None] / own.sum()
    if ode.nodes:
        return ode.nodes.initial_state(chances[:, nodes])
    assert ode.derivation
    draws, bounds = np.random.default_rng(0).random((_DRAWS, len(nodes))), chances.cumsum(axis=0)[:-1, nodes]
    states = [ode.derivation.measured_start((bounds <= each).sum(axis=0).astype(np.uint8))[1] for each in draws]
    return np.asarray(np.mean(states, axis=0))
