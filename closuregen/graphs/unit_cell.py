"""Lattices from TOML unit cells, the built-in ones among them."""

import functools
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

from closuregen.graphs.lattice import MAX_CELL_SITES, Lattice
from closuregen.graphs.symmetry import Site
from closuregen.groundwork.errors import GraphError, quote, suggest
from closuregen.groundwork.files import FilePath, in_file, plain, read_description

_CELLS = resources.files("closuregen.graphs") / "cells"
#: Each key, and the other words that people use for it.
_KEYS = {
    "title": ("description",),
    "name": (),
    "dimension": ("dimensions", "dim"),
    "sites": ("site", "nodes", "basis"),
    "bonds": ("bond", "edges", "edge", "links", "neighbours", "neighbors", "offsets", "steps"),
    "vectors": ("lattice_vectors", "primitive_vectors"),
    "positions": (),
    "clusters": ("shapes",),
    "kinds": (),
}
_BOND_KEYS = {
    "from": ("source", "first", "a", "i"),
    "to": ("target", "second", "b", "j"),
    "cell": ("offset", "shift", "step"),
    "layer": (),
}
_SITE_KEYS = {"name": ("label", "id"), "position": ("pos", "at")}
_BOND_FORM = 'write two sites and the second\'s cell, as in bonds = [["A", "B", [0, 0]], ["B", "A", [1, 0]]]'


def builtin_lattices() -> list[str]:
    """The names of the lattices that come with the package."""
    return sorted(file.name.removesuffix(".toml") for file in _CELLS.iterdir() if file.name.endswith(".toml"))


@functools.cache
def builtin_lattice(name: str) -> Lattice:
    """One of `builtin_lattices`."""
    return parse_lattice((_CELLS / f"{name}.toml").read_text(encoding="utf-8"), name)


def read_lattice(path: FilePath, encoding: str | None = None) -> Lattice:
    """The lattice in a TOML unit-cell file."""
    return replace(parse_lattice(read_description(path, GraphError, encoding), os.fspath(path)), name=Path(path).name)


def parse_lattice(text: str, name: str) -> Lattice:
    """The lattice that the text of a unit cell describes.

    >>> parse_lattice("bonds = [[1, 0], [0, 1], [1, 1], [1, -1]]", "moore").mean_degree
    Fraction(8, 1)
    """
    try:
        table = tomllib.loads(plain(text))
    except (ValueError, RecursionError) as cause:
        reason = "it is nested too deeply" if isinstance(cause, RecursionError) else cause
        advice = 'a comment begins with #, names take "quotes", and lists take [square brackets]'
        raise GraphError(f"{name}: not valid TOML: {reason}; {advice}") from None
    with in_file(name, GraphError):
        parts = _parts(table)
    return Lattice(name, **parts)


def _parts(table: dict[str, Any]) -> dict[str, Any]:
    for wrapper in ("lattice", "cell", "unit_cell"):
        if isinstance(table.get(wrapper), dict):
            table = table.pop(wrapper) | table
    table = _by_key(table, _KEYS)
    clusters = table.get("clusters", {})
    if not isinstance(clusters, dict):
        raise GraphError("clusters must be a table, [clusters], with a list of sites for each name")
    if "bonds" not in table:
        where = "put them above the first [table]" if "bonds" in clusters else _BOND_FORM
        raise GraphError(f"there are no bonds; {where}")
    sites, positions = _sites(table.get("sites"), table.get("positions"))
    bonds, layers = zip(*map(_without_layer, _listed(table["bonds"], "bonds")), strict=True)
    entries = [_bond(entry, len(sites or "A"), table.get("dimension")) for entry in bonds]
    if not isinstance(kinds := table.get("kinds", {}), dict):
        raise GraphError("kinds must be a table, [kinds], with a list of sites for each name")
    sites = sites or _sites_in(entries)
    dimension = next((len(cell) for _, _, cell in entries if cell), 0)
    if not dimension:
        raise GraphError(f"no bond leads to another cell; {_BOND_FORM}")
    if table.get("dimension", dimension) != dimension:
        raise GraphError(f"the dimension is given as {quote(table['dimension'])}, but the bonds have {dimension}")
    if isinstance(positions, dict):
        positions = [positions.get(site) for site in sites]
    title = table.get("title") or (f"the {table['name']} lattice" if "name" in table else "")
    return {
        "title": " ".join(str(title).replace("lattice lattice", "lattice").split()),
        "sites": sites,
        "bonds": [(_index(a, sites), _index(b, sites), cell or (0,) * dimension) for a, b, cell in entries],
        "layers": layers if any(layers) else (),
        "groups": {key: tuple(_index(site, sites) for site in _listed(value, key)) for key, value in kinds.items()},
        "vectors": _matrix(table.get("vectors"), "vectors", dimension, range(dimension, 4)),
        "positions": _matrix(positions, "positions", len(sites), [dimension]),
        "clusters": {
            key: [site_from(_listed(entry, f"each site of {key}"), sites, dimension) for entry in _listed(value, key)]
            for key, value in clusters.items()
        },
    }


