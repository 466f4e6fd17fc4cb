"""One question for several closures, of which some may have no answer."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from closuregen.derivation.system import System
from closuregen.groundwork.errors import InputError, NumericalError, warn

Answer = TypeVar("Answer")


def side_by_side(
    systems: Sequence[System], answer: Callable[[System], Answer], blank: Callable[[System, str], Answer]
) -> list[Answer]:
    """Each system's answer, or else its `blank`, with a warning of the cause. If none has one, that is an error."""
    answers, failures = [], []
    for system in systems:
        try:
            answers.append(answer(system))
        except (InputError, NumericalError) as failure:
            answers.append(blank(system, str(failure)))
            failures.append(failure)
    fatal = failures[0] if len(failures) == len(systems) else None
    for cause in dict.fromkeys(map(str, failures)):
        if cause != str(fatal):
            warn(cause)
    if fatal:
        raise fatal
    return answers
