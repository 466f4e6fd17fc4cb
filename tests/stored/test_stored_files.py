"""What users stored with a release opens whole in every later one: the second promise of CONTRIBUTING.md.

`files/` holds one file of each kind and format, as a release read or wrote it. They never change; a new format
adds one.
"""

import hashlib
import importlib.util
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import closuregen as cg

FILES = Path(__file__).parent / "files"
DIGESTS = {
    "lattice.toml": "c69a10f7d114",
    "model.txt": "83e90cbdd002",
    "module_format_1.py": "53b39e7cba55",
    "module_format_2.py": "f2b77f86be24",
    "run.json": "5b3c92bc777d",
    "run_packed.json": "1ec67231dab5",
    "shape.txt": "cbd0df58954d",
}
#: Both modules are SIS in pairs, here with four neighbours. Their other parameter is gamma, which is 1 by default.
MODULES = {"module_format_1.py": {"beta": 0.8, "k": 4}, "module_format_2.py": {"beta": 0.8}}


def imported(name):
    spec = importlib.util.spec_from_file_location(Path(name).stem, FILES / name)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def prevalence_in_pairs(times):
    """The textbook pair equations of SIS, with beta = 0.8, gamma = 1 and four neighbours, from 20% infected."""

    def rhs(_, y):
        i, si = y
        s = 1 - i
        ss, ii = s - si, i - si
        return [0.8 * 4 * si - i, 0.8 * (3 * si * (ss - si) / s - si) + ii - si]

    return solve_ivp(rhs, (0, times[-1]), [0.2, 0.2 * 0.8], t_eval=times, rtol=1e-10, atol=1e-12).y[0]


def test_the_files_are_untouched():
    files = [path for path in FILES.iterdir() if path.is_file()]
    assert {path.name: hashlib.sha256(path.read_bytes()).hexdigest()[:12] for path in files} == DIGESTS


def test_the_model_gives_the_law_of_mass_action():
    system = cg.derive(FILES / "model.txt", "square", "mean-field")
    assert (system.states, system.parameters) == (("E", "A", "B"), ("birth", "hop", "land", "death", "copy"))
    assert (len(system.model.reactions), system.model.defaults) == (9, {"death": 1, "land": sympy.Rational(1, 8)})

    e, a, b = y = np.array([0.5, 0.3, 0.2])
    birth, _, land, death, copy = parameters = 0.7, 0.9, 0.125, 1.3, 0.4  # a hop changes no density
    # For each site there are 4 x y edges between unlike states, and 2 x² between like ones.
    ae, eb, aa, bb, ee = 4 * a * e, 4 * e * b, 2 * a * a, 2 * b * b, 2 * e * e
    da = birth * ae - 2 * 0.1 * aa + 0.25 * bb + 2 * land * ee - 0.1 * death * a + copy * a * e
    db = 0.4 * birth * eb - 0.25 * bb + 0.1 * death * a - death * b
    np.testing.assert_allclose(system.module().rhs(0, y, *parameters), [-da - db, da, db])


def test_the_shape_is_a_cluster_of_four_sites_without_symmetry():
    sites = cg.Shape.read(FILES / "shape.txt").on(cg.as_graph("square"))
    assert sorted(sites) == [(0, 0, 0), (1, 0, 0), (2, 0, 0), (2, 1, 0)]
    assert len(cg.derive("si", "square", f"cluster:{FILES / 'shape.txt'}").variables) == 2**4


def test_the_lattice_is_liebs():
    lattice = cg.as_graph(FILES / "lattice.toml")
    assert (lattice.description, lattice.sites) == ("the Lieb lattice", ("corner", "east", "north"))
    assert lattice.degree_distribution == {2: Fraction(2, 3), 4: Fraction(1, 3)}
    assert len(lattice.symmetries) == 8
    np.testing.assert_allclose(lattice.place(lattice.cell), [[0, 0], [0.5, 0], [0, 0.5]])
    assert len(cg.derive("sis", lattice, "cluster:elbow").variables) == 2 * 3  # the corner, and two like ends


@pytest.mark.parametrize("name", MODULES)
def test_a_module_runs_by_itself(name):
    module, times = imported(name), [0, 1, 3]
    values = [(module.DEFAULTS | MODULES[name])[each] for each in module.PARAMETERS]
    start = module.initial_state({"I": 0.2})
    run = solve_ivp(module.rhs, (0, 3), start, "Radau", times, args=values, jac=module.jacobian, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(module.densities(run.y)["I"], prevalence_in_pairs(times), rtol=1e-6)


@pytest.mark.parametrize("name", MODULES)
def test_a_module_runs_in_solve(name):
    run = cg.solve(imported(name), parameters=MODULES[name], initial={"I": 0.2}, times=[0, 1, 3])
    np.testing.assert_allclose(run.densities["I"], prevalence_in_pairs([0, 1, 3]), rtol=1e-6)


def test_a_module_of_format_2_gives_its_threshold():
    assert cg.threshold(imported("module_format_2.py"), "beta").invasion == pytest.approx(1 / (4 - 1), rel=1e-6)


def test_a_module_of_format_2_that_doubts_its_start_needs_one():
    module = imported("module_format_2.py")
    assert module.FORMAT == 2 and not vars(module).keys() & {"START", "BACKGROUND", "AFFECTED"}
    module._DOUBT_OF_DEFAULT_START = "S is a state that spreads"
    with pytest.raises(cg.ParameterError, match=r"S is a state that spreads.*--initial"):
        cg.solve(module, parameters={"beta": 1}, times=[1])
    assert cg.solve(module, parameters={"beta": 1}, initial={"I": 0.25}, times=[1]).initial["S"] == 0.75


def test_a_run_goes_on_with_its_parameters_from_its_last_state():
    run = cg.solve(cg.derive("sis", "square", "pair"), start=FILES / "run.json", times=[1, 3])
    np.testing.assert_allclose(run.densities["I"], prevalence_in_pairs([1, 3]), rtol=1e-6)


def test_a_run_whose_last_state_is_packed_goes_on():
    """With more than 1,000 variables, the file holds their values in base64, and only a digest of their names."""
    system = cg.derive("sis", "chain", "cluster:11")
    run = cg.solve(system, start=FILES / "run_packed.json", times=[1, 1.5])
    unbroken = cg.solve(system, parameters={"beta": 2}, initial={"I": 0.2}, times=[0, 1, 1.5])
    np.testing.assert_allclose(run.densities["I"], unbroken.densities["I"][1:], rtol=1e-6)


@pytest.mark.parametrize(
    "analyse",
    [
        lambda module: cg.threshold(module, "beta", parameters={"k": 4}),
        lambda module: cg.steady_states(module, parameters={"k": 4, "beta": 1}),
        lambda module: cg.sweep(module, {"beta": [1]}, parameters={"k": 4}),
    ],
)
def test_for_its_long_run_a_module_of_format_1_gives_the_command_that_makes_it_anew(analyse):
    with pytest.raises(cg.InputError, match="anew with: closuregen derive sis --graph generic --closure pair -o "):
        analyse(imported("module_format_1.py"))
