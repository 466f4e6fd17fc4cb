"""Solving a closed system in time, with its sensitivities. It needs no SymPy."""
