"""Where patterns live, and when two of them are the same: on a lattice, on a tree, and in one finite graph."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence

from closuregen.graphs import Adjacency, Lattice, Site
from closuregen.graphs.symmetry import Symmetry
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.patches.geometry import Geometry, LatticeGeometry, TreeGeometry, at_origin
from closuregen.hierarchies.patches.region import Patch
from closuregen.hierarchies.symbolic.notation import (
    LAYER_NOTE,
    Notation,
    lattice_array,
    lattice_word,
    layer_word,
)
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.hierarchies.symbolic.tex import upright
from closuregen.model.reactions import Step

#: Sites, in a standard order, and the index of each one's state.
PlacedPattern = tuple[tuple[Site, ...], tuple[int, ...]]


class Space(Geometry):
    """A graph with its symmetries."""

    #: Sentences on the notation.
    note: str
    is_infinite, is_tree = True, False

    @abstractmethod
    def seeds(self) -> Sequence[Site]:
        """A site of each kind, at least."""

    @abstractmethod
    def canonical(self, pattern: Mapping[Site, int]) -> PlacedPattern:
        """The representative of a connected pattern. Its sites do not depend on the states."""

    @abstractmethod
    def picture(self, notation: Notation, placed: PlacedPattern) -> tuple[str, Picture]:
        """A representative's name and its LaTeX."""


class SpacePatch(Patch):
    """Some sites of a space."""

    def __init__(self, space: Space, sites: Sequence[Site]) -> None:
        self.sites, self._space, self.has_alike_branches = tuple(sites), space, space.is_tree
        self._across = Memo(space.across)
        self.edges = tuple((i, j) for j, site in enumerate(sites) for i in range(j) if site in self.across(sites[i]))

    def across(self, address: Site, layer: str = "", step: Step = ()) -> Sequence[Site]:
        return self._across(address, layer, step)

    def is_of(self, address: Site, kind: str) -> bool:
        return self._space.is_of(address, kind)

    def branch_of(self, address: Site) -> str:
        return self._space.layer_into(address) if isinstance(self._space, TreeGeometry) else ""


class LatticeSpace(LatticeGeometry, Space):
    """Patterns are the same if a translation and one of the `symmetries`, by default any, take one to the other."""

    note = "A pattern stands for all that the lattice's symmetries turn it into."

    def __init__(self, lattice: Lattice, symmetries: Sequence[Symmetry] = ()) -> None:
        self.lattice, self._symmetries = lattice, symmetries or lattice.symmetries
        if len(self._symmetries) < len(lattice.symmetries):
            self.note = (
                "A pattern stands for all that it becomes under the symmetries that keep the model's directions."
            )
        self._frames = Memo(self._find_frames)

    def seeds(self) -> Sequence[Site]:
        return self.lattice.cell

    def canonical(self, pattern: Mapping[Site, int]) -> PlacedPattern:
        sites, orders = self._frames(frozenset(pattern))
        return sites, min(tuple(pattern[site] for site in order) for order in orders)

    def picture(self, notation: Notation, placed: PlacedPattern) -> tuple[str, Picture]:
        cells = dict(zip(*placed, strict=True))
        return lattice_word(notation, self.lattice, cells), Picture(lattice_array(notation, self.lattice, cells))

    def _find_frames(self, sites: frozenset[Site]) -> tuple[tuple[Site, ...], list[tuple[Site, ...]]]:
        """The least image of some sites, and each order in which they can be laid on it."""
        frames = []
        for symmetry in self._symmetries:
            images, order = zip(*sorted((symmetry(site), site) for site in sites), strict=True)
            frames.append((at_origin(images), order))
        least = min(images for images, _ in frames)
        return least, [order for images, order in frames if images == least]


#: A rooted tree: its shape, and its states in the order of a depth-first walk.
_Rooted = tuple[tuple, tuple[int, ...]]


