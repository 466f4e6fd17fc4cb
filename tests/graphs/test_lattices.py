import json
import warnings
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from closuregen.graphs import Lattice, as_graph, coefficients
from closuregen.graphs.unit_cell import parse_lattice
from closuregen.groundwork.errors import ClosuregenWarning, GraphError, InputError, LimitError

#: The orders of the point groups: D1, D4, D6 and Oh.
ORDERS = {"chain": 2, "square": 8, "triangular": 12, "honeycomb": 12, "kagome": 12, "cubic": 48, "wheels": 8}


def networkx(adjacency):
    return nx.Graph(zip(np.repeat(np.arange(adjacency.nodes), adjacency.degrees), adjacency.indices, strict=True))


def keeps_bonds(lattice):
    sites = [(*cell, index) for cell in [(0, 0, 0), (2, -1, 3)] for index in range(len(lattice.sites))]
    sites = [(*site[: lattice.dimension], site[-1]) for site in sites]
    return all(
        set(map(move, lattice.neighbours(site))) == set(lattice.neighbours(move(site)))
        for move in lattice.symmetries
        for site in sites
    )


@pytest.mark.parametrize(("name", "order"), ORDERS.items())
def test_the_symmetries_of_a_built_in_lattice_are_its_point_group(name, order):
    lattice = as_graph(name)
    assert len(set(lattice.symmetries)) == order
    assert keeps_bonds(lattice)


@pytest.mark.parametrize(
    ("bonds", "order"),
    [
        ("[[1, 0], [0, 1], [1, 1], [1, -1]]", 8),  # Moore
        ("[[1, 0], [0, 1], [2, 0]]", 4),  # rectangular
        ("[[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]", 48),  # body-centred
        ("[[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0], [0, 1, -1], [1, 0, -1]]", 48),  # face-centred
        ("[[1, 0, 0], [0, 1, 0], [1, -1, 0], [0, 0, 1]]", 24),  # stacked triangular
        ("[[0, 1, [0, 0, 0]], [1, 0, [1, 0, 0]], [1, 0, [0, 1, 0]], [1, 0, [0, 0, 1]]]", 48),  # diamond
        ("[[0, 1, [0, 0]], [1, 0, [1, 0]], [0, 2, [0, 0]], [2, 0, [0, 1]]]", 8),  # Lieb
        ("[[0, 0, [1]], [1, 1, [1]], [0, 1, [0]]]", 4),  # ladder
        ("[[1, 0, 0], [10, 1, 0], [0, 10, 1]]", 48),  # cubic, very oblique
    ],
)
def test_other_lattices_have_their_known_groups(bonds, order):
    lattice = parse_lattice(f"bonds = {bonds}", "cell")
    assert len(lattice.symmetries) == order
    assert keeps_bonds(lattice)


@given(st.sampled_from(sorted(set(ORDERS) - {"chain"})), st.integers(-2, 2), st.integers(-1, 1))
def test_an_oblique_cell_has_the_same_symmetries_and_coefficients(name, shear, other):
    lattice = as_graph(name)
    matrix = np.eye(lattice.dimension, dtype=int)
    matrix[0] += shear * matrix[1]
    matrix[-1] += other * matrix[0]
    oblique = Lattice(name, [(a, b, matrix @ cell) for a, b, cell in lattice.bonds], lattice.sites)
    assert len(oblique.symmetries) == ORDERS[name]
    assert coefficients(oblique) == coefficients(lattice)


def test_a_cell_that_is_not_primitive_gets_a_warning():
    doubled = parse_lattice("bonds = [[0, 1, [0, 0]], [1, 0, [1, 0]], [0, 0, [0, 1]], [1, 1, [0, 1]]]", "doubled")
    with pytest.warns(ClosuregenWarning, match="2 copies of a smaller one"):
        assert doubled.kinds == (0, 0)
    assert coefficients(doubled).gamma == coefficients("square").gamma


def test_the_hub_of_a_wheel_is_a_kind_of_its_own():
    assert as_graph("wheels").kinds == (0, 1, 1, 1, 1)


