"""What a closure is, and the objections that several of them share."""

from typing import Protocol, runtime_checkable

from closuregen.equations.closed import Equations
from closuregen.graphs import Generic
from closuregen.hierarchies.problem import Problem
from closuregen.model.reactions import beyond_sites_and_edges, elementary


@runtime_checkable
class Closure(Protocol):
    """A way to close the hierarchy. Any object with these three members is one."""

    @property
    def name(self) -> str:
        """The string that names it on the command line."""

    def objection(self, problem: Problem) -> str | None:
        """Why the closure does not suit the problem, to follow "NAME does not suit MODEL on GRAPH: "; else None."""

    def close(self, problem: Problem) -> Equations:
        """The closed equations of a problem to which there is no objection."""


def needs_continuous_time(problem: Problem) -> str | None:
    """An objection to a time step."""
    return None if problem.time_step is None else "it has no discrete-time form"


def needs_sites_and_edges(problem: Problem) -> str | None:
    """An objection to a reaction that looks further than the neighbours of the site that it changes."""
    model = problem.model
    for reaction in model.reactions:
        for what in filter(None, map(beyond_sites_and_edges, elementary([reaction], model.states))):
            return f"{reaction.arrow} {what}"
    return None


def needs_linear_rates(problem: Problem) -> str | None:
    """The same, and an objection to a rate that needs a site's whole neighbourhood at once."""
    if objection := needs_sites_and_edges(problem):
        return objection
    for reaction in problem.model.nonlinear_reactions:
        return f"the rate of {reaction.arrow} is not linear in n(X), and it sees only one neighbour at a time"
    return None


def needs_a_numbered_degree(problem: Problem) -> str | None:
    """An objection to `generic`."""
    return "it needs the degree as a number" if isinstance(problem.graph, Generic) else None
