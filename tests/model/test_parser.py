"""The text format of models: what it means, what it refuses, and how people save it."""

import codecs

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import models

import closuregen as cg
from closuregen.model import DEGREE, builtin_models, neighbours

SEIR = "# café\nstates: S, E, I, R\nS + I -> E + I : beta\nE -> I : 2 * sigma - 0.5\nI -> R : gamma\ngamma = 1\n"
a, b = sympy.symbols("a b")


def rate(text):
    return cg.Model.parse(f"S -> I : {text}").reactions[0].rate


def test_states_and_parameters_come_in_order_of_appearance():
    model = cg.Model.parse("I -> R : gamma\nS + I -> I + I : beta\nbeta = 2/5")
    assert (model.states, model.parameters) == (("I", "R", "S"), ("gamma", "beta"))
    assert model.defaults == {"beta": sympy.Rational(2, 5)}


@pytest.mark.parametrize("name", ["I", "E", "S", "N", "O", "beta", "gamma", "lambda", "pi", "β", "None", "k"])
def test_a_name_is_a_plain_symbol_whatever_python_or_sympy_make_of_it(name):
    assert rate(name) == sympy.Symbol(name)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1 * a", a / 10),
        ("1e-3", sympy.Rational(1, 1000)),
        ("-a^2 + 2^3^2", 512 - a**2),
        ("a² × b ÷ 2", a**2 * b / 2),
        ("a * n(I) / degree", a * neighbours("I") / DEGREE),
        ("a / b / 2", a / (2 * b)),
        ("a * (2 >= 2) + b * (2 > 2)", a),
    ],
)
def test_a_rate_is_read_exactly(text, value):
    assert rate(text) == value


@pytest.mark.parametrize("text", ["12^0.123456789", "1 + floor(1e-300^1e-300) / 2"])
def test_a_root_of_high_degree_is_rounded_since_sympy_would_never_finish_it(text):
    assert float(rate(text)) == pytest.approx(12**0.123456789 if text.startswith("12") else 1.5, rel=1e-15)


def test_an_edge_of_like_states_fires_at_its_rate_in_all():
    system = cg.derive("states: E, A\n2 A -> A + E : a", "regular:3", "mean-field")
    assert system.equations[1].rhs == -sympy.Rational(3, 2) * a * system.symbols["p_A"] ** 2  # 3/2 edges a site


def test_a_reaction_that_moves_a_state_gets_a_warning_and_a_swap_does_not():
    with pytest.warns(cg.ClosuregenWarning, match=r"model:1: .*the S site becomes I.*S \+ I -> E \+ I"):
        cg.Model.parse("S + I -> I + E : beta")
    assert cg.Model.parse("A + B -> B + A : d").joint_reactions


@given(models())
@pytest.mark.filterwarnings("ignore:.*position matters")
def test_a_printed_model_reads_back(model):
    assert cg.Model.parse(str(model)) == model


def test_a_title_is_skipped_with_a_warning():
    with pytest.warns(cg.ClosuregenWarning, match="model:1: 'My epidemic, 2026' was taken for a title"):
        assert cg.Model.parse(f"My epidemic, 2026\n{SEIR}") == cg.Model.parse(SEIR)


