"""What a generated module declares, brought up to the present format. docs/modules.md describes the names."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from closuregen.groundwork.errors import InputError, quote
from closuregen.groundwork.members import families, member_rows, position
from closuregen.groundwork.version import MODULE_FORMAT
from closuregen.runs.start_rule import SEED_DENSITY

Declarations = dict[str, Any]

#: The functions whose last arguments are the parameters.
_OF_PARAMETERS = {"rhs", "step", "jacobian", "local_jacobian", "parameter_jacobian", "exit_rates", "check", "implied"}
_OF_PARAMETERS |= {"fluxes", "kinds", "edges", "crowding", "forcing", "rates_in_time", "rates_at_state"}


def declarations(module: object) -> Declarations:
    """A module's constants and functions by name, once it is known to be one that this release can run."""
    declared = {
        name: value for name in dir(module) if name[:2] != "__" and (value := getattr(module, name)) is not None
    }
    needed = ["STATES", "VARIABLES", "PARAMETERS", "initial_state", "densities"]
    needed += ["TIME_STEP"] if "step" in declared and "rhs" not in declared else ["rhs"]
    if (missing := [name for name in needed if name not in declared]) == needed:
        raise InputError(f"expected a system from closuregen.derive, or a generated module, not {quote(module)}")
    if not isinstance(written := declared.get("FORMAT", 1), int) or written > MODULE_FORMAT:
        raise InputError(
            f"the module has format {quote(written)}, from a later closuregen than this one, which reads up to "
            f"format {MODULE_FORMAT}; upgrade closuregen, or derive the module again"
        )
    if missing:
        raise InputError(f"the module lacks {', '.join(missing)}")
    declared = {"CLOSURE": getattr(module, "__name__", "closure"), "SIGNED": "CLOSURE" not in declared} | declared
    for migrate in (_from_format_1, _from_format_2)[max(written, 1) - 1 :]:
        declared = migrate(declared)
    return _by_member(declared) if declared.keys() >= {"LABELS", "MEMBERS"} else declared | {"LABELS": {}}


def _by_member(declared: Declarations) -> Declarations:
    """A module whose functions take each family as one array, as if they took its members one by one."""
    axes, members, defaults = declared["LABELS"], declared["MEMBERS"], dict(declared["DEFAULTS"])
    rows = member_rows(members, axes)

    def flat(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            p = np.array(np.broadcast_arrays(*arguments[-len(members) :]))
            return function(*arguments[: -len(members)], *(p[at] for at in rows.values()))

        return call

    for family, own in families(members).items():
        if family in defaults:
            values = np.array(defaults.pop(family))
            defaults |= {name: float(values[position(name, axes)]) for name in own}
    functions = {name: flat(declared[name]) for name in declared.keys() & _OF_PARAMETERS}
    return declared | functions | {"PARAMETERS": members, "DEFAULTS": defaults}


def command_in_header(module: object) -> str:
    """The command that made a module; or empty."""
    found = re.search(r"^ +(closuregen derive .*)$", module.__doc__ or "", re.MULTILINE)
    return found[1] if found else ""


def uses_time(declared: Declarations) -> bool:
    """Whether the equations fail without a time. One who edits them may forget to say so in `DEPENDS_ON_TIME`."""
    function, states = declared.get("rhs") or declared["step"], declared["STATES"]
    with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
        y = np.array(declared["initial_state"](dict.fromkeys(states, 1 / len(states))), dtype=float)
        p = np.full(len(declared["PARAMETERS"]), 0.5)
        function(0.0, y, *p)
        try:
            function(None, y, *p)
        except (TypeError, ValueError, AttributeError):
            return True
    return False


def _from_format_1(declared: Declarations) -> Declarations:
    """Its conditionals have no bound once a probability is negative. One that was typed by hand may have no `check`."""

    def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda t, y, *p: function(t, np.maximum(y, 0.0), *p)

    def check(*p: float) -> None:
        for name, value in zip(declared["PARAMETERS"], p, strict=True):
            if np.any(value < 0):
                raise ValueError(f"parameter {name!r} must not be negative")

    functions = () if _is_signed(declared) else declared.keys() & {"rhs", "step", "jacobian"}
    return {"check": check} | declared | {name: guarded(declared[name]) for name in functions}


def _from_format_2(declared: Declarations) -> Declarations:
    """It declares no start, and has the second state invade the first, unless it doubts that."""
    first, second, *others = declared["STATES"]
    doubt = declared.get("_DOUBT_OF_DEFAULT_START", "")
    start = {
        "BACKGROUND": (first,),
        "START": {first: 1 - SEED_DENSITY, second: SEED_DENSITY},
        "AFFECTED": (second, *others),
        "NO_DEFAULT_START": doubt and f"this module puts 1% in {second}, and {doubt}",
    }
    kind = {"SIGNED": _is_signed(declared), "FINITE_POPULATION": "count-master" in declared["CLOSURE"]}
    return start | declared | kind


def _is_signed(declared: Declarations) -> bool:
    return declared["SIGNED"] or "implied" in declared or "count-master" in declared["CLOSURE"]
