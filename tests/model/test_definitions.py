"""Definitions, and the parameter pi."""

import logging
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import closuregen as cg

LINES = [
    "S -> I : beta * q^2",
    "I -> S : gamma + d",
    "q = n(I) / degree",
    "beta = R0 * rate",
    "rate = gamma + d",
    "d = 1/10",
]


@given(st.permutations(LINES))
def test_a_definition_stands_for_its_formula_in_any_order(lines):
    model = cg.Model.parse("\n".join(["states: S, I", *lines]))
    written = cg.Model.parse("S -> I : R0 * (gamma + d) * (n(I) / degree)^2\nI -> S : gamma + d\nd = 1/10")
    assert (set(model.reactions), set(model.parameters)) == (set(written.reactions), {"R0", "gamma", "d"})
    assert model.defaults == written.defaults
    assert cg.Model.parse(str(model)).reactions == model.reactions


def test_parameters_come_in_the_order_of_the_written_out_rates():
    assert cg.Model.parse("S -> I : a * x * d\nx = c + b").parameters == ("a", "c", "b", "d")


def test_a_threshold_can_be_sought_in_a_parameter_of_a_definition():
    system = cg.derive("S + I -> I + I : beta\nI -> S : 2\nbeta = 2 * R0 / 4", "square", "mean-field")
    assert cg.threshold(system, "R0").invasion == pytest.approx(1, rel=1e-6)


def test_a_definition_may_have_the_name_of_a_function_or_a_state():
    model = cg.Model.parse("S -> I : exp * exp(a) * I * n(I)\nexp = 2 * b\nI = c^2")
    assert str(model.reactions[0].rate) == "2*b*c**2*n(I)*exp(a)"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("a = a + 1", "^model:2: the definition of 'a' refers to itself$"),
        ("a = 2 * b\nb = c + 1\nc = a", "^model:2: the definition of 'a' refers to itself, by b, c$"),
        ("a = b\nb = n(X)", "^model:3: in the formula of 'b': unknown state 'X'"),
        ("a = b\na = 2", "^model:3: 'a' has a default already, or a definition"),
        ("aa = 2 * b", "^model:2: no rate has the parameter 'aa'"),
        ("degree = 4", "^model:2: degree is the number of a site's neighbours"),
        ("a = x0\n" + "\n".join(f"x{i} = x{i + 1} * x{i + 1} + 1" for i in range(25)), "longer than the limit"),
        ("a = x0\n" + "\n".join(f"x{i} = x{i + 1}" for i in range(2000)), "nested deeper than the limit"),
    ],
    ids=range(8),
)
def test_a_bad_definition_is_refused_with_its_line(lines, message):
    with pytest.raises(cg.ModelError, match=message):
        cg.Model.parse(f"S -> I : a\n{lines}")


def test_pi_is_pi_with_a_note_unless_it_is_given(caplog):
    system = cg.derive("A -> B : pi\nB -> A : 1", "chain", "mean-field")
    with caplog.at_level(logging.INFO, "closuregen"):
        assert cg.steady_states(system, parameters={"pi": 3})[0].densities["B"] == pytest.approx(3 / 4)
        assert "pi is taken" not in caplog.text
        assert cg.steady_states(system)[0].densities["B"] == pytest.approx(math.pi / (1 + math.pi))
        assert "pi is taken" in caplog.text
    assert cg.master_equation("A -> B : pi", "chain", size=3).matrix.max() == pytest.approx(math.pi)
