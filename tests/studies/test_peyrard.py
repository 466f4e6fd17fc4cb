import json

import pytest

from closuregen.cli import main
from closuregen.groundwork.errors import ClosureError, GraphError
from closuregen.studies.papers.peyrard import peyrard_table

#: On the 4-regular graph: the threshold from an independent implementation, and the paper's.
ENTRIES = {
    "pair": (1 / 3, 1 / 3),
    "bethe:2": (0.414734, 0.40),
    "bethe:3": (0.424911, 0.36),
    "normalized-bethe:1": (0.376709, 0.37),
    "normalized-bethe:3": (0.4354, 0.42),
    "power-1:1": (0.44157, 0.44),
    "power-2:1": (0.404881, 0.30),
}


@pytest.mark.thorough
def test_each_entry_has_its_reference_value_beside_the_printed_one():
    *rows, simulation = peyrard_table("4-regular", ENTRIES, simulate=False).table().rows
    for (name, ours, printed, folds), (closure, expected) in zip(rows, ENTRIES.items(), strict=True):
        assert (name, folds) == (closure, "4-regular" if closure == "power-1:1" else "")
        assert (ours, printed) == pytest.approx(expected, abs=6e-5)
    assert simulation[:3] == ["simulation", None, 0.458]


@pytest.mark.thorough
def test_the_command_finds_the_critical_point_of_the_square_lattice_and_a_fold_that_the_paper_lacks(tmp_path, capsys):
    picture = tmp_path / "table.png"
    assert main(["peyrard-table", "--graph", "square", "--closure", "power-1:3", "--json", "-o", str(picture)]) == 0
    square = json.loads(capsys.readouterr().out)["square"]
    assert square["simulation"]["critical_point"] == pytest.approx(0.4122, abs=0.002)
    # Solved in time from a high density, the closure dies out at 0.47 and lasts at 0.5.
    assert 0.47 < square["power-1:3"]["persistence"] < 0.5
    assert square["power-1:3"]["printed"] is square["power-1:3"]["invasion"] is None
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_an_unknown_graph_or_closure_is_refused_with_the_nearest_name():
    with pytest.raises(GraphError, match="did you mean 'square'"):
        peyrard_table(["sqare"])
    with pytest.raises(ClosureError, match="did you mean 'bethe:2'"):
        peyrard_table(closures="bethe2")
