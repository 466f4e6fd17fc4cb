"""What the module, the LaTeX and the terminal all say of a system."""

import shlex
from collections.abc import Iterable, Sequence

import sympy

from closuregen.equations.closed import Equations
from closuregen.equations.families import Families
from closuregen.equations.general import General
from closuregen.groundwork.errors import LimitError, ParameterError, quote, suggest
from closuregen.hierarchies.symbolic.quantities import Balance, with_decimals

PARTS = ("model", "legend", "open", "closure", "closed")
#: Those that are printed on request: the equation of any configuration, and the names in code.
FURTHER_PARTS = ("general", "names")
#: A system with more equations than this shows only its first `EXCERPT`, unless others are chosen.
SHOWN_WHOLE = 64
EXCERPT = 2
MAX_SHOWN = 2000


def title(system: Equations) -> str:
    """The model, the graph and the closure."""
    step = "" if system.time_step is None else f", in steps of {system.time_step}"
    return f"{system.model.name} on {system.graph.description}, closure {system.closure}{step}"


def size(system: Equations) -> str:
    """How many equations there are."""
    count, families = len(system.variables), len(_kept_families(system)) if system.has_families else 0
    grouped = f" in {families} famil{'y' if families == 1 else 'ies'}" if 0 < families < count else ""
    return f"{count:,} equation{'s' * (count != 1)}{grouped}"


def command(system: Equations, flags: Sequence[str] = ()) -> str:
    """The command line that derives the system."""
    words = ["closuregen", "derive", system.model.source or "MODEL", *system.graph.arguments]
    words += ["--closure", system.closure]
    for flag, value in (("--time-step", system.time_step), ("--size", system.problem.size)):
        if value is not None:
            words += [flag, str(value)]
    words += ["--reduced"] * system.reduced
    return shlex.join([*words, *flags])


def chosen_parts(parts: Iterable[str] | None) -> list[str]:
    """The parts to print, checked."""
    chosen = list(PARTS if parts is None else [parts] if isinstance(parts, str) else parts)
    for part in chosen:
        if part not in PARTS + FURTHER_PARTS:
            raise ParameterError(f"unknown part {quote(part)}{suggest(str(part), PARTS + FURTHER_PARTS)}")
    return chosen


def general_of(system: Equations) -> General:
    """The equation of any configuration, which a user asked for."""
    if not system.general:
        raise ParameterError(
            f"{system.closure} has no general equation here; that is for a cluster on a lattice or, in continuous "
            "time, on regular:K"
        )
    return system.general()


def shown_balances(system: Equations, equations: Iterable[int] | None) -> tuple[list[Balance], str]:
    """`chosen_balances` of a system. By default, a family is left out if conservation laws fix all its members."""
    if equations is None and system.is_long:
        return [], "The equations have too many terms to be shown unasked; choose some, as with --equations 0."
    is_pruned = equations is None and system.has_families
    return chosen_balances(_kept_families(system) if is_pruned else system.balances, equations)


def shown_laws(system: Equations) -> tuple[list[tuple[sympy.Expr, sympy.Expr]], str]:
    """In a reduced system of families, the first members that have no equation, their values, and a sentence."""
    if not (system.reduction and isinstance(system.form, Families)):
        return [], ""
    members, form = system.form.members(), system.reduction
    laws = [(members[law.fixed], law.value(members)) for law in form.laws if len(law.coefficients) <= SHOWN_WHOLE]
    laws = [(fixed, with_decimals(value)) for fixed, value in laws[:SHOWN_WHOLE]]
    sentence = f"Conservation laws fix {len(form.laws):,} more variables, which have no equation"
    return laws, sentence + (":" if len(laws) == len(form.laws) else f"; {len(laws)} of them are shown here.")


def _kept_families(system: Equations) -> list[Balance]:
    if not system.reduced:
        return list(system.balances)
    kept = {name.partition("[")[0] for name in system.variables}
    return [balance for balance in system.balances if str(balance.variable).partition("[")[0] in kept]


def chosen_balances(balances: Sequence[Balance], equations: Iterable[int] | None) -> tuple[list[Balance], str]:
    """The balances to print and, if they are not all, a sentence that says so."""
    count = len(balances)
    if equations is None:
        equations = range(count if count <= SHOWN_WHOLE else EXCERPT)
    indices = []
    for index in equations:
        if index not in range(-count, count):
            raise ParameterError(f"there is no equation {quote(index)}; the {count:,} here are numbered from 0")
        indices.append(int(index) % count)
        if len(indices) > MAX_SHOWN:
            raise LimitError(f"more equations were asked for than the {MAX_SHOWN:,} that can be printed at once")
    if not indices and count:
        raise ParameterError("no equation was chosen")
    note = "" if len(indices) == count else f"Shown here: {len(indices):,} of the {count:,} equations."
    return [balances[index] for index in indices], note
