"""The stability of a steady state, and the steady states in which some states are absent."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from closuregen.groundwork.errors import warn
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.equilibria.invasion import Invasion, invasions, reachable
from closuregen.runtime.equilibria.invasion_flow import Roles
from closuregen.runtime.equilibria.newton import RootProblem

#: A growth rate below this fraction of the fastest rate counts as 0.
NEUTRAL = 1e-9
#: A state with a lower density than this is absent from a steady state.
ABSENT = 1e-9


def leading_rate(dynamics: Dynamics, problem: RootProblem, y: Array) -> float:
    """The largest growth rate of perturbations at an interior steady state: negative where it is stable."""
    eigenvalues = problem.leading_eigenvalues(y)
    if not eigenvalues.size:
        return 0.0
    return max(growth_rate_of(dynamics, eigenvalue) for eigenvalue in eigenvalues)


def growth_rate_of(dynamics: Dynamics, eigenvalue: complex) -> float:
    """The growth rate for an eigenvalue λ of the flow: Re λ or, in discrete time, log|1 + dt λ| / dt."""
    if dynamics.time_step is None:
        return float(eigenvalue.real)
    return float(np.log(max(abs(1 + dynamics.time_step * eigenvalue), 1e-300)) / dynamics.time_step)


def warn_of_finite_population(dynamics: Dynamics) -> None:
    if dynamics.is_finite_population:
        warn(
            f"{dynamics.closure} follows a finite population, which in the end dies out if it can at all; a state that "
            "only lasts very long may pass for a steady one"
        )


@dataclass(frozen=True)
class Boundary:
    """The invariant faces of the state space, on which some states are absent. Only the zeros of `p` matter."""

    dynamics: Dynamics
    p: Array

    @cached_property
    def roles(self) -> tuple[Roles, ...]:
        """The residents and invaders of each face."""
        return tuple(invasion.roles for invasion in invasions(self.dynamics, self.p))

    @cached_property
    def removed(self) -> tuple[str, ...]:
        """The states that an epidemic produces and never leaves, such as R in SIR."""
        return self.roles[0].inert if self.roles else ()

    @cached_property
    def depends_on_start(self) -> bool:
        """Whether the long run varies with the initial densities: an epidemic burns out, or a density is conserved."""
        dynamics, count = self.dynamics, len(self.dynamics.states)
        if self.removed or dynamics.totals:
            return True
        mixes = np.random.default_rng(0).dirichlet(np.full(count, 3.0), count + 2)
        y = np.array([dynamics.start(dict(zip(dynamics.states, mix, strict=True))) for mix in mixes]).T
        moved = y + dynamics.flow(y, self.p) / dynamics.fastest_rate(self.p)
        drifts = dynamics.densities(moved, self.p) - dynamics.densities(y, self.p)
        return bool(np.linalg.matrix_rank(drifts, tol=1e-12) < count - 1)

    def rows(self, states: tuple[str, ...]) -> list[int]:
        return [self.dynamics.states.index(state) for state in states]

    def reached(self, densities: Array, below: float = ABSENT) -> Roles | None:
        """The smallest face on which these densities lie, to within a total density of `below`."""
        alone = [r for r in self.roles if np.abs(densities[self.rows(r.active + r.inert)]).sum() <= below]
        return min(alone, key=lambda roles: len(roles.residents), default=None)

    def has_unreachable_state(self, y: Array) -> bool:
        """Whether some state can never be produced from those that are present in `y`."""
        dynamics = self.dynamics
        present = tuple(state for state, d in zip(dynamics.states, dynamics.densities(y, self.p), strict=True) if d > 0)
        return len(reachable(dynamics, self.p, present)) < len(dynamics.states)

    def invasion(self, roles: Roles) -> Invasion:
        return Invasion(self.dynamics, roles)

    def dominated_by(self, state: str) -> Array:
        """Independent sites, with density 3/4 in this state and the rest shared equally among the others."""
        states = self.dynamics.states
        return self.dynamics.start(dict.fromkeys(states, 0.25 / (len(states) - 1)) | {state: 0.75})
