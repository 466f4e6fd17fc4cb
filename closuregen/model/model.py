"""A stochastic process on a graph, and the ways to name one."""

import functools
import math
import operator
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from importlib import resources
from pathlib import Path

import sympy
from sympy.polys.matrices import DomainMatrix

from closuregen.groundwork.arrows import downstream
from closuregen.groundwork.errors import ModelError, note, quote, recorded_warnings, suggest
from closuregen.groundwork.files import FilePath, is_file, read_description, without_folder
from closuregen.groundwork.members import Axes
from closuregen.model.comparisons import Comparison, with_comparisons
from closuregen.model.edge_rules import EdgeRule
from closuregen.model.parser import Parts, parse
from closuregen.model.reactions import Reaction, elementary
from closuregen.model.symbols import Dependence, Time, renumbered

_BUILTIN = resources.files("closuregen.model") / "builtin"


@dataclass(frozen=True)
class Model:
    """States, and the reactions between them. Make one with `parse`, `read` or `builtin`.

    Attributes
    ----------
    name
        What headings call it.
    states
        As declared, or else in order of first appearance.
    reactions
        As written, in order.
    parameters
        Names, in order of first appearance. In a rate, each is `sympy.Symbol(name)`.
    defaults
        Exact values of the parameters that have one.
    source
        What names it on the command line: a built-in's name or a file's. Empty if it came from a string.
    assumptions
        The warnings on how its text was read.
    edge_rules
        Its lines `rewire`, `cut` and `link`, in order. With any, the network changes.
    lists_states
        Whether a line `states:` chose their order.
    positions
        The names of a site's coordinates, from a line `position:`.
    definitions, numerals
        For printing: the formula of each name, which the rates hold written out; and how each decimal was typed.
    indices, axes
        The labels of each index, and the axes of each family of parameters.
    general
        With indices, the lines as they are written: a state such as `E[j+1]` stands for any member, and a family's
        name for their sum. None if a line cannot be read that way.
    lines
        Its text without comments, if it has indices or positions. `str` then gives that.

    Examples
    --------
    >>> model = Model.parse('''
    ...     S + I -> I + I : beta
    ...     I -> S : gamma
    ...     gamma = 1
    ... ''')
    >>> model.states, model.parameters
    (('S', 'I'), ('beta', 'gamma'))
    """

    name: str
    states: tuple[str, ...]
    reactions: tuple[Reaction, ...]
    parameters: tuple[str, ...]
    defaults: Mapping[str, sympy.Expr] = field(hash=False)
    source: str = field(default="", compare=False)
    assumptions: tuple[str, ...] = field(default=(), compare=False, repr=False)
    edge_rules: tuple[EdgeRule, ...] = field(default=(), kw_only=True)
    lists_states: bool = field(default=False, compare=False, repr=False, kw_only=True)
    positions: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    definitions: Mapping[str, sympy.Expr] = field(default_factory=dict, compare=False, repr=False, kw_only=True)
    numerals: Mapping[Fraction, str] = field(default_factory=dict, compare=False, repr=False, kw_only=True)
    indices: Mapping[str, tuple[str, ...]] = field(default_factory=dict, compare=False, repr=False, kw_only=True)
    axes: Mapping[str, Axes] = field(default_factory=dict, compare=False, repr=False, kw_only=True)
    general: "Model | None" = field(default=None, compare=False, repr=False, kw_only=True)
    lines: tuple[str, ...] = field(default=(), compare=False, repr=False, kw_only=True)

    @classmethod
    def parse(cls, text: str, name: str = "model") -> "Model":
        """The model that a text describes."""
        with recorded_warnings() as said:
            parts = parse(text, name)
        return replace(cls._of(parts, name), assumptions=without_folder(said, name))

    @classmethod
    def _of(cls, parts: Parts, name: str) -> "Model":
        model = cls(name, **vars(parts))
        return replace(model, general=cls._of(parts.general, name)) if parts.general else model

    @classmethod
    def read(cls, path: FilePath, encoding: str | None = None) -> "Model":
        """The model in a text file, which is UTF-8 unless another encoding is named."""
        model = cls.parse(read_description(path, ModelError, encoding), os.fspath(path))
        return replace(model, name=Path(path).stem, source=Path(path).name)

    @classmethod
    def builtin(cls, name: str) -> "Model":
        """A built-in model, such as `sis`."""
        known = builtin_models()
        if name.lower() not in known:
            raise ModelError(f"unknown model {quote(name)}, and no file has that name{suggest(name, known)}")
        name = name.lower()
        return replace(cls.parse((_BUILTIN / f"{name}.txt").read_text(encoding="utf-8"), name), source=name)

    def axis_names(self, dimension: int) -> tuple[str, ...]:
        """The names of a lattice's axes: its `positions`, and then x, y and z."""
        others = (name for name in ("x", "y", "z", "u", "v", "w") if name not in self.positions)
        return (*self.positions, *others)[:dimension]

    def in_order(self, states: Iterable[str]) -> tuple[str, ...]:
        """Some of the states, each once, in the model's order."""
        chosen = set(states)
        return tuple(state for state in self.states if state in chosen)

    @cached_property
    def events(self) -> tuple[Reaction | EdgeRule, ...]:
        """The reactions and the rules for edges, in the order of the text, which is that of their fluxes."""
        events: list[Reaction | EdgeRule] = list(self.reactions)
        for rule in sorted(self.edge_rules, key=lambda each: each.position):
            events.insert(rule.position, rule)
        return tuple(events)

    @property
    def conserves_edges(self) -> bool:
        """Whether no rule changes the number of edges."""
        return all(rule.cuts and rule.joins for rule in self.edge_rules)

    @cached_property
    def depends_on(self) -> Dependence:
        """What any of the rates depends on, besides parameters."""
        return functools.reduce(operator.or_, (event.depends_on for event in self.events), Dependence(0))

    @cached_property
    def time(self) -> Time | None:
        """The symbol of the time, if a rate holds it."""
        return next((time for event in self.events for time in event.rate.atoms(Time)), None)

    @property
    def has_directions(self) -> bool:
        """Whether some reaction runs along a direction."""
        return any(reaction.steps for reaction in self.reactions)

    @cached_property
    def named_layers(self) -> tuple[str, ...]:
        """The layers that the reactions name."""
        return tuple(dict.fromkeys(layer for event in self.events for layer in event.named_layers))

    @cached_property
    def named_kinds(self) -> tuple[str, ...]:
        """The kinds of site that they name."""
        return tuple(filter(None, dict.fromkeys(kind for reaction in self.reactions for kind in reaction.kinds)))

    def place(self, reaction: Reaction | EdgeRule) -> str:
        """Where a reaction stands, to begin a message: the file and the line."""
        return f"{self.source or self.name}:{reaction.line}" if reaction.line else self.name

    @cached_property
    def elementary_reactions(self) -> tuple[Reaction, ...]:
        """The reactions from each site that they change, with rates linear in `n(X)` split into reactions on edges."""
        return elementary(self.reactions, self.states)

    @cached_property
    def nonlinear_reactions(self) -> tuple[Reaction, ...]:
        """The elementary reactions whose rate needs a site's whole neighbourhood at once."""
        return tuple(each for each in self.elementary_reactions if Dependence.NEIGHBOURS in each.depends_on)

    @cached_property
    def joint_reactions(self) -> tuple[Reaction, ...]:
        """The elementary reactions that change several sites at once."""
        return tuple(each for each in self.elementary_reactions if len(each.changing) > 1)

    @cached_property
    def beyond_contagion(self) -> tuple[Reaction, ...]:
        """The elementary reactions that do more than move a state, or make a neighbour more like a site.

        Only these can make sublattices differ.

        >>> Model.builtin("seir").beyond_contagion, len(Model.parse("A + A -> A + E : 1").beyond_contagion)
        ((), 1)
        """
        stages = {(each.reactants[0], each.products[0]) for each in self.elementary_reactions if each.size == 1}

        def is_plain(each: Reaction) -> bool:
            if each.size > 2 or each.depends_on & (Dependence.NEIGHBOURS | Dependence.SUM):
                return False
            if each.rate.as_coeff_Mul()[0].is_negative:
                return False  # as the slope of a rate that falls with a count
            if len(each.changing) == each.size:
                return each.size == 1 or each.reactants == each.products[::-1]
            (before, cause), after = each.reactants, each.products[0]
            return before != cause and cause in downstream([after], stages)

        return tuple(each for each in self.elementary_reactions if not is_plain(each))

    @cached_property
    def conserved_sums(self) -> tuple[Mapping[str, int], ...]:
        """A basis of the sums of densities that no reaction changes, each as the weights of its states.

        >>> Model.parse("A + B -> C + C : 1").conserved_sums
        ({'A': -1, 'B': 1}, {'A': 2, 'C': 1})
        """
        changes = {tuple(r.products.count(s) - r.reactants.count(s) for s in self.states) for r in self.reactions}
        basis = (
            DomainMatrix.from_list(sorted(map(list, changes or [[0] * len(self.states)])), sympy.ZZ)
            .nullspace()
            .to_list()
        )
        units = [math.gcd(*row) * (1 if [weight for weight in row if weight][-1] > 0 else -1) for row in basis]
        return tuple(
            {state: int(weight // unit) for state, weight in zip(self.states, row, strict=True) if weight}
            for row, unit in zip(basis, units, strict=True)
        )

    def __str__(self) -> str:
        if self.lines:
            return "\n".join(self.lines)
        lines = [f"states: {', '.join(self.states)}"]
        lines += [f"time: {self.time}"] if self.time else []
        for reaction in self.events:
            rate = renumbered(reaction.rate, {}, spell_first=reaction.size > 1)
            lines.append(f"{reaction.arrow} : {_RatePrinter().doprint(with_comparisons(rate))}")
        lines += [f"{name} = {_RatePrinter().doprint(value)}" for name, value in self.defaults.items()]
        return "\n".join(lines)


class _RatePrinter(sympy.StrPrinter):
    """Prints a rate so that the parser reads it back."""

    def _print_Comparison(self, comparison: Comparison) -> str:
        return f"({self.stringify(comparison.args, ' ')})"

    def _print_Function(self, call: sympy.Expr) -> str:
        name = call.func.__name__.lower().replace("ceiling", "ceil")
        if name in {"re", "im"}:  # parameters are real
            return f"({self._print(call.args[0])})" if name == "re" else "0"
        return f"{name}({self.stringify(call.args, ', ')})"

    _print_LatticeOp = _print_Function

    def _print_Exp1(self, _: sympy.Expr) -> str:
        return "exp(1)"


ModelLike = Model | FilePath


def builtin_models() -> dict[str, str]:
    """The name of each built-in model, with a line on what it is."""
    files = sorted((file for file in _BUILTIN.iterdir() if file.name.endswith(".txt")), key=lambda file: file.name)
    return {file.name[:-4]: file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for file in files}


def as_model(model: ModelLike) -> Model:
    """A model from a built-in's name, a file's path, or the text of its reactions.

    A file wins over a built-in of the same name, with a note.
    """
    if isinstance(model, Model):
        return model
    if isinstance(model, os.PathLike):
        return Model.read(model)
    if not isinstance(model, str):
        raise ModelError(f"a model is a name, a path or a Model, not {quote(model)}")
    if is_file(model):
        if model.lower() in builtin_models():
            note(f"the model is read from the file {model}, which hides the built-in model of that name")
        return Model.read(model)
    if "\n" in model or "->" in model or "→" in model:
        return Model.parse(model)
    return Model.builtin(model)
