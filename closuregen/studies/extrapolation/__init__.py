"""The critical point of a lattice itself, from the thresholds of ever larger clusters."""
