"""The sites outside a cluster on a tree, as branches that hang from it: their standard order, names and LaTeX."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from closuregen.graphs import Site
from closuregen.hierarchies.patches.region import Reach
from closuregen.hierarchies.symbolic.notation import Notation, layer_word


class Branch(NamedTuple):
    """A site's state, whether it is an end of the edge that closes a triangle, and the branches beyond, in order.

    The `layer` is that of the bond from which it hangs.
    """

    state: int
    closes: bool
    branches: tuple["Branch", ...]
    layer: str = ""

    def walk(self) -> Iterator["Branch"]:
        """Itself and all that lies beyond it, depth first."""
        yield self
        for branch in self.branches:
            yield from branch.walk()

    @property
    def row(self) -> list[int] | None:
        """Its states, if they form a plain path."""
        is_path = all(len(each.branches) <= 1 and not each.closes for each in self.walk())
        return [each.state for each in self.walk()] if is_path else None

    def word(self, notation: Notation) -> str:
        """Its states, and then how many branches leave each; a `t` marks the ends of a closing edge."""
        shape = "_".join(f"{len(each.branches)}{'t' * each.closes}" for each in self.walk())
        return f"{notation.word([[each.state for each in self.walk()]])}_{shape}" + layer_word(
            [each.layer for each in self.walk()]
        )

    @property
    def drawn_layers(self) -> list[str]:
        """Those of the bonds beyond it, as `tex` draws them."""
        return [layer for branch in dict.fromkeys(self.branches) for layer in (branch.layer, *branch.drawn_layers)]

    def tex(self, notation: Notation) -> str:
        own = rf"\overline{{{notation.tex[self.state]}}}" if self.closes else notation.tex[self.state]
        return own + bracketed(notation, self.branches)


def bracketed(notation: Notation, branches: Sequence[Branch]) -> str:
    """Interchangeable branches in brackets, with powers for repeats."""
    powers = [
        branch.tex(notation) if count == 1 else f"{{{branch.tex(notation)}}}^{{{count}}}"
        for branch, count in Counter(branches).items()
    ]
    return "[" + r"\,".join(powers) + "]" if powers else ""


def branches_of(
    sites: Sequence[Site], cells: Sequence[int], reach: Reach, layer_into: Callable[[Site], str]
) -> list[Branch]:
    """Each of a cluster's sites, with the outside sites that hang from it."""
    outside = dict(zip(reach.neighbours, reach.states, strict=True))

    def branch(address: Site, state: int) -> Branch:
        beyond = sorted(branch(other, held) for other, held in outside.items() if other[:-1] == address)
        return Branch(state, address in reach.closing, tuple(beyond), layer_into(address) if address in outside else "")

    return list(map(branch, sites, cells))
