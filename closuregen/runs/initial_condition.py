"""How a user asks a run to start."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from closuregen.groundwork.errors import ParameterError
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.inputs import NamedNumbers

#: The path of a table of `node,state`, alone or with the options for reading it; or the same as a dict.
#: On a lattice it is a map: the path of one, or its rows.
NodeStates = FilePath | tuple[FilePath, Mapping[str, Any]] | Mapping[Any, str] | ArrayLike


@dataclass(frozen=True)
class InitialCondition:
    """The densities of independent sites, the states of named nodes, or numbers of cases; or else the model's default.

    With named nodes, the densities or the cases are seeds among those.
    It is made once, from the arguments of a public function, and serves every closure and the simulator alike.
    """

    densities: NamedNumbers | None = None
    nodes: NodeStates | None = None
    cases: NamedNumbers | None = None

    def __post_init__(self) -> None:
        if self.densities and self.cases:
            raise ParameterError(
                "--initial and --cases each set the start; give only one (in Python, initial or cases)"
            )

    @classmethod
    def of(
        cls,
        initial: "NamedNumbers | InitialCondition | None" = None,
        initial_nodes: NodeStates | None = None,
        cases: NamedNumbers | None = None,
    ) -> "InitialCondition":
        """The start that the public arguments of these names give. `initial` may be one already."""
        if not isinstance(initial, InitialCondition):
            return cls(initial, initial_nodes, cases)
        nodes = initial.nodes if initial_nodes is None else initial_nodes
        return cls(initial.densities, nodes, cases or initial.cases)

    @property
    def is_default(self) -> bool:
        """Whether the user left the start to the model."""
        return not (self.densities or self.cases) and self.nodes is None
