"""Names stay text: whatever a user calls things, the Python and the LaTeX are valid and mean the same."""

import numpy as np
import pytest
from oracles import needs_latex, typeset

import closuregen as cg

NAMES = [
    ("S_1", "lambda", "β", "t", "y", "np"),
    ("0", "1", "10", "rhs", "lambda", "β"),
    ("x", "given", "_", "p_x", "dy", "jac"),
    ("A", "AA", "A_A", "p_A_A", "rho_A", "_ratio"),
    ("t", "y", "np", "range", "len", "float"),
    ("ﬁ", "fi", "Ω", "ϕ", "φ", "感染"),
    ("S", "I", "E", "S", "I", "k"),
]
CLOSURES = [
    ("chain", "pair", {}),
    ("chain", "cluster:5", {}),
    ("triangular", "bethe:2", {}),
    ("triangular", "maxent-triangle", {}),
    ("chain", "pair", {"time_step": 0.25}),
    ("chain", "cluster:3", {"reduced": True}),
]


def sirs(names):
    s, i, r, beta, gamma, alpha = names
    return f"states: {s}, {i}, {r}\n{s} + {i} -> {i} + {i} : {beta}\n{i} -> {r} : {gamma}\n{r} -> {s} : {alpha}"


def course(system):
    parameters = dict(zip(system.parameters, [1.5, 1, 0.5], strict=True))
    run = cg.solve(system, parameters=parameters, initial={system.states[1]: 0.2}, times=[1])
    return np.ravel(list(run.densities.values()))


@pytest.mark.thorough
@pytest.mark.parametrize(("graph", "closure", "options"), CLOSURES)
@pytest.mark.filterwarnings("ignore:.*not the time")
def test_odd_names_give_the_numbers_of_plain_ones(graph, closure, options):
    expected = course(cg.derive("sirs", graph, closure, **options))
    for names in NAMES:
        system = cg.derive(sirs(names), graph, closure, **options)
        assert len(set(system.variables)) == len(system.variables)
        np.testing.assert_allclose(course(system), expected, rtol=1e-7, err_msg=str(names))
        if hasattr(module := system.module(), "jacobian"):
            assert module.jacobian(0, module.initial_state({names[1]: 0.2}), 1.5, 1, 0.5).shape[0] == len(
                system.variables
            )


@pytest.mark.parametrize("names", NAMES)
@pytest.mark.filterwarnings("ignore:.*not the time")
def test_two_patterns_never_share_a_name_or_a_picture(names):
    exact = cg.hierarchy(sirs(names), "square", 2)
    patterns = {
        symbol for equation in exact.equations for symbol in equation.rhs.free_symbols if hasattr(symbol, "tex")
    }
    assert len({symbol.name for symbol in patterns}) == len({symbol.tex for symbol in patterns}) == len(patterns)


@pytest.fixture
def from_odd_files(tmp_path):
    stem = 'a "b" \'c\' 100%_\\N{x} """ #$&~^'
    model, shape = tmp_path / f"{stem}.txt", tmp_path / f"{stem}.shape"
    model.write_text('# 5% of """ \\x \\end{document}\nS + I -> I + I : beta_1  # it\'s\nI -> S : 1\n')
    shape.write_text("##\n#.\n")
    return cg.derive(model, "square", f"cluster:{shape}")


def test_odd_file_names_and_comments_give_valid_python(from_odd_files):
    assert from_odd_files.model.name == from_odd_files.module().MODEL
    assert from_odd_files.model.name in from_odd_files.module().__doc__


@pytest.mark.thorough
@needs_latex
@pytest.mark.filterwarnings("ignore:.*not the time")
def test_odd_names_give_valid_latex(from_odd_files, tmp_path):
    systems = [cg.derive(sirs(names), "generic", closure) for names in NAMES for closure in ("pair", "bethe:1")]
    typeset(tmp_path, fragments=[system.latex(fragment=True) for system in systems])
    typeset(tmp_path, document=from_odd_files.latex())
