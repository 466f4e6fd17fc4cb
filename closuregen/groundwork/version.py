"""The version, for the package and for its build."""

__version__ = "0.2.0"

#: The `FORMAT` of the modules that are written. Those of format 1 do not state it.
MODULE_FORMAT = 3
