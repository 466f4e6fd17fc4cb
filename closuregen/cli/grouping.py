"""Groups of options, which are declared once and give a command one finished argument.

A group is a function whose parameters are options, or other groups. A command that has a parameter annotated with it
gets all those options, and is called with what the function makes of them.
"""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from inspect import Parameter
from typing import Any, get_args


@dataclass(frozen=True)
class Group:
    """Marks a parameter, in `Annotated`, as made by a function. A context manager stays open during the command.

    The help lists the function's keyword-only parameters after the command's own, as those that are needed less often.
    """

    make: Callable[..., object]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with the options of its groups in their place. An option that two groups have is there once."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        with ExitStack() as stack:
            _call(command, arguments, stack)

    options: dict[str, Parameter] = {}
    for option, _ in sorted(_options(command, is_group=False), key=lambda each: each[1]):
        options.setdefault(option.name, option.replace(kind=Parameter.KEYWORD_ONLY))
    run.__signature__ = inspect.Signature(list(options.values()))  # type: ignore[attr-defined]
    run.__annotations__ = {name: option.annotation for name, option in options.items()}
    return run


def _group_of(parameter: Parameter) -> Group | None:
    return next((mark for mark in get_args(parameter.annotation) if isinstance(mark, Group)), None)


def _options(function: Callable[..., object], is_group: bool) -> Iterator[tuple[Parameter, bool]]:
    """Each option of a command or a group, and whether it comes late in the help."""
    for parameter in inspect.signature(function).parameters.values():
        if group := _group_of(parameter):
            yield from _options(group.make, is_group=True)
        else:
            yield parameter, is_group and parameter.kind == Parameter.KEYWORD_ONLY


def _call(function: Callable[..., object], arguments: Mapping[str, Any], stack: ExitStack) -> object:
    """Call a command or a group. Groups are made from the last: the output is checked before a graph is read."""
    given = {}
    for name, parameter in reversed(list(inspect.signature(function).parameters.items())):
        group = _group_of(parameter)
        given[name] = _call(group.make, arguments, stack) if group else arguments[name]
    made = function(**given)
    return stack.enter_context(made) if isinstance(made, AbstractContextManager) else made
