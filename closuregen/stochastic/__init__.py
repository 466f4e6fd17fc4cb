"""Simulation and the master equation: the truth that closures are held against."""

from closuregen.stochastic.master import MasterEquation, master_equation
from closuregen.stochastic.measurement import Estimate, Measurement
from closuregen.stochastic.outbreaks import Extinctions, Outbreaks
from closuregen.stochastic.simulation import Simulation
from closuregen.stochastic.simulator import simulate

__all__ = [
    "Estimate",
    "Extinctions",
    "MasterEquation",
    "Measurement",
    "Outbreaks",
    "Simulation",
    "master_equation",
    "simulate",
]
