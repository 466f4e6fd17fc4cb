"""The long run of a closed system: steady states, thresholds and sweeps. It needs no SymPy."""

from closuregen.analysis.bifurcations.thresholds import Threshold, threshold
from closuregen.analysis.bifurcations.transitions import Transition
from closuregen.analysis.equilibria.steady import SteadyState, SteadyStates, steady_states

__all__ = ["SteadyState", "SteadyStates", "Threshold", "Transition", "steady_states", "threshold"]