class TreeSpace(TreeGeometry, Space):
    """A regular tree, on which patterns are the same if they are isomorphic."""

    note = "States in a row are a path; square brackets hold the branches that leave a site."
    is_tree = True

    def __init__(self, degrees: Mapping[str, int]) -> None:
        self.layer_degrees = degrees
        self.note += f" {LAYER_NOTE}" * any(degrees)

    def seeds(self) -> Sequence[Site]:
        return [()]

    def canonical(self, pattern: Mapping[Site, int]) -> PlacedPattern:
        def rooted(site: Site, parent: Site | None) -> _Rooted:
            adjacent = (other for other in pattern if other != parent and self.are_neighbours(other, site))
            branches = sorted((self.layer_into(max(other, site, key=len)), *rooted(other, site)) for other in adjacent)
            return tuple(each[:2] for each in branches), sum((states for *_, states in branches), (pattern[site],))

        def paths(shape: tuple, root: Site) -> list[Site]:
            numbers = ([other for other, _ in shape[:at]].count(layer) for at, (layer, _) in enumerate(shape))
            children = ((branch, self.child(root, layer, n)) for (layer, branch), n in zip(shape, numbers, strict=True))
            return [root, *(path for each in children for path in paths(*each))]

        trees = [rooted(site, None) for site in pattern]
        widest = max(len(shape) for shape, _ in trees)
        # A path is rooted at an end, so that it reads as a row; any other tree at its busiest site.
        shape, states = min(tree for tree in trees if len(tree[0]) == (widest if widest != 2 else 1))
        return tuple(paths(shape, ())), states

    def picture(self, notation: Notation, placed: PlacedPattern) -> tuple[str, Picture]:
        states = dict(zip(*placed, strict=True))
        children = {site: [other for other in states if other and other[:-1] == site] for site in states}
        layers = tuple(map(self.layer_into, placed[0][1:]))

        def tex(site: Site) -> str:
            own, branches = notation.line([states[site]]), [tex(child) for child in children[site]]
            if len(branches) > 1:
                return f"{own}[{', '.join(branches)}]"
            return r"\,".join([own, *branches])

        word, counts = notation.word([placed[1]]), [len(below) for below in children.values()]
        if max(counts) <= 1:
            return word + layer_word(layers), Picture(notation.line(placed[1]), layers=layers)
        return word + notation.joint + "_".join(map(str, counts)) + layer_word(layers), Picture(tex(()), layers=layers)


class NodeSpace(Space):
    """One finite graph, node by node: no two patterns are the same."""

    note = "A subscript is a node. In code, a pattern is named by its states and then by its nodes' numbers."
    is_infinite = False

    def __init__(self, adjacency: Adjacency, labels: Sequence[Hashable]) -> None:
        self._adjacency, self._within = adjacency, Memo(adjacency.within)
        numbered = all(str(label).isascii() and str(label).isdigit() for label in labels)
        distinct = len(set(map(str, labels))) == len(labels)
        self._numbers = labels if numbered and distinct else range(len(labels))
        self._shown = labels if distinct else self._numbers

    def seeds(self) -> Sequence[Site]:
        return [(node,) for node in range(self._adjacency.nodes)]

    def across(self, address: Site, layer: str = "", step: Step = ()) -> Sequence[Site]:
        start, end = (graph := self._within(layer)).indptr[address[0] : address[0] + 2]
        return [(node,) for node in graph.indices[start:end].tolist()]

    def canonical(self, pattern: Mapping[Site, int]) -> PlacedPattern:
        sites = tuple(sorted(pattern))
        return sites, tuple(pattern[site] for site in sites)

    def picture(self, notation: Notation, placed: PlacedPattern) -> tuple[str, Picture]:
        nodes, states = [site[0] for site in placed[0]], placed[1]
        word = notation.word([states]) + notation.joint + "_".join(str(self._numbers[node]) for node in nodes)
        parts = (f"{notation.tex[s]}_{{{upright(str(self._shown[n]))}}}" for n, s in zip(nodes, states, strict=True))
        return word, Picture(r"\,".join(parts))