@pytest.mark.parametrize("name", builtin_models())
def test_a_builtin_reads_back(name):
    model = cg.as_model(name)
    again = cg.Model.parse(str(model))
    assert (again.states, {*again.parameters}, again.defaults) == (model.states, {*model.parameters}, model.defaults)
    for ours, theirs in zip(again.reactions, model.reactions, strict=True):
        assert (ours.arrow, sympy.expand(ours.rate - theirs.rate)) == (theirs.arrow, 0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "model: the model is empty"),
        ("# nothing", "the model is empty"),
        ("states: S, I\nS + i -> I + I : b", "model:2: unknown state 'i'; did you mean 'I'"),
        ("S -> I : n(i)", r"model:1: .*unknown state 'i' in n\(i\); did you mean 'I'"),
        ("S -> I : gamma\ngama = 1", "model:2: .*did you mean 'gamma'"),
        ("S + I -> I : b", "lopsided"),
        ("S + 4 I -> 5 I : b", "up to 4 sites"),
        ("S + I -> I + I : n(I, 3)", "model:1: the rate asks about site 3, but the reaction has only 2"),
        ("S -> I : degree(2)", "site 2"),
        ("S -> I : n(I, 0)", "numbered from 1"),
        ("S + I -> I + I : sum(I, degree)", "say which site"),
        ("S -> I : sum(I, sum(S, degree))", "within another"),
        ("S -> I : sum(X, degree)", "unknown state 'X' in sum"),
        ("S -> I : sum(I)", "sum takes a state and a formula"),
        ("S -> I : density(i)", "did you mean 'I'"),
        ("S -> I : density(S + I)", "density takes one state"),
        ("S + I -> I + I on triangle : b", "a triangle has 3 sites"),
        ("S + 2 I -> 3 I on square : b", "on triangle"),
        ("S -> I along 1 : b", "only one"),
        ("S + I -> I + I along x : b", "a direction is whole numbers"),
        ("S + I -> I + I along (1.5, 0) : b", "a direction is whole numbers"),
        ("time: t\nt = 2\nS -> I : t", "model:2: t is the time"),
        ("time: t\ntime: s\nS -> I : t", "model:2: the time is named twice"),
        ("time: 10\nS -> I : t", "the time needs a name"),
        ("S -> S : b", "changes nothing"),
        ("S <-> I : b", "two lines"),
        ("S -> I", "rate is missing"),
        ("S -> I :", "empty"),
        ("S -> I : -1", "negative"),
        ("S -> I : nan", "not a finite number"),
        ("S -> I : 1/0", "divides by zero"),
        ("S -> I : a/(b-b)", "divides by zero"),
        ("S -> I : sqrt(-1)", "not real"),
        ("S -> I : 9**9**9", "too large"),
        ("S -> I : exp(exp(100))", "too large"),
        ("S -> I : 1e200 * a * 1e200", "too large"),
        ("S -> I : 1e200 * (1e200 * a + b)", "too large"),
        ("S -> I : exp(400) * a * exp(400)", "too large"),
        ("S -> I : 1e999999999", "out of range"),
        ("S -> I : 0,5", "decimals take a point"),
        ("S -> I : 2 b", "a . b"),
        ("S -> I : epx(a)", "did you mean 'exp'"),
        ("S -> I : __import__('os').getcwd()", "never code"),
        ("S -> I : a.real", "never code"),
        ("S -> I : [a for a in b]", "never code"),
        ("S -> I : " + "(" * 400 + "a" + ")" * 400, "nested deeper"),
        ("S -> I : " + "-" * 900 + "a", "nested deeper"),
        ("S -> I : " + "a+" * 900 + "a", "longer than the limit"),
        ("S + I -> I + I : n(I)", "site reaction"),
        ("S + I > I + I : b\nI -> S : g", "model:1: cannot read"),
        ("states S, I\nI -> S : g", "model:1: cannot read"),
        ("I -> S : g\nsome words", "model:2: cannot read"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named_with_its_place(text, words):
    with pytest.raises(cg.InputError, match=words):
        cg.Model.parse(text)


def test_a_misspelt_builtin_gets_the_nearest_name():
    with pytest.raises(cg.ModelError, match="did you mean 'voter'"):
        cg.as_model("votr")


PIECES = [*"()+-*/^,:=<>#\n .;'\"\\[]→²", "->", "S", "I", "n(", "states:", "2 ", "1e", "99", "exp(", "lambda"]


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, len(SEIR)), st.integers(0, 3), st.sampled_from(PIECES)), max_size=4))
@pytest.mark.filterwarnings("ignore::closuregen.groundwork.errors.ClosuregenWarning")
def test_damaged_text_is_a_model_or_one_of_our_errors(edits):
    text = SEIR
    for at, removed, piece in edits:
        text = text[:at] + piece + text[at + removed :]
    try:
        assert cg.Model.parse(text).reactions
    except cg.InputError as error:
        assert str(error).startswith("model")


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + SEIR.encode(),
        SEIR.encode("utf-16"),
        SEIR.encode("utf-16-le"),
        SEIR.encode("cp1252"),
        SEIR.replace("\n", "\r\n").encode(),
        SEIR.replace("\n", "\r").encode(),
        SEIR.replace("\n", "\n\n\t").replace(", ", ";").encode(),
        SEIR.replace("->", "→").replace("-", "−").replace(" ", "\u00a0").encode(),
        f"```text\n{SEIR}```\n".encode(),
    ],
    ids=["BOM", "UTF-16", "no mark", "legacy", "CRLF", "CR", "spaced", "pasted", "fenced"],
)
def test_a_file_reads_the_same_however_it_was_saved(data, tmp_path):
    (tmp_path / "model.txt").write_bytes(data)
    assert cg.as_model(tmp_path / "model.txt") == cg.Model.parse(SEIR)


def test_a_file_that_is_no_text_is_named(tmp_path):
    (tmp_path / "model.docx").write_bytes(b"PK\x03\x04\x14\x00\x06\x00" + bytes(range(256)))
    with pytest.raises(cg.ModelError, match=r"model\.docx: not a text file"):
        cg.as_model(str(tmp_path / "model.docx"))