@pytest.mark.parametrize(
    ("name", "shape", "expected"),
    [
        ("chain", [7], nx.cycle_graph(7)),
        ("square", [4, 5], nx.grid_2d_graph(4, 5, periodic=True)),
        ("cubic", [3, 3, 4], nx.grid_graph([3, 3, 4], periodic=True)),
        ("triangular", [3, 3], nx.complete_multipartite_graph(3, 3, 3)),
        ("honeycomb", [3, 3], nx.pappus_graph()),
        ("kagome", [3, 3], nx.line_graph(nx.pappus_graph())),
    ],
)
def test_a_torus_is_the_graph_that_networkx_knows(name, shape, expected):
    assert nx.is_isomorphic(networkx(as_graph(name).torus(shape)), expected)


def test_a_size_gives_the_nearest_torus_or_a_message():
    rng = np.random.default_rng(0)
    assert [as_graph(name).realise(1000, rng).nodes for name in ("square", "cubic", "wheels")] == [1024, 1000, 980]
    with pytest.raises(GraphError, match="9 nodes are enough"):
        as_graph("square").realise(4, rng)
    with pytest.raises(LimitError):
        as_graph("square").realise(10**12, rng)


@pytest.mark.parametrize("name", ORDERS)
def test_named_clusters_are_connected_and_bonds_are_drawn_short(name):
    lattice = as_graph(name)
    for sites in lattice.clusters.values():
        assert nx.is_connected(nx.Graph((a, b) for a in sites for b in lattice.neighbours(a) if b in sites))
    for site in lattice.cell:
        lengths = np.linalg.norm(lattice.place(lattice.neighbours(site)) - lattice.place([site]), axis=1)
        assert 0.7 * lengths.max() < lengths.min() <= 1 + 1e-9


def test_a_lattice_counts_its_own_edges_between_degrees():
    lieb = parse_lattice("bonds = [[0, 1, [0, 0]], [1, 0, [1, 0]], [0, 2, [0, 0]], [2, 0, [0, 1]]]", "lieb")
    assert lieb.degree_distribution == {2: Fraction(2, 3), 4: Fraction(1, 3)}
    assert lieb.edge_degrees() == {(2, 4): Fraction(1, 2), (4, 2): Fraction(1, 2)}


BONDS = '[["A", "B", [0, 0]], ["B", "A", [1, 0]], ["B", "A", [0, 1]]]'
TABLES = """
[[bonds]]
from = "A"
to = "B"
[[bonds]]
source = "B"
target = "A"
offset = [1, 0]
[[bonds]]
from = "B"
to = "A"
cell = [0, 1]
"""


@pytest.mark.parametrize(
    "text",
    [
        f"bonds = {BONDS}",
        f'name = "graphene"\ndimension = 2\nsites = ["A", "B"]\nedges = {BONDS}',
        f"[lattice]\nBonds = {BONDS}",
        f"bonds = {BONDS}\n[sites]\nA = [0, 0]\nB = [0.33, 0.33]",
        f"basis = [[0, 0], [0.33, 0.33]]\nlattice_vectors = [[1, 0], [0.5, 0.87]]\nbonds = {BONDS}",
        'bonds = [["A", "B"], ["B", "A", 1, 0], ["B", "A", 0, 1], ["A", "B", -1, 0]]',
        "sites = 2\nbonds = [[0, 1], [1, 0, 1, 0], [1, 0, [0, 1]]]",
        "bonds\u00a0= [[“A”, “B”, [0, 0]], [“A”, “B”, [−1, 0]], [“B”, “A”, [0, 1]]]",
        TABLES,
        '[[sites]]\nname = "A"\nposition = [0, 0]\n[[sites]]\nname = "B"\nposition = [0.3, 0.3]' + TABLES,
    ],
)
def test_the_ways_that_people_write_a_cell_give_one_lattice(text):
    assert parse_lattice(text, "cell").surroundings == as_graph("honeycomb").surroundings


def test_keys_have_other_names_and_sites_and_bonds_may_be_tables():
    text = """
        [lattice]
        basis = [{ label = "A", pos = [0, 0] }, { label = "B", pos = [0.33, 0.33] }]
        lattice-vectors = [[1, 0], [0.5, 0.87]]
        links = [{ from = "A", to = "B" }, { a = "B", b = "A", shift = [1, 0] }, { a = 1, b = 0, shift = [0, 1] }]
        [shapes]
        bent = [[0, 0, "A"], [0, 0, "B"], [1, 0, "A"]]
    """
    lattice = parse_lattice(text, "cell")
    assert lattice.surroundings == as_graph("honeycomb").surroundings
    assert lattice.clusters == {"bent": [(0, 0, 0), (0, 0, 1), (1, 0, 0)]}
    np.testing.assert_allclose([lattice.vectors, lattice.positions], [[[1, 0], [0.5, 0.87]], [[0, 0], [0.33, 0.33]]])


