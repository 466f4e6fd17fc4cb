"""Steady states, cycles, their stability, and thresholds."""
