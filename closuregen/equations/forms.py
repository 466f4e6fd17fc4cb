"""The forms in which a system's variables are laid out, and its densities in each."""

from collections.abc import Sequence

import sympy

from closuregen.equations.families import Families
from closuregen.equations.lines import Lines
from closuregen.equations.tables import Tables
from closuregen.hierarchies.symbolic.index_sets import Counts

#: How the variables are laid out, and what their equations need besides the balances.
Form = Lines | Tables | Families

#: The most variables of a table system that are written out line by line.
MAX_REWRITTEN = 500


def density_formulas(form: Form, states: Sequence[str]) -> tuple[sympy.Expr, ...]:
    """The density of each state; or none, where each would have too many terms or is the share of a count."""
    match form:
        case Lines():
            return tuple(map(sympy.S, form.densities))
        case Tables():
            is_short = not form.frame and sum(len(each.names) for each in form.clusters) <= MAX_REWRITTEN
            return Lines.of_tables(*form.clusters).densities if is_short else ()
    return () if isinstance(form.index_set, Counts) else tuple(form.densities(states))
