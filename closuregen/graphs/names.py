"""Turning a name, a path or another library's object into a `Graph`."""

import os
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, cast

import numpy as np

from closuregen.graphs.base import Graph
from closuregen.graphs.building import network_of
from closuregen.graphs.generic import Generic
from closuregen.graphs.households import Households
from closuregen.graphs.lattice import AXES, Lattice
from closuregen.graphs.layers import layered
from closuregen.graphs.network import Network
from closuregen.graphs.network_files import Columns, read_network
from closuregen.graphs.random_graphs import Complete, DegreeDistribution, RandomRegular
from closuregen.graphs.small_world import SmallWorld
from closuregen.graphs.tabulated import PEYRARD_ROWS
from closuregen.graphs.unit_cell import builtin_lattice, builtin_lattices, read_lattice
from closuregen.groundwork.errors import (
    GraphError,
    InputError,
    LimitError,
    NotedWarning,
    quote,
    suggest,
    warn,
)
from closuregen.groundwork.files import FilePath, is_file, plain
from closuregen.groundwork.inputs import number
from closuregen.io.networks.records import Choices, NetworkXGraph, SparseMatrix, matrix_records, networkx_records

#: A name, a path, a `Graph`, a NetworkX graph, or an adjacency matrix from SciPy or NumPy; or one for each layer.
GraphLike = FilePath | Graph | NetworkXGraph | SparseMatrix | np.ndarray | Mapping[str, Any]

#: The options that also apply to a NetworkX graph or a matrix.
_OF_OBJECTS = ("weight", "repeats", "diagonal", "layer")

_named: dict[str, Graph] = {graph.name: graph for graph in (Generic(), *PEYRARD_ROWS)}


def as_graph(
    graph: GraphLike, *, columns: Columns = None, weighted: bool = False, directed: bool = False, **options: Any
) -> Graph:
    """A graph from the command line's string or a typed object.

    Parameters
    ----------
    graph
        A name from `known_graphs`, the path of a unit cell or a network file, a `Graph`, a NetworkX graph, or an
        adjacency matrix from SciPy or NumPy. A name wins over a file of that name; `./square` is the file.
        A dict gives a layer for each name. The other arguments then apply to those that are read, and an option
        such as `home.group` to one alone.
    weighted, directed
        Keep the weights or the direction of a file, a NetworkX graph or a matrix, whose entry [u, v] is an edge from
        u to v. A `Network` keeps what it was read with.
    columns, options
        For a network file, the columns that hold an edge's ends, and the other arguments of `read_network`.

    Examples
    --------
    >>> as_graph("degrees:2=0.5,4=0.5").mean_degree
    Fraction(3, 1)
    """
    if isinstance(graph, Mapping):
        return _of_layers(graph, {"columns": columns, "weighted": weighted, "directed": directed}, options)
    choices = Choices.of(columns, weighted, directed, **options)
    if isinstance(graph, str) and (periodic := _with_period(graph, options)):
        graph, choices = periodic, Choices.of(columns, weighted, directed)
    elif isinstance(graph, str) and (named := _from_name(graph)):
        graph = named
    elif isinstance(graph, str | os.PathLike):
        path = os.path.expanduser(graph)
        if not is_file(path):
            raise _unknown(path)
        if Path(path).suffix.lower() != ".toml":
            return _warned(read_network(path, columns=columns, weighted=weighted, directed=directed, **options))
        graph = read_lattice(path, options.pop("encoding", None))
        choices = Choices.of(columns, weighted, directed, **options)
    has_columns = choices.ends and (isinstance(graph, Graph) or not choices.ignores_weights)
    if has_columns or choices.options.given.keys() - (() if isinstance(graph, Graph) else _OF_OBJECTS):
        raise GraphError("columns and the other options say how to read a network file, and this graph is not one")
    if isinstance(graph, Graph):
        _check_kept(graph, choices)
        return graph
    # An object of either library exists only once that library is loaded.
    networkx, sparse = sys.modules.get("networkx"), sys.modules.get("scipy.sparse")
    if networkx and isinstance(graph, networkx.Graph):
        records, name = networkx_records(graph, choices), " ".join(str(graph.name).split())
    elif isinstance(graph, np.ndarray) or (sparse and sparse.issparse(graph)):
        records, name = matrix_records(cast(np.ndarray | SparseMatrix, graph), "an adjacency matrix"), ""
    else:
        raise GraphError(
            f"a graph is a name, a path, a NetworkX graph or an adjacency matrix from SciPy or NumPy, "
            f"not a {type(graph).__name__}"
        )
    return _warned(network_of(records, name or "network", choices))