def test_steps_in_one_dimension_need_no_brackets():
    lattice = parse_lattice("description = “two steps”\nneighbours = [1, 2]", "cell")
    assert (lattice.description, lattice.dimension, lattice.mean_degree) == ("two steps", 1, 4)


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_a_cell_is_read_in_the_encoding_that_is_named(tmp_path, encoding, ending):
    (path := tmp_path / "cell.toml").write_bytes(f'title = "Bénard"{ending}bonds = {BONDS}'.encode(encoding))
    lattice = as_graph(path, encoding=None if encoding == "utf-8-sig" else encoding)
    assert (lattice.name, lattice.description, lattice.mean_degree) == ("cell.toml", "Bénard", 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no bonds; write two sites"),
        ("My lattice\nbonds = [[1]]", "line 1.*begins with #"),
        ("bonds = [(1, 0)]", "square brackets"),
        ("bonsd = [[1]]", "did you mean 'bonds'"),
        ("[clusters]\nbonds = [[1]]", "above the first"),
        ("bonds = [[1]]\nedges = [[1]]", "second time"),
        ("bonds = [[0.5, 0.5]]", "whole numbers"),
        ("bonds = [[1, 0], [1]]", "bond 2 has 1 coordinates"),
        ("bonds = [[0, 0], [1, 0]]", "itself"),
        ("bonds = [[2, 0], [0, 1]]", "falls apart"),
        ("bonds = [[1, 1], [1, -1]]", "falls apart"),
        ("bonds = [[99999999999999999999]]", "limit"),
        ('bonds = [["A", "B"]]', "no bond leads to another cell"),
        ('bonds = [["A", "A", [1]], ["B", "B", [1]]]', "no path of bonds"),
        ('sites = ["A", "B"]\nbonds = [["A", "b", [1]]]', "did you mean 'B'"),
        ("sites = 2\nbonds = [[1, 2, [1]]]", "from 0 to 1"),
        ("dimension = 3\nbonds = [[1, 0], [0, 1]]", "the bonds have 2"),
        ("bonds = [[1]]\nvectors = [[nan]]", "vectors must be"),
        ("bonds = [[1]]\n[clusters]\nc = [[0, 0]]", "off the lattice"),
        ("bonds = " + "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_cell_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=f"cell.toml: .*{message}"):
        parse_lattice(text, "cell.toml")


ATOMS = st.one_of(st.integers(-1, 2), st.sampled_from(["A", "B", "", 0.5, True, 10**30]))
WORDS = st.sampled_from(["from", "to", "cell", "name", "position", "A"])
VALUES = st.recursive(ATOMS, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner), max_leaves=10)
SOUND_BONDS = st.lists(st.tuples(*[st.integers(0, 2)] * 2, st.tuples(*[st.integers(-1, 1)] * 2)), max_size=7)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list | tuple) else json.dumps(value)


@settings(max_examples=150)
@given(
    VALUES | SOUND_BONDS | st.just([[1, 0], [0, 1]]),
    st.dictionaries(
        st.sampled_from(["sites", "dimension", "vectors", "positions", "clusters", "name"]), VALUES, max_size=2
    ),
)
def test_any_cell_gives_a_sound_lattice_or_one_of_our_errors(bonds, rest):
    text = "\n".join(f"{key} = {toml(value)}" for key, value in {"bonds": bonds, **rest}.items())
    try:
        lattice = parse_lattice(text, "cell.toml")
    except InputError as error:
        assert str(error).startswith("cell.toml: ")
        return
    with warnings.catch_warnings(action="ignore", category=ClosuregenWarning):
        assert lattice.symmetries and keeps_bonds(lattice)
    assert np.isfinite(lattice.place(lattice.cell)).all()
    assert nx.is_connected(networkx(lattice.torus([5] * lattice.dimension)))
