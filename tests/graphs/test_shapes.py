"""Shapes from pictures, coordinates and Python."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import closuregen as cg

SQUARE = cg.as_graph("square")
ELL = [(0, 0, 0), (1, 0, 0), (1, 1, 0)]


def sites_in(data, folder):
    (folder / "shape.txt").write_bytes(data if isinstance(data, bytes) else data.encode())
    return sorted(cg.Shape.read(folder / "shape.txt").on(SQUARE))


@pytest.mark.parametrize(
    "data",
    [
        "#.\n##\n",
        "#\n##",
        "\r\n  #.\r\n  ##\r\n\r\n",
        "# .\n# #\n",
        "#;.\r#;#\r",
        "# an ell\n#.\n##\n",
        "% côté\n#.\n##\n",
        "\ufeff(0, 0)\n(1, 0)\n(1, 1)\n",
        "0\t0\n\n1\t0  # corner\n1\t1\n",
        '"0";"0"\n"1";"0"\n;\n"1";"1"\n',
        "0.000e+00 0.000e+00\n1.000e+00 0.000e+00\n1.000e+00 1.000e+00\n",
        "```\n[0, 0],\n[1, 0],\n[1, 1]\n```",
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(data, tmp_path):
    assert sites_in(data, tmp_path) == ELL


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_file_in_another_encoding_opens_once_that_is_named(encoding, tmp_path):
    with pytest.raises(cg.ClosureError, match="encoding="):
        sites_in("% côté\n#.\n##\n".encode(encoding), tmp_path)
    assert sorted(cg.Shape.read(tmp_path / "shape.txt", encoding=encoding).on(SQUARE)) == ELL


@pytest.mark.parametrize("text", ["My shape\n#.\n##\n", "x,y\n0,0\n1,0\n1,1\n"])
def test_a_title_is_skipped_with_a_warning(text, tmp_path):
    with pytest.warns(cg.ClosuregenWarning, match=r"shape\.txt:1: .* title"):
        assert sites_in(text, tmp_path) == ELL


@pytest.mark.parametrize("first", ["NaN,0", "n/a;0", "#REF!,0", "about 0,0", "0.5,0"])
def test_a_damaged_first_row_is_no_title(first):
    with pytest.raises(cg.ClosureError, match="shape:1: cannot read"):
        cg.Shape.parse(f"{first}\n1,0\n1,1\n")


@pytest.mark.parametrize(
    ("graph", "text", "sites"),
    [
        ("chain", "###", [(0, 0), (1, 0), (2, 0)]),
        ("triangular", "(0, 0)\n1 0  # east\n[1, -1]", [(0, 0, 0), (1, -1, 0), (1, 0, 0)]),
        ("honeycomb", "##", [(0, 0, 0), (0, 0, 1), (0, 1, 0), (0, 1, 1)]),
        ("honeycomb", '0, 0, A\n0, 0, "B"\n1, 0, 0', [(0, 0, 0), (0, 0, 1), (1, 0, 0)]),
        ("cubic", "##\n\n#.", [(0, 0, 0, 0), (0, 0, 1, 0), (1, 0, 0, 0)]),
    ],
)
def test_a_picture_takes_whole_cells_and_coordinates_may_name_a_site(graph, text, sites):
    assert sorted(cg.Shape.parse(text).on(cg.as_graph(graph))) == sites


def test_a_picture_coordinates_and_a_block_give_one_system():
    closures = ["cluster:2x2", cg.Cluster("##\n##"), cg.Cluster([(6, 6), (5, 5), (5, 6), (6, 5)])]
    first, *others = (str(cg.derive("sis", SQUARE, closure).equations) for closure in closures)
    assert others == [first, first]


def test_the_triangular_lattice_links_a_pictures_rising_diagonal():
    assert len(cg.derive("sis", "triangular", cg.Cluster(".#\n#.")).variables) == 3
    with pytest.raises(cg.ClosureError, match="connected"):
        cg.derive("sis", "triangular", cg.Cluster("#.\n.#"))


def test_empty_lines_part_the_layers_of_a_picture_in_space():
    assert len(cg.derive("sis", "cubic", cg.Cluster("##\n##\n\n##\n##")).variables) == 22


@pytest.mark.parametrize(
    ("graph", "shape", "words"),
    [
        ("square", "#.#", "connected"),
        ("square", "...\n...", "empty"),
        ("square", "#.\n#x\n", ":2: cannot read"),
        ("square", "# #\n###\n", "ambiguous"),
        ("square", [(0, 0), (0, 1), (0, 0)], "listed twice"),
        ("square", [(0, 0, 0), (0, 0, 1)], "off the lattice"),
        ("square", [(0, 0), (0.5, 0)], "off the lattice"),
        ("square", 3, "list of coordinates"),
        ("square", "2x2x2", "off the lattice"),
        ("square", "0x2", "empty"),
        ("square", "hexagon", "has no cluster 'hexagon'"),
        ("kagome", "bowti", "did you mean 'bow-tie'"),
        ("chain", "##\n##", "one row"),
        ("honeycomb", [(0, 0, "A"), (0, 0, "Z")], "Z"),
    ],
)
def test_a_shape_that_does_not_fit_gets_a_message(graph, shape, words):
    with pytest.raises(cg.ClosureError, match=words):
        cg.derive("sis", graph, cg.Cluster(shape))


@settings(max_examples=200)
@given(st.text("#.\n ,;()01-A\t", max_size=12), st.sampled_from(["chain", "square", "honeycomb", "cubic"]))
@pytest.mark.filterwarnings("ignore::closuregen.groundwork.errors.ClosuregenWarning")
def test_any_text_is_a_shape_or_one_of_our_errors(text, graph):
    try:
        assert cg.Shape.parse(text).on(cg.as_graph(graph))
    except cg.ClosureError as error:
        assert str(error).startswith("shape")