def _by_key(table: Mapping[str, Any], keys: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    """The table with each synonym replaced by its standard key."""
    ours = {word: key for key, others in keys.items() for word in (key, *others)}
    result = {}
    for word, value in table.items():
        if (key := ours.get(word.lower().replace("-", "_"))) is None:
            raise GraphError(f"unknown key {quote(word)}{suggest(word, keys)}")
        if key in result:
            raise GraphError(f"{quote(word)} gives the {key} a second time")
        result[key] = value
    return result


def _sites(sites: Any, positions: Any) -> tuple[list[str], Any]:
    """The names of the sites, and their positions, from a count, names, positions, or tables of both."""
    if sites is None:
        return [], positions
    if type(sites) is int and 0 < sites <= MAX_CELL_SITES:
        return _lettered(sites), positions
    if isinstance(sites, dict):
        sites, positions = list(sites), sites
    elif all(isinstance(site, list) for site in _listed(sites, "sites")):
        sites, positions = _lettered(len(sites)), sites
    elif all(isinstance(site, dict) for site in sites):
        tables = [_by_key(site, _SITE_KEYS) for site in sites]
        sites = [table.get("name", letter) for table, letter in zip(tables, _lettered(len(tables)), strict=True)]
        positions = [table.get("position") for table in tables] if "position" in tables[0] else positions
    if sites == list(range(len(sites))):
        sites = list(map(str, sites))
    if not all(isinstance(site, str) and site for site in sites) or len(set(sites)) != len(sites):
        raise GraphError('sites must be different names in quotes, as in sites = ["A", "B"]')
    return sites, positions


def _lettered(count: int) -> list[str]:
    return [chr(ord("A") + index % 26) + str(index // 26 or "") for index in range(count)]


def _sites_in(bonds: Sequence[tuple[int | str, int | str, tuple[int, ...]]]) -> list[str]:
    """The sites of a cell that does not list them."""
    ends = [end for first, second, _ in bonds for end in (first, second)]
    names = list(dict.fromkeys(end for end in ends if isinstance(end, str)))
    return names or _lettered(len({end for end in ends if type(end) is int}))


def _listed(value: object, what: str) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise GraphError(f"{what} must be given, as a list that is not empty")
    return value


def _whole(values: object) -> bool:
    return isinstance(values, list | tuple) and all(type(value) is int for value in values)


def _index(site: object, sites: Sequence[str]) -> int:
    if site in sites:
        return sites.index(site)
    if type(site) is int and 0 <= site < len(sites):
        return site
    hint = f"; they are numbered from 0 to {len(sites) - 1}" if type(site) is int else suggest(str(site), sites)
    raise GraphError(f"the cell has no site {quote(site)}{hint}")


def _without_layer(entry: Any) -> tuple[Any, str]:
    """A bond, with the standard keys if it is a table; and the name of a layer that ends it."""
    layer = ""
    if isinstance(entry, dict):
        layer = (entry := _by_key(entry, _BOND_KEYS)).pop("layer", "")
    elif (
        isinstance(entry, list)
        and entry[1:]
        and isinstance(entry[-1], str)
        and (entry[2:] or not isinstance(entry[0], str))
    ):
        *entry, layer = entry
        entry = entry[0] if len(entry) == 1 else entry
    if layer and not (isinstance(layer, str) and layer.isidentifier()):
        raise GraphError(f"a layer's name is a word in quotes, not {quote(layer)}")
    return entry, layer


def _bond(entry: Any, sites: int, dimension: object) -> tuple[int | str, int | str, tuple[int, ...]]:
    """Two sites as they are written, and the cell of the second: empty if it is the first's own."""
    parts = [entry] if type(entry) is int else entry
    if isinstance(entry, dict):
        default = 0 if sites == 1 else None
        parts = [entry.get("from", default), entry.get("to", default), entry.get("cell", [])]
    elif sites == 1 and _whole(parts) and 0 < len(parts) < 4 and dimension != len(parts) - 2:
        return 0, 0, tuple(parts)
    if isinstance(parts, list) and len(parts) > 1 and all(type(end) in (int, str) for end in parts[:2]):
        cell = parts[2] if len(parts) == 3 and isinstance(parts[2], list) else parts[2:]
        if _whole(cell):
            return parts[0], parts[1], tuple(cell)
    raise GraphError(f"cannot read the bond {quote(entry)}; cells are counted in whole numbers; {_BOND_FORM}")


def site_from(entry: Sequence[Any], sites: Sequence[str], dimension: int) -> Site:
    """A site from its cell's coordinates and, where the cell has several sites, its name or index."""
    named = len(sites) > 1 or (len(entry) > dimension and isinstance(entry[-1], str))
    if len(entry) != dimension + named or not _whole(entry[:dimension]):
        wanted = f"{dimension} whole {'numbers' if dimension > 1 else 'number'}"
        if named:
            wanted += f" and then one of {', '.join(sites)}"
        raise GraphError(f"{quote(tuple(entry))} is off the lattice, where a site is {wanted}")
    return (*entry[:dimension], _index(entry[-1], sites) if named else 0)


def _matrix(value: object, key: str, rows: int, widths: Sequence[int]) -> list[list[float]] | None:
    if value is None:
        return None
    matrix = [_listed(row, f"each row of {key}") for row in _listed(value, key)]
    finite = all(type(x) in (int, float) and abs(x) < 1e6 for row in matrix for x in row)
    if len(matrix) != rows or {len(row) for row in matrix} not in [{width} for width in widths] or not finite:
        raise GraphError(f"{key} must be {rows} rows of {widths[0]} numbers")
    return matrix
