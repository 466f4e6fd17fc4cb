"""The derivatives of a trajectory by its parameters and its start."""
