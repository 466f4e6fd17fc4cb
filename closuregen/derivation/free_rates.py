"""A system's module with constant rates in place of those that vary, in which to seek what it conserves."""

from closuregen.codegen.numpy.module import module_source
from closuregen.codegen.program.lowering import lower
from closuregen.codegen.program.varying_rates import with_free_rates
from closuregen.derivation.system import System
from closuregen.model import Dependence


def source_for_laws(system: System) -> tuple[str, int]:
    """The module in which to seek laws, and its number of further parameters, which stand for rates that vary."""
    if not system.model.depends_on & Dependence.GLOBAL:
        return system.python(), 0
    program = with_free_rates(lower(system))
    return module_source(system, program), len(program.parameters) - len(system.parameters)
