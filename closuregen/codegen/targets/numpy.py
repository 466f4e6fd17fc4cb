"""The NumPy module, which holds every system. It is printed by `codegen/numpy/`."""

from closuregen.codegen.numpy.module import module_source
from closuregen.codegen.targets.export import Export


def objection(export: Export) -> None:
    return None


def source(export: Export) -> str:
    return module_source(export.system, export.program)
