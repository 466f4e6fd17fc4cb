"""The symbol of a motif, written in a line as chemists write a molecule: branches in brackets, rings marked."""

import string
from typing import NamedTuple

from closuregen.hierarchies.changing.motifs import Edge, Motif, edges_of
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.hierarchies.symbolic.quantities import Quantity


class _Walk(NamedTuple):
    node: int
    branches: list["_Walk"]

    @property
    def nodes(self) -> list[int]:
        return [self.node, *(node for branch in self.branches for node in branch.nodes)]


class MotifSymbols:
    r"""Gives each motif its probability. `motifs` leads back from those that were given so far.

    >>> from closuregen.hierarchies.changing.motifs import Pick
    >>> symbols = MotifSymbols(Notation("SI"))
    >>> chosen = symbols(Motif((0, 1, 0), edges_of([(0, 1)]), Pick(0, 2, False)))
    >>> print(chosen, chosen.tex, symbols(Motif((1, 0, 1, 0), edges_of([(0, 1), (1, 2), (1, 3)]))).tex)
    p_IS_to_S P(\mathrm{I}\mathrm{S} \to \mathrm{S}) P(\mathrm{S}\mathrm{S}(\mathrm{I})\mathrm{I})
    """

    def __init__(self, notation: Notation) -> None:
        self._notation = notation
        self._known: dict[Motif, Quantity] = {}
        self._names: set[str] = set()
        self.motifs: dict[Quantity, Motif] = {}

    def __call__(self, motif: Motif) -> Quantity:
        if (motif := motif.canonical()) not in self._known:
            self._known[motif] = symbol = self._symbol(motif)
            self.motifs[symbol] = motif
        return self._known[motif]

    def _symbol(self, motif: Motif) -> Quantity:
        line = _Line(motif, self._notation)
        name, states = f"p_{line.word}", [self._notation.states[motif.states[node]] for node in line.order]
        while name in self._names:
            name += "_"
        self._names.add(name)
        meaning = ""
        if len(states) == 1:
            meaning = f"a node is {states[0]}"
        elif len(states) == 2 and not motif.pick:
            meaning = f"an edge leads from {states[0]} to {states[1]}"
        picture = Picture(line.tex, shape=tuple(motif.degrees[node] for node in line.order))
        pattern = tuple(zip(map(line.addresses.get, line.order), states, strict=True))
        return Quantity(name, picture.label, meaning, pattern=pattern)


class _Line:
    """A walk through a motif, depth first, from one of its ends. What it does not walk along closes a ring."""

    def __init__(self, motif: Motif, notation: Notation) -> None:
        self._motif, self._notation = motif, notation
        self._picked = edges_of([motif.pick[:2]] if motif.pick else [])
        self._whole = motif.with_edges(self._picked)
        self._walked: set[Edge] = set()
        starts = [node for node in motif.nodes if node in self._before_the_pick()]
        root = self._walk(min(starts, key=self._whole.degrees.__getitem__), set())
        self._rings = dict(zip(sorted(self._whole.edges - self._walked), string.ascii_lowercase, strict=False))
        self.order, self.addresses = root.nodes, {root.node: tuple[int, ...]()}
        word, self.tex = self._written(root)
        self.word = "_".join(filter(None, word.split("_")))

    def _before_the_pick(self) -> set[int]:
        """The nodes from which the walk meets a pick at its tail, so that the arrow points to the right."""
        found = {self._motif.pick.tail if self._motif.pick else 0}
        while more := {other for node in found for other in self._motif.neighbours(node)} - found:
            found |= more
        return found

    def _walk(self, node: int, seen: set[int]) -> _Walk:
        seen.add(node)
        branches, pick = [], self._motif.pick
        onwards = [pick.head] if pick and pick.tail == node and pick.head not in self._before_the_pick() else []
        for other in [*self._motif.neighbours(node), *onwards]:
            if other not in seen:
                self._walked |= edges_of([(node, other)])
                branches.append(self._walk(other, seen))
        return _Walk(node, sorted(branches, key=lambda branch: len(branch.nodes)))

    def _written(self, branch: _Walk) -> tuple[str, str]:
        node, state, pick = branch.node, self._motif.states[branch.node], self._motif.pick
        gap, space = ("_", r"\,") if self._notation.joint != "_" else ("", "")
        to, arrow = ("among", r"\Rightarrow") if pick and pick.is_open else ("to", r"\to")
        word, tex, marks = self._notation.codes[state], self._notation.tex[state], []
        for ring, letter in self._rings.items():
            if node in ring:
                is_picked, is_tail = ring in self._picked, bool(pick and pick.tail == node)
                marks.append(letter if not is_picked else f"{letter} {arrow}" if is_tail else f"{arrow} {letter}")
                word += f"_{to * (is_picked and is_tail)}{letter}_"
        tex = f"{{{tex}}}^{{{','.join(marks)}}}" if marks else tex
        for at, child in enumerate(branch.branches):
            self.addresses[child.node] = (*self.addresses[node], at)
            child_word, child_tex = self._written(child)
            if edges_of([(node, child.node)]) == self._picked:
                child_word, child_tex = f"_{to}_{child_word}", f" {arrow} {child_tex}"
            is_last = at == len(branch.branches) - 1
            word += gap + child_word if is_last else f"_{child_word}_"
            tex += space + child_tex if is_last else f"({child_tex.strip()})"
        return word, tex