def _with_period(text: str, options: Mapping[str, Any]) -> Lattice | None:
    """The lattice of a name such as `square:40x1,open=x` or `cell.toml:4x4`."""
    name, _, rest = plain(text).strip().rpartition(":")
    if not (name in builtin_lattices() or isinstance(_named.get(name), Lattice) or name.lower().endswith(".toml")):
        return None
    lattice = cast(Lattice, as_graph(name, **options))
    found = re.fullmatch(r"(\d{1,9}(?:[x×]\d{1,9})*)(,open(?:=([xyz,+]+))?)?", re.sub(r"\s", "", rest.lower()))
    if not found:
        example = "x".join(["40", "1", "1"][: lattice.dimension])
        raise GraphError(f"graph {quote(text)}: write a period as {name}:{example}, and ends with ,open or ,open=x")
    axes = [AXES.index(each) for each in found[3] if each in AXES] if found[3] else range(lattice.dimension)
    return lattice.with_period(list(map(int, re.split("[x×]", found[1]))), axes if found[2] else ())


def _of_layers(sources: Mapping[str, Any], flags: dict[str, Any], options: dict[str, Any]) -> Graph:
    named = {layer: (isinstance(each, str) and _from_name(each)) or each for layer, each in sources.items()}
    read = [layer for layer, each in named.items() if not isinstance(each, Graph) and not str(each).endswith(".toml")]
    for layer in {key.rpartition(".")[0] for key in options} - {"", *read}:
        raise GraphError(f"no layer {quote(layer)} is read from a file{suggest(layer, read)}")

    def one(layer: str) -> Graph:
        own = {key.removeprefix(f"{layer}."): value for key, value in options.items()}
        own = flags | {key: value for key, value in own.items() if "." not in key}
        return as_graph(named[layer], **own if layer in read or not read else {})

    return layered({layer: one(layer) for layer in sources})


def _check_kept(graph: Graph, choices: Choices) -> None:
    flags = {"weighted": (choices.weighted, graph.is_weighted), "directed": (choices.directed, graph.is_directed)}
    for flag, (is_asked, is_there) in flags.items():
        if is_asked and not is_there:
            lacked = "weights" if flag == "weighted" else "direction"
            if isinstance(graph, Network):
                raise GraphError(f"{graph.name} was read without {lacked}; read its source again with {flag}=True")
            raise GraphError(
                f"{graph.name} has no {lacked}; --{flag} is for a network file, a NetworkX graph or a matrix"
            )


def _warned(network: Network) -> Network:
    for loss in network.assumptions:
        warn(loss, NotedWarning)
    return network


def register_lattice(lattice: Lattice) -> None:
    """Let a lattice's name stand for it wherever a graph is named. A later one of the same name replaces it.

    Examples
    --------
    >>> register_lattice(Lattice("moore", [(0, 0, step) for step in [(1, 0), (0, 1), (1, 1), (1, -1)]]))
    >>> as_graph("moore").mean_degree
    Fraction(8, 1)
    """
    if not isinstance(lattice, Lattice):
        raise GraphError(f"only a Lattice can be registered, not {quote(lattice)}; as_graph reads one from a file")
    if lattice.name in (*builtin_lattices(), "generic") or lattice.name.partition(":")[0] in (*_FAMILIES, "peyrard"):
        raise GraphError(f"{lattice.name!r} is built in; give the lattice another name")
    _named[lattice.name] = lattice


def known_graphs() -> dict[str, str]:
    """Each name that `as_graph` takes, with a line about it. A family appears as one example.

    Examples
    --------
    >>> known_graphs()["kagome"]
    'the kagome lattice: 2D, degree 4'
    """

    def line(graph: Graph) -> str:
        if isinstance(graph, Lattice):
            return f"{graph.description}: {graph.dimension}D, degree {', '.join(map(str, graph.degree_distribution))}"
        if isinstance(graph, Generic):
            return f"{graph.description}, with k, theta, alpha and gamma as symbols"
        return graph.description

    lattices = {name: line(builtin_lattice(name)) for name in builtin_lattices()}
    families = {family.example: family.description for family in _FAMILIES.values()}
    lattices["square:40x1"] = "any lattice with a period; with ,open or ,open=x it ends there"
    return lattices | families | {name: line(graph) for name, graph in _named.items()}


@dataclass(frozen=True)
class _Family:
    example: str
    description: str
    build: Callable[[list[str]], Graph]


def _value(text: str) -> int | Fraction:
    value = number(text, "each value")
    top, _, bottom = text.partition("/")
    exact = (
        Fraction(int(top), int(bottom))
        if len(text) < 100 and top.isdecimal() and bottom.isdecimal()
        else Fraction(repr(value))
    )
    return int(exact) if exact.denominator == 1 else exact


