"""Layers from files, columns and cells; households; and the negative-binomial graph."""

import numpy as np
import pytest
from scipy import stats

import closuregen as cg
from closuregen.model.placing import placed


def edges(network):
    pairs = zip(network.adjacency.owners(), network.adjacency.indices, strict=True)
    return {"".join(sorted(str(network.labels[end]) for end in pair)) for pair in pairs}


def test_files_are_joined_by_their_labels_as_a_column_would_join_them(tmp_path):
    texts = {"home": "a,b\nc,d", "work": "e,c\nb,a", "both": "a,b,home\ne,c,work\nb,a,work\nc,d,home"}
    for name, text in texts.items():
        (tmp_path / f"{name}.csv").write_text(f"from,to{',place' * (name == 'both')}\n{text}")
    joined = cg.as_graph({name: tmp_path / f"{name}.csv" for name in ("home", "work")})
    for graph in (joined, cg.as_graph(tmp_path / "both.csv", layer="place")):
        assert {name: edges(each) for name, each in graph.by_layer.items()} == {
            "home": {"ab", "cd"},
            "work": {"ab", "ce"},
        }
        assert graph.nodes == 5


def test_those_who_share_a_group_are_neighbours(tmp_path):
    (tmp_path / "people.csv").write_text("id,age,house\na,3,7\nb,40,9\nc,35,7\nd,36,7\ne,80,")
    network = cg.as_graph(tmp_path / "people.csv", group="house")
    assert (edges(network), network.nodes) == ({"ac", "ad", "cd"}, 5)
    assert next(iter(cg.survey(network).to_dict()["closures"])) == "cluster:household"


def test_the_shares_are_of_households_and_not_of_people():
    graph = cg.as_graph("households:1=0.5,4=0.5")
    degrees = graph.realise(10_000, np.random.default_rng(0)).degrees
    assert {k: float(share) for k, share in graph.degree_distribution.items()} == {0: 0.2, 3: 0.8}
    assert np.bincount(degrees) / len(degrees) == pytest.approx([0.2, 0, 0, 0.8], abs=0.02)


@pytest.mark.parametrize(
    ("lattice", "counts"),
    [
        ("chain", [2, 2, 2]),
        ("square", [4, 4, 4]),
        ("triangular", [6, 6, 6]),
        ("cubic", [6, 12, 8]),
        ("honeycomb", [3, 6, 3]),
    ],
)
def test_lattices_have_their_known_shells(lattice, counts):
    _, graph = placed(cg.Model.parse("S -> I : n(I, second) + n(I, third)"), cg.as_graph(lattice))
    assert [len(graph.across(graph.cell[0], shell)) for shell in ("first", "second", "third")] == counts


def test_a_bond_of_a_unit_cell_may_name_its_layer(tmp_path):
    (tmp_path / "rows.toml").write_text('bonds = [["A", "A", [0, 1], "along"], ["A", "A", [1, 0], "across"]]')
    model, given = "S + I -> I + I on along : 2\nI -> S : 1", {"initial": {"I": 0.2}, "times": [2]}
    rows = cg.solve(cg.derive(model, tmp_path / "rows.toml", "pair"), **given)
    chain = cg.solve(cg.derive("sis", "chain", "pair"), parameters={"beta": 2}, **given)
    assert rows.densities["I"] == pytest.approx(chain.densities["I"])


def test_the_negative_binomial_is_scipys():
    shares = cg.as_graph("negative-binomial:5,dispersion=0.5").degree_distribution
    assert list(map(float, shares.values())) == pytest.approx(stats.nbinom.pmf(list(shares), 0.5, 1 / 11), rel=1e-6)


def test_names_that_differ_in_case_between_layers_need_a_decision(tmp_path):
    (tmp_path / "a.csv").write_text("from,to\nAnn,Bo\nBo,Cy")
    (tmp_path / "b.csv").write_text("from,to\nann,Cy")
    layers = {name: tmp_path / f"{name}.csv" for name in "ab"}
    with pytest.raises(cg.GraphError, match="one node or two"):
        cg.as_graph(layers)
    assert [cg.as_graph(layers, case=case).nodes for case in ("ignore", "keep")] == [3, 4]
