"""The union of the copies of a cluster that hold a changing site, on which Rogers (2011) maximises the entropy."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from closuregen.equations.tables import Union
from closuregen.graphs import Lattice, Site
from closuregen.graphs.symmetry import shifted
from closuregen.hierarchies.patches.lattice_region import LatticeRegion
from closuregen.hierarchies.patches.region import Region

#: A copy of the cluster, or a part of one: for each of its sites, which site of the cluster that is.
PlacedCopy = Mapping[Site, int]
Sites = tuple[Site, ...]


class Clique(NamedTuple):
    """A node of a junction tree: a copy, whose table gives P(targets | the sites shared with earlier copies)."""

    copy: PlacedCopy
    shared: Sites
    targets: Sites


def copies_around(region: LatticeRegion, centres: Sequence[Site]) -> list[PlacedCopy]:
    """The copies that hold a centre. A neighbour of a lone centre that none of them holds comes as a single site."""
    whole = {frozenset(copy): copy for centre in centres for copy in region.copies(centre)}
    copies: list[PlacedCopy] = [placed(copy) for copy in whole.values()]
    kinds = region.lattice.kinds
    for neighbour in region.lattice.neighbours(centres[0]) if len(centres) == 1 else []:
        if not any(neighbour in copy for copy in copies):
            copies.append({neighbour: [kinds[site[-1]] for site in region.sites].index(kinds[neighbour[-1]])})
    return copies


def placed(copy: Iterable[Site]) -> PlacedCopy:
    """A whole copy."""
    return {site: index for index, site in enumerate(copy)}


def ordered_cliques(copies: Sequence[PlacedCopy]) -> list[Clique]:
    """The copies from the first on, each next one being that which shares most with those before.

    If the copies form a junction tree, this order shows it (maximum cardinality search).
    """
    left, seen, chain = list(copies), set[Site](), []
    while left:
        copy = max(left, key=lambda copy: len(seen.intersection(copy)))
        left.remove(copy)
        chain.append(Clique(copy, tuple(s for s in copy if s in seen), tuple(s for s in copy if s not in seen)))
        seen.update(copy)
    return chain


def is_junction_tree(chain: Sequence[Clique]) -> bool:
    """Whether each copy meets all those before it within a single one of them."""
    return all(
        any(set(clique.shared) <= set(earlier.copy) for earlier in chain[:index])
        for index, clique in enumerate(chain)
        if index
    )


def cliques_for(region: Region, copies: Sequence[PlacedCopy], neighbours: Sequence[Site]) -> list[Clique]:
    """The cliques of a junction tree that some neighbours depend on, given the cluster. The others sum to 1."""
    needed, cliques = set(neighbours), []
    for clique in reversed(ordered_cliques([placed(region.sites), *copies])[1:]):
        if targets := tuple(site for site in clique.targets if site in needed):
            cliques.append(clique._replace(targets=targets))
            needed.update(clique.shared)
    return cliques[::-1]


def canonical_images(lattice: Lattice, centres: Sequence[Site], sites: Sequence[Site]) -> tuple[Sites, list[Sites]]:
    """The representative of some centres under the lattice's symmetries, and each place to which that takes `sites`."""
    views = []
    for symmetry in lattice.symmetries:
        origin = min(map(symmetry, centres))
        moved, images = (tuple(shifted(symmetry(site), origin, -1) for site in part) for part in (centres, sites))
        views.append((tuple(sorted(moved)), images))
    least = min(views)[0]
    return least, sorted({images for moved, images in views if moved == least})


def union_around(region: LatticeRegion, centres: Sequence[Site]) -> Union:
    """The union around representative centres, on the sites that scaling must keep.

    A site in one copy alone is independent of the rest, given that copy, so it sums out unless a rate needs it.
    """
    copies = copies_around(region, centres)
    needed = {*centres, *(region.lattice.neighbours(centres[0]) if len(centres) == 1 else [])}
    holders = Counter(site for copy in copies for site in copy)
    sites = tuple(sorted(site for site, count in holders.items() if count > 1 or site in needed))
    parts = [{site: index for site, index in copy.items() if site in sites} for copy in copies]
    distinct = sorted({frozenset(part): part for part in parts}.values(), key=len, reverse=True)

    def numbered(chain: Iterable[Clique]) -> Iterator[tuple[tuple[int, int], ...]]:
        return (tuple((index, sites.index(site)) for site, index in clique.copy.items()) for clique in chain)

    symmetries = tuple(tuple(map(sites.index, view)) for view in canonical_images(region.lattice, centres, sites)[1])
    whole = tuple(tuple(copy) for copy in copies if len(copy) == len(region.sites))
    return Union(tuple(numbered(ordered_cliques(distinct))), symmetries, sites, whole)