def _options(items: list[str], build: Callable[..., Graph], needed: int, **keywords: str) -> Graph:
    """Call `build` on the items. `keywords` gives the argument for each key; the first `needed` may go by position."""
    given: dict[str, float] = {}
    keys = list(keywords)
    for position, item in enumerate(items):
        key, equals, text = item.partition("=")
        if item == "mirrored":
            text = "1"
        elif not equals and position < needed:
            key, text = keys[position], item
        elif not equals:
            raise GraphError(f"the value {quote(item)} {'needs a name' if keys[needed:] else 'is one too many'}")
        if key not in keys:
            raise GraphError(f"unknown option {quote(key)}{suggest(key, keys)}")
        if keywords[key] in given:
            raise GraphError(f"{key} is given twice")
        value = _value(text)
        given[keywords[key]] = value if isinstance(value, int) else float(value)
    if missing := [key for key in keys[:needed] if keywords[key] not in given]:
        raise GraphError(f"no value for {missing[0]}")
    return build(**given)


def _listed(items: list[str], what: str = "degree") -> dict[Any, int | Fraction]:
    shares: dict[Any, int | Fraction] = {}
    for item in items:
        degree, equals, share = item.partition("=")
        if not equals:
            raise GraphError(f"{quote(item)} is not a {what} and its share")
        if _value(degree) in shares:
            raise GraphError(f"{what} {degree} is given twice")
        shares[_value(degree)] = _value(share)
    return shares


def _households(items: list[str]) -> Graph:
    return Households(_listed([f"{items[0]}=1"] if len(items) == 1 and "=" not in items[0] else items, "size"))


_POWER_LAW = {"exponent": "exponent", "max": "largest", "cutoff": "cutoff", "min": "smallest", "mirrored": "mirrored"}
_FAMILIES = {
    family.example.partition(":")[0]: family
    for family in (
        _Family(
            "regular:4",
            "a random regular graph, locally a tree",
            lambda items: _options(items, RandomRegular, 1, degree="degree"),
        ),
        _Family(
            "degrees:2=0.5,4=0.5",
            "a random graph with these shares of each degree",
            lambda items: DegreeDistribution(_listed(items)),
        ),
        _Family(
            "poisson:10",
            "a random graph with Poisson degrees of this mean",
            lambda items: _options(items, DegreeDistribution.poisson, 1, mean="mean", max="largest"),
        ),
        _Family(
            "negative-binomial:5,dispersion=0.5",
            "a random graph with degrees of this mean, and the variance mean + mean^2/dispersion",
            lambda items: _options(
                items, DegreeDistribution.negative_binomial, 2, mean="mean", dispersion="dispersion", max="largest"
            ),
        ),
        _Family(
            "households:1=0.3,2=0.4,5=0.3", "cliques, with these shares of each size; also households:4", _households
        ),
        _Family(
            "power-law:2,max=20,cutoff=30",
            "a random graph with P(k) ~ k^-2 exp(-k/30); also min=K and mirrored",
            lambda items: _options(items, DegreeDistribution.power_law, 2, **_POWER_LAW),
        ),
        _Family(
            "complete:200",
            "the complete graph of this many nodes",
            lambda items: _options(items, Complete, 1, nodes="size"),
        ),
        _Family(
            "small-world:4,0.1",
            "a Watts-Strogatz ring, with this degree and chance of rewiring",
            lambda items: _options(items, SmallWorld, 2, degree="degree", rewiring="rewiring"),
        ),
    )
}


def _from_name(text: str) -> Graph | None:
    name = plain(text).strip()
    if name in builtin_lattices():
        return builtin_lattice(name)
    if name in _named:
        return _named[name]
    prefix, colon, rest = name.partition(":")
    if prefix not in _FAMILIES or (not colon and is_file(text)):
        return None
    family = _FAMILIES[prefix]
    try:
        return family.build([re.sub(r"\s*=\s*", "=", item.strip()) for item in rest.split(",") if item.strip()])
    except InputError as cause:
        kind = LimitError if isinstance(cause, LimitError) else GraphError
        example = f"; write it like {family.example}" if kind is GraphError and not str(cause).endswith("?") else ""
        raise kind(f"graph {quote(name)}: {cause}{example}") from None


def _unknown(name: str) -> GraphError:
    if os.path.isdir(name) and name:
        return GraphError(f"{quote(name)} is a folder, not a graph")
    prefix, _, rest = name.partition(":")
    folder, file = os.path.split(name)
    if (folder and prefix not in _FAMILIES and "=" not in rest) or re.fullmatch(r"[^:]*\.[A-Za-z]\w*", file):
        try:
            nearest = suggest(file, sorted(os.listdir(folder or ".")))
        except (OSError, ValueError):
            nearest = ""
        return GraphError(f"there is no file {name!r}{nearest if 'did you mean' in nearest else ''}")
    nearest = suggest(prefix, [*builtin_lattices(), *_FAMILIES])
    for key, family in _FAMILIES.items():
        if nearest.endswith(f"mean {key!r}?"):
            meant = f"{key}:{rest}" if rest else family.example
            return GraphError(f"unknown graph {quote(name)}; did you mean {quote(meant)}?")
    return GraphError(f"unknown graph {quote(name)}{suggest(name, known_graphs())}")
