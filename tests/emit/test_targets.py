"""The printed equations, the NumPy module and the compiled kernel give the same numbers."""
