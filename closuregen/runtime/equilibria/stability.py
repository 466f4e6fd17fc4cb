"""The stability of a steady state, and the steady states in which some states are absent."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from closuregen.groundwork.errors import warn
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.equilibria.invasion import Invasion, invasions, reachable
from closuregen.runtime.equilibria.invasion_flow import Roles
from closuregen.runtime.equilibria.newton import RootProblem

#: A growth rate below this share of the fastest rate cannot be told from 0.
NEUTRAL = 1e-9
#: A state with a lower density than this is absent from a steady state.
ABSENT = 1e-9


def leading_rate(dynamics: Dynamics, problem: RootProblem, y: Array) -> float:
    """The growth rate of the fastest perturbation of a steady state in which every state is present."""
    eigenvalues = problem.leading_eigenvalues(y)
    if not eigenvalues.size:
        return 0.0
    return max(per_time(dynamics, eigenvalue) for eigenvalue in eigenvalues)


def per_time(dynamics: Dynamics, eigenvalue: complex) -> float:
    """The exponential rate of a perturbation with this eigenvalue of the flow."""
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
    """What a process does where states are absent. It is the same at all parameters that have the zeros of `p`."""

    dynamics: Dynamics
    p: Array

    @cached_property
    def roles(self) -> tuple[Roles, ...]:
        """Each way in which absent states can invade."""
        return tuple(invasion.roles for invasion in invasions(self.dynamics, self.p))

    @cached_property
    def spent(self) -> tuple[str, ...]:
        """The states that an epidemic leaves behind for good, as SIR leaves R."""
        return self.roles[0].inert if self.roles else ()

    @cached_property
    def remembers(self) -> bool:
        """Whether the long run moves with the initial densities: an epidemic burns out, or a density is conserved."""
        dynamics, count = self.dynamics, len(self.dynamics.states)
        if self.spent or dynamics.totals:
            return True
        mixes = np.random.default_rng(0).dirichlet(np.full(count, 3.0), count + 2)
        y = np.array([dynamics.start(dict(zip(dynamics.states, mix, strict=True))) for mix in mixes]).T
        moved = y + dynamics.flow(y, self.p) / dynamics.fastest_rate(self.p)
        drifts = dynamics.densities(moved, self.p) - dynamics.densities(y, self.p)
        return bool(np.linalg.matrix_rank(drifts, tol=1e-12) < count - 1)

    def rows(self, states: tuple[str, ...]) -> list[int]:
        return [self.dynamics.states.index(state) for state in states]

    def reached(self, densities: Array, below: float = ABSENT) -> Roles | None:
        """The fewest residents that have all but this share of the sites to themselves."""
        alone = [r for r in self.roles if np.abs(densities[self.rows(r.active + r.inert)]).sum() <= below]
        return min(alone, key=lambda roles: len(roles.residents), default=None)

    def confines(self, y: Array) -> bool:
        """Whether some state can never come of those that are present in `y`."""
        dynamics = self.dynamics
        present = tuple(state for state, d in zip(dynamics.states, dynamics.densities(y, self.p), strict=True) if d > 0)
        return len(reachable(dynamics, self.p, present)) < len(dynamics.states)

    def invasion(self, roles: Roles) -> Invasion:
        return Invasion(self.dynamics, roles)

    def crowd(self, state: str) -> Array:
        """Independent sites, of which three in four are in this state, and the others in each of the rest alike."""
        states = self.dynamics.states
        return self.dynamics.start(dict.fromkeys(states, 0.25 / (len(states) - 1)) | {state: 0.75})
