"""The numerical work on a generated module: integration, steady states, thresholds and sweeps. It needs no SymPy."""

from closuregen.runtime.bifurcations.thresholds import Threshold, threshold
from closuregen.runtime.bifurcations.transitions import Transition
from closuregen.runtime.equilibria.steady import SteadyState, SteadyStates, steady_states
from closuregen.runtime.integrate.batch import BatchSolution, solve_batch
from closuregen.runtime.integrate.solution import Solution, solve

__all__ = [
    "BatchSolution",
    "Solution",
    "SteadyState",
    "SteadyStates",
    "Threshold",
    "Transition",
    "solve",
    "solve_batch",
    "steady_states",
    "threshold",
]
