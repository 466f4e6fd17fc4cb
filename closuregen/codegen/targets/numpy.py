"""The NumPy module, which holds every system. It is printed by `codegen/numpy/`."""

from closuregen.codegen.targets.export import Export


def objection(export: Export) -> None:
    return None


def source(export: Export) -> str:
    return export.python()
