"""A closed system, with all the ways to print it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypedDict, Unpack, cast

from closuregen.equations.closed import Equations
from closuregen.groundwork.errors import printable
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.inputs import NamedNumbers
from closuregen.groundwork.loading import load_source
from closuregen.groundwork.outputs import write_files
from closuregen.groundwork.progress import task
from closuregen.model.placing import formula_in_space
from closuregen.runtime.loading import Derived, load
from closuregen.runtime.ode_system import ODESystem
from closuregen.runtime.structure import Derivation, Marginal, Sublattices

if TYPE_CHECKING:
    from closuregen.codegen.program.program import Program
    from closuregen.graphs.patterns import PatternsLike


class LatexOptions(TypedDict, total=False):
    """The options of `System.latex`."""

    fragment: bool
    parts: Iterable[str] | None
    equations: Iterable[int] | None
    width: float | None
    notation: str


@dataclass(frozen=True, eq=False, repr=False)
class System(Equations, Derived):
    """The `Equations` of a model on a graph under a closure, with the ways to print and to compute them.

    `closuregen.derive` makes one, and `with_rules` makes one from another. Of the fields, `problem`, `closure`,
    `variables`, `unknowns`, `reduced` and `assumptions` are public; the others pass from a closure to the printers, and
    may change.

    Examples
    --------
    >>> import closuregen as cg
    >>> system = cg.derive("sis", graph="generic", closure="pair")
    >>> system.variables, system.parameters
    (('p_SS', 'p_SI', 'p_II'), ('beta', 'gamma', 'k'))
    >>> system.open_equations[0].rhs
    -2*beta*p_SSI*(k - 1) + 2*gamma*p_SI
    >>> system.closure_rules[0]
    Eq(p_SSI, p_SI*p_SS/(p_SI + p_SS))
    """

    @classmethod
    def of(cls, equations: Equations) -> "System":
        """The system of a closure's equations."""
        return cls(**{each.name: getattr(equations, each.name) for each in fields(Equations)})

    def latex(
        self,
        *,
        fragment: bool = False,
        parts: Iterable[str] | None = None,
        equations: Iterable[int] | None = None,
        width: float | None = None,
        notation: str = "probabilities",
    ) -> str:
        r"""The system as LaTeX, which needs amsmath alone.

        Parameters
        ----------
        fragment
            Leave out the preamble, for `\input` into a paper.
        parts
            Which of `model`, `legend`, `open`, `closure` and `closed` to print; by default all.
        equations
            Which equations to print, counted from 0; by default all of a small system and the first of a large one.
        width
            The line width in points at which long equations break; 345 is that of a plain article.
        notation
            `probabilities` for P(SI), `brackets` for the expected counts [SI], or `ecology` for the densities ρ and q.
        """
        from closuregen.codegen.latex.system_document import system_latex

        return system_latex(self, fragment=fragment, parts=parts, equations=equations, width=width, notation=notation)

    def python(self) -> str:
        """The text of the NumPy module."""
        return self._source

    def module(self) -> ModuleType:
        """The NumPy module, loaded in memory."""
        return load_source(self._source)

    def content(
        self,
        path: FilePath,
        *,
        target: str | None = None,
        parameters: NamedNumbers | None = None,
        initial: NamedNumbers | None = None,
        **options: Unpack[LatexOptions],
    ) -> str:
        """What `write` would put into a file of this name."""
        from closuregen.codegen.targets import target_of

        if (chosen := target_of(path, target)) is None:
            return self.latex(**options)
        from closuregen.codegen.targets.export import Export

        with task(f"Printing {self.closure} for {chosen.title}"):
            return chosen.source(Export(self, self._program, self.python, Path(path).stem, parameters, initial))

    def write(
        self,
        path: FilePath,
        *,
        target: str | None = None,
        parameters: NamedNumbers | None = None,
        initial: NamedNumbers | None = None,
        force: bool = False,
        **options: Unpack[LatexOptions],
    ) -> None:
        """Write the system to a file. The other options are those of `latex`.

        Parameters
        ----------
        path
            Its ending picks the format: `.tex`, `.py`, `.c`, `.R`, `.m`, `.ode` for XPPAUT, or `.xml` for SBML.
        target
            `jax` makes a `.py` file a JAX module.
        parameters, initial
            The values that XPPAUT and SBML must hold. The other languages show them in their lines on how to run.
        force
            Replace a file that closuregen did not write, or that was edited since.

        Raises
        ------
        LimitError
            If the format cannot hold the system. The message names those that can.
        """
        content = self.content(path, target=target, parameters=parameters, initial=initial, **options)
        write_files({Path(path): content}, force=force)

    def text(self, *, parts: Iterable[str] = ("closed",), equations: Iterable[int] | None = None) -> str:
        """The system for a terminal. `parts` and `equations` are those of `latex`."""
        from closuregen.codegen.text import system_text

        return printable(system_text(self, parts, equations), keep="\n")

    def __str__(self) -> str:
        return self.text()

    def _repr_latex_(self) -> str:
        from closuregen.codegen.latex.system_document import notebook_latex

        return notebook_latex(self)

    @cached_property
    def ode(self) -> ODESystem:
        from closuregen.codegen.llvm.function import llvm_source, variational_source
        from closuregen.derivation.measured_start import assigned_states, measured_start

        module, program = self.module(), self._program
        nodes = self.problem.graph.nodes or self.problem.size
        starts = partial(assigned_states, self), partial(measured_start, self, module)
        formula = partial(formula_in_space, self.model, self.graph)
        derivation = Derivation(partial(variational_source, program), *starts, nodes, formula, self._marginals)
        return replace(load(module, partial(llvm_source, program), derivation), sublattices=cache(self._sublattices))

    def _sublattices(self) -> tuple[Sublattices, ...]:
        from closuregen.derivation.sublattices import sublattices

        return tuple(sublattices(self.full, lambda each: System.of(each).ode))

    def _marginals(self, patterns: "PatternsLike") -> dict[str, Marginal]:
        from closuregen.derivation.marginals import Marginals

        return Marginals(self).of_patterns(patterns)

    @property
    def unreduced(self) -> "System":
        return cast(System, self.reduction.full) if self.reduction else self

    @cached_property
    def enlarged(self) -> "Callable[[], System] | None":
        if self.truncation and (enlarged := self.truncation.enlarged) and not self.reduced:
            return cache(lambda: System.of(enlarged()))
        return None

    @cached_property
    def _program(self) -> "Program":
        from closuregen.codegen.program.lowering import lower

        return lower(self)

    @cached_property
    def _source(self) -> str:
        from closuregen.codegen.numpy.module import module_source

        with task(f"Printing {self.closure}"):
            return module_source(self, self._program)
