"""The languages and formats of a system's code. Each is a file here, with an `objection` and a `source`."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast

from closuregen.groundwork.errors import InputError, LimitError, quote, suggest
from closuregen.groundwork.files import FilePath

if TYPE_CHECKING:
    from closuregen.codegen.targets.export import Export


class Printer(Protocol):
    def objection(self, export: "Export") -> str | None:
        """Why the target cannot hold a system, or None."""

    def source(self, export: "Export") -> str:
        """The text of the file."""


class Target(NamedTuple):
    """The name of a target's file here and after `--target`; its name in a message; and the ending of its files."""

    name: str
    title: str
    ending: str

    @property
    def printer(self) -> Printer:
        return cast(Printer, importlib.import_module(f"{__name__}.{self.name}"))

    def source(self, export: "Export") -> str:
        """The text of the file, or an error that names the targets that can hold the system."""
        if objection := self.printer.objection(export):
            others = [other for other in TARGETS if other != self and not other.printer.objection(export)]
            listed = ", ".join(
                f"{each.title} ({each.ending}{' --target jax' * (each.name == 'jax')})" for each in others
            )
            raise LimitError(f"{self.title} cannot hold {export.system.closure} here: {objection}. These can: {listed}")
        return self.printer.source(export)


#: The first with an ending is the one that the ending picks.
TARGETS = (
    Target("numpy", "NumPy", ".py"),
    Target("jax", "JAX", ".py"),
    Target("c", "C", ".c"),
    Target("r", "R", ".R"),
    Target("matlab", "MATLAB", ".m"),
    Target("xppaut", "XPPAUT", ".ode"),
    Target("sbml", "SBML", ".xml"),
)


def target_named(name: str) -> Target:
    known = {target.name: target for target in TARGETS}
    if str(name).lower() not in known:
        raise InputError(f"unknown target {quote(name)}{suggest(str(name), known)}")
    return known[name.lower()]


def target_of(path: FilePath, name: str | None = None) -> Target | None:
    """The target that a file's ending picks, or None for LaTeX. `name` chooses among those of one ending."""
    ending, named = Path(path).suffix.lower(), None if name is None else target_named(name)
    if ending == ".tex":
        return None
    if fitting := [target for target in TARGETS if target.ending.lower() == ending]:
        if named and named not in fitting:
            raise InputError(f"the file for {named.title} must end in {named.ending}, and {str(path)!r} does not")
        return named or fitting[0]
    endings = ", ".join(dict.fromkeys(target.ending for target in TARGETS))
    raise InputError(f"cannot tell the format of {str(path)!r} from its ending; use .tex, {endings}")
