"""The LaTeX compiles, fits the page, and holds what was asked for."""

import re

import networkx as nx
import pytest
from oracles import needs_latex, typeset

import closuregen as cg


@pytest.mark.thorough
@needs_latex
def test_every_kind_of_system_fits_a_plain_article(tmp_path):
    systems = [
        cg.derive("seir", "generic", "normalized-bethe:2"),
        cg.derive("sir", "generic", "power-2:1"),
        cg.derive("sir", "generic", "maxent-triangle"),
        cg.derive("majority-vote", "regular:5", "pair"),
        cg.derive("predator-prey", "regular:7", "cluster:star"),
        cg.derive("sis", "cubic", "cluster:2x2x2"),
        cg.derive("sis", "chain", "cluster:18"),
        cg.derive("sis", "square", "cluster:2x2", time_step=0.1),
        cg.derive("voter", "square", "cluster:2x2", reduced=True),
        cg.hierarchy("sis", "triangular", 3),
        cg.hierarchy("sir", "regular:4", 3),
        cg.hierarchy("sir", nx.Graph([("a_1", "b%"), ("b%", "\\c"), ("\\c", "Zoë & {d}")]), 2),
    ]
    typeset(tmp_path, fragments=[system.latex(fragment=True) for system in systems])


@needs_latex
def test_equations_break_to_fit_a_narrow_column(tmp_path):
    fragment = cg.derive("sis", "square", "cluster:2x2").latex(fragment=True, width=246, parts=["open", "closed"])
    preamble = r"\documentclass{article}\usepackage{amsmath}\setlength{\textwidth}{246pt}\begin{document}"
    typeset(tmp_path, document=preamble + "\n" + fragment + r"\end{document}")


@pytest.mark.parametrize("width", range(200, 346, 29))
def test_a_short_bracket_stays_on_one_line(width):
    model = "Healthy + Infected -> Infected + Infected : beta\nInfected -> Healthy : gamma"
    text = cg.derive(model, "poisson:3", "heterogeneous-pairwise").latex(parts=["closed"], width=width)
    assert text.count("(k") == text.count("(k - 1)") > 0


def test_a_fragment_has_no_preamble_and_parts_can_be_chosen():
    system = cg.derive("sis", "generic", "pair")
    assert "\\documentclass" in system.latex()
    assert "\\documentclass" not in system.latex(fragment=True)
    assert [system.latex(parts=[part]).count(r"\approx") for part in ("open", "closure")] == [0, 2]
    with pytest.raises(cg.ParameterError, match="did you mean 'legend'"):
        system.latex(parts=["legends"])


def test_generic_shows_the_graphs_coefficients_as_symbols():
    text = cg.derive("sis", "generic", "bethe:3").latex(parts=["closed"])
    assert all(re.search(symbol, text) for symbol in (r"\bk\b", r"\\theta", r"\\alpha_\{?1", r"\\gamma_\{?2"))


def test_a_large_system_shows_a_summary_and_the_chosen_equations():
    system = cg.derive("sis", "square", "cluster:4x4")
    assert "2 of the 8,548 equations" in system.latex()
    assert f"d {system.variables[5000]}/dt" in system.text(equations=[5000])
    with pytest.raises(cg.ParameterError, match="no equation"):
        system.latex(equations=[8548])


def test_a_notebook_gets_maths_alone():
    shown = cg.derive("sis", "square", "cluster:2x2")._repr_latex_()
    assert shown.startswith("$")
    assert "\\section" not in shown
