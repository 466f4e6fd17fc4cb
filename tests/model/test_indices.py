"""A line with indices stands for the lines that one would write out."""

import pytest

import closuregen as cg


def arrows(text):
    return {(each.arrow, str(each.rate)) for each in cg.Model.parse(text).reactions}


def test_a_line_stands_for_one_at_each_value():
    assert arrows("index: a, b in x, y\nS[a] -> I[a] : C[a, b] * density(I[b])") == {
        (f"S[{a}] -> I[{a}]", f"C[{a},{b}]*density(I[{b}])") for a in "xy" for b in "xy"
    }


def test_lines_that_leave_the_range_are_left_out():
    assert arrows("index: j in 0..2\nI[j] -> I[j + 1] : 2^j") == {("I[0] -> I[1]", "1"), ("I[1] -> I[2]", "2")}


def test_a_family_in_a_rate_is_the_sum_of_its_members():
    found = arrows("index: j in 1..2\nstates: S, I[j]\nS -> I[1] : n(I) * density(I)")
    assert found == {("S -> I[1]", "(density(I[1]) + density(I[2]))*(n(I[1]) + n(I[2]))")}


def test_no_word_is_reserved():
    assert arrows("index + on -> on + on : index_ * home") == {("index + on -> on + on", "home*index_")}


@pytest.mark.parametrize("name", ["ages", "erlang", "awareness", "ellner"])
def test_a_model_reads_back_what_it_prints(name):
    model = cg.Model.builtin(name)
    assert cg.Model.parse(str(model)).reactions == model.reactions


@pytest.mark.parametrize(
    ("text", "graph", "message"),
    [
        ("index: age in young, old\nS[ag] -> I[age] : 1", "square", r"model:2.*'ag'.*age"),
        ("index: a in young, old\nS[a] -> I[yuong] : 1", "square", r"model:2.*'yuong'.*young"),
        ("S + I -> I + I on hom : 1", {"home": "regular:2", "work": "regular:3"}, r"model:1.*'hom'.*home"),
        ("I -> S : 1\nS -> I : n(I, secnd)", "square", r"model:2.*'secnd'.*second"),
        ("S -> I on hubb : 1", "wheels", r"model:1.*'hubb'.*hub"),
        ("S + I -> I + I on home : 1", "regular:3", "--graph home="),
        ("index: a in 1..500\nS[a] -> I[a] : 1", "square", "200 states"),
    ],
)
def test_a_mistake_gets_its_place_and_the_nearest_name(text, graph, message):
    with pytest.raises(cg.InputError, match=message):
        cg.derive(text, graph, "mean-field")


def test_a_line_that_is_its_own_mirror_image_is_pointed_out():
    with pytest.warns(cg.ClosuregenWarning, match="mirror image"):
        cg.Model.parse("index: a, b in 1..2\nS[a] + S[b] -> R[a] + R[b] : 1")


def test_an_index_is_not_summed_over_by_accident():
    with pytest.raises(cg.ModelError, match="b is an index, but in no brackets"):
        cg.Model.parse("index: a, b in 1..2\nS[a] -> I[a] : b * density(I)")


def test_a_label_is_never_printed_as_arithmetic():
    text = cg.derive("index: a in 0-4, 5-9\nS[a] -> I[a] : b * (a == 0-4)", "chain", "mean-field").text()
    assert "+ 4" not in text
    assert "b * p_S04" in text
