"""The NumPy target: a program as one Python file that stands alone."""
