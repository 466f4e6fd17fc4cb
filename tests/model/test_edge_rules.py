"""The lines rewire, cut and link."""

import pytest
from changing_models import changing_models
from hypothesis import given

import closuregen as cg

SIS = "S + I -> I + I : beta\nI -> S : 1\n"


@pytest.mark.filterwarnings("ignore:.*position matters")
@given(changing_models())
def test_a_model_reads_back_from_its_text_with_its_lines_in_order(model):
    assert cg.Model.parse(str(model)) == model
    assert [each.line for each in model.events] == sorted(each.line for each in model.events)


def test_no_word_is_reserved():
    with pytest.warns(cg.ClosuregenWarning, match="makes 'any' a state"):
        model = cg.Model.parse("link + cut -> cut + cut : rewire\ncut -> any : to\nlink link + any : link\nlink = 2")
    assert model.states == ("link", "cut", "any")
    assert [(rule.own, rule.new) for rule in model.edge_rules] == [("link", "any")]


def test_the_reactions_fix_the_order_of_the_states_wherever_the_rules_stand():
    assert cg.Model.parse(f"Rewire I + S to ANY : w\n{SIS}").states == ("S", "I")


def test_a_state_that_only_a_rule_names_gets_a_warning():
    with pytest.warns(cg.ClosuregenWarning, match="model:3: 'R' is in no reaction"):
        assert cg.Model.parse(f"{SIS}link S + R : a").states == ("S", "I", "R")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rewire S + I : w", "rewire S \\+ I to S : w"),
        ("rewire S + I -> S : w", "rewire S \\+ I to S : w"),
        ("cut S + I to S : w", "cut S \\+ I : r"),
        ("link S + I", "the rate is missing"),
        ("cut S + i : r\nstates: S, I", "unknown state 'i'; did you mean 'I'"),
        ("cut S + I : n(I)", "n\\(X, 1\\)"),
        ("cut S + I : degree(2)", "first node alone"),
        ("link S + I : -1", "negative"),
    ],
)
def test_a_faulty_rule_is_refused_with_its_line(line, message):
    with pytest.raises(cg.ModelError, match=f"model:3: .*{message}"):
        cg.Model.parse(SIS + line)
