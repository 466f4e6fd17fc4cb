"""The text format of models: what it means, what it refuses, and how people save it."""

import codecs
import math

import numpy as np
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
        (".25 + 5E-2", sympy.Rational(3, 10)),
        ("a · (2 − b⁻¹) * (1 ≤ 1)", a * (2 - 1 / b)),
        ("2^-a**2", 2 ** -(a**2)),
    ],
)
def test_a_rate_is_read_exactly(text, value):
    assert rate(text) == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((f"{name}(a)", getattr(math, name)(0.3)) for name in ["exp", "sqrt", "sin", "cos", "sinh", "cosh", "tanh"]),
        ("log(1 + b) + exp(1)", math.log(1.5) + math.e),
        ("abs(a - b) + 2 + sign(a - b)", 1.2),
        ("floor(7 * a) + 10 * ceil(3 * b)", 22),
        ("min(a, b, 1) + 10 * max(a, +b)", 5.3),
        ("(0 < a <= b) + 2 * (0 < b <= a) + 4 * (a != b) + 8 * (a == b) + 16 * (b == 1/2)", 21),
    ],
)
def test_a_function_has_its_usual_value_in_the_equations(text, value):
    module = cg.derive(f"S -> I : {text}\nI -> S : a * b", "chain", "mean-field").module()
    assert module.rhs(0, np.array([1.0, 0.0]), a=0.3, b=0.5)[1] == pytest.approx(value)


@pytest.mark.parametrize("arrow", ["-->", "=>", "→", "⟶", "⇒"])
def test_any_arrow_will_do_and_a_line_may_end_in_a_stop(arrow):
    written = f"States: S; I R\nS + I {arrow} I + I : a;\nI {arrow} R : b,"
    assert cg.Model.parse(written) == cg.Model.parse("S + I -> I + I : a\nI -> R : b")


@pytest.mark.parametrize(("first", "second"), [("0", "1"), ("healthy", "ill_2"), ("infecté", "Ω")])
def test_a_state_is_any_word_or_number(first, second):
    system = cg.derive(f"{first} + {second} -> {second} + {second} : μ_1\n{second} -> {first} : 1", "square", "pair")
    assert system.states == (first, second)
    assert cg.threshold(system, "μ_1").invasion == pytest.approx(1 / 3, rel=1e-6)


#: The words that mean something in a model, and some that do in a module.
WORDS = "t time pi sum density along on link cut rewire any n np y rhs e"


@pytest.mark.parametrize("word", WORDS.split())
@pytest.mark.filterwarnings("ignore:.*is a constant parameter here", "ignore:.*taken for a title")
def test_no_word_is_reserved(word):
    """The same word is the title, a state and a parameter."""
    text = """
        W is the title
        W + X -> X + X : 2 * W
        X + W -> X + Z : 1
        X -> W : n(W) + W
        W -> Z : 1
        W = 0.3
    """
    systems = [cg.derive(text.replace("W", name), "chain", "pair") for name in (word, "W")]
    assert (systems[0].states, systems[0].parameters) == ((word, "X", "Z"), (word,))
    ours, usual = (system.module().rhs(0, np.linspace(0.05, 0.15, 6), 0.3) for system in systems)
    np.testing.assert_allclose(ours, usual)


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
        ("S + 2 I -> 3 I on a square : b", "on triangle"),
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
        SEIR.replace("\n", "\r\n").encode(),
        SEIR.replace("\n", "\r").encode(),
        SEIR.replace("\n", "\n\n\t").replace(", ", ";").encode(),
        SEIR.replace("->", "→").replace("-", "−").replace(" ", "\u00a0").encode(),
        f"```text\n{SEIR}```\n".encode(),
    ],
    ids=["BOM", "CRLF", "CR", "spaced", "pasted", "fenced"],
)
def test_a_file_reads_the_same_however_it_was_saved(data, tmp_path):
    (tmp_path / "model.txt").write_bytes(data)
    assert cg.as_model(tmp_path / "model.txt") == cg.Model.parse(SEIR)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_file_in_another_encoding_opens_once_that_is_named(encoding, tmp_path):
    (tmp_path / "model.txt").write_bytes("sain -> infecté : 2 × bêta * µ²  # “SI”".encode(encoding))
    with pytest.raises(cg.ModelError, match=r"not text in UTF-8; save it as UTF-8, or .*encoding="):
        cg.as_model(tmp_path / "model.txt")
    model = cg.Model.read(tmp_path / "model.txt", encoding=encoding)
    assert (model.states, str(model.reactions[0].rate)) == (("sain", "infecté"), "2*bêta*µ**2")


def test_a_file_wins_over_a_built_in_of_its_name_with_a_note(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sis").write_text("X -> Y : 1")
    (tmp_path / "mine").write_text("X -> Y : 1")
    (tmp_path / "sir").mkdir()
    with caplog.at_level("INFO", "closuregen"):
        assert [cg.as_model(name).states[0] for name in ("sis", "mine", "sir")] == ["X", "X", "S"]
    assert caplog.messages == ["the model is read from the file sis, which hides the built-in model of that name"]
    assert cg.Model.builtin("sis").states == ("S", "I")


def test_a_file_that_is_no_text_is_named(tmp_path):
    (tmp_path / "model.docx").write_bytes(b"PK\x03\x04\x14\x00\x06\x00" + bytes(range(256)))
    with pytest.raises(cg.ModelError, match=r"model\.docx.*not text"):
        cg.as_model(str(tmp_path / "model.docx"))
