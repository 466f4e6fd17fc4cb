"""The values of a model's parameters. One that a table in time gives becomes a function of the time in the rates."""

from dataclasses import replace
from typing import TypeVar

import sympy

from closuregen.groundwork.inputs import NamedNumbers, parameter_values
from closuregen.groundwork.stepwise import Schedule, on_one_clock
from closuregen.io.values import by_member, tables_in_time
from closuregen.model import EdgeRule, Model, Reaction
from closuregen.model.symbols import Lookup, TableInTime, Time

Event = TypeVar("Event", Reaction, EdgeRule)


def with_values(model: Model, parameters: NamedNumbers | None) -> tuple[Model, dict[str, float], Schedule]:
    """The model with its tables in its rates; the values of its other parameters; and those tables."""
    given = by_member(parameters, model.parameters, "parameter", model.axes)
    if schedule := on_one_clock(tables_in_time(given, model.parameters)):
        time = model.time or Time("the time")
        lookups = {sympy.Symbol(name): Lookup(time, TableInTime(name, table)) for name, table in schedule.items()}

        def looked_up(events: tuple[Event, ...]) -> tuple[Event, ...]:
            return tuple(replace(event, rate=event.rate.xreplace(lookups)) for event in events)

        left = tuple(name for name in model.parameters if name not in schedule)
        model = replace(
            model, reactions=looked_up(model.reactions), edge_rules=looked_up(model.edge_rules), parameters=left
        )
    numbers = {name: value for name, value in given.items() if name not in schedule}
    return model, parameter_values(model.parameters, model.defaults, numbers), schedule
