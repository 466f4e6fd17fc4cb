"""The target-neutral program of a system. All code comes from it: the NumPy module and the compiled kernel."""
