"""The numerics that generated modules need, as ordinary Python.

A module gets a copy of each kernel that it calls, without the annotations and with `_` before its name. So a kernel may
use only `np`, `sparse` and other top-level names of this folder, which all differ and are never shadowed.
"""
