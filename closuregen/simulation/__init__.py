"""Simulation and the master equation: the truth that closures are held against."""

from closuregen.runs.measurement import Estimate, Measurement
from closuregen.simulation.master.equation import MasterEquation, master_equation
from closuregen.simulation.outbreaks.counts import Extinctions, Outbreaks
from closuregen.simulation.result import Simulation
from closuregen.simulation.simulator import simulate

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
