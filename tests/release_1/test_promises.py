"""The two promises of CONTRIBUTING.md, held against the first release. `program.py` says how it was recorded."""

import builtins
import json
import math

import numpy as np
import pytest
from release_1 import program
from scipy import sparse

import closuregen as cg

# A later release may warn where the first did not.
pytestmark = pytest.mark.filterwarnings("ignore::closuregen.ClosuregenWarning")

RECORDED = json.loads(program.RECORD.read_text(encoding="utf-8"))
NAMES = {key.removeprefix("name "): entry for key, entry in RECORDED.items() if key.startswith("name ")}

# Thresholds are promised to 1e-6, and time courses to 1e-7 a step. Another solver as good stays within these.
RELATIVE, ABSOLUTE = 1e-5, 1e-7


def differences(old, new, place=""):
    """What a program would miss in `new`. Further keys do no harm."""
    if old == program.ANY:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from differences(old[key], new[key], f"{place}/{key}") if key in new else [f"{place}/{key} is gone"]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}/{index}")
    elif type(old) is float and type(new) in (int, float):
        if not math.isclose(old, new, rel_tol=RELATIVE, abs_tol=ABSOLUTE):
            yield f"{place} was {old}, and is {new}"
    elif old != new:
        yield f"{place} was {old!r}, and is {new!r}"


def takes_every_call(old, new):
    """Whether each call that fits the old arguments means the same with the new. See `program.arguments`."""

    def read(words):
        positional = words[: words.index("*")] if "*" in words else words
        defaults = {word.partition("=")[0]: word.partition("=")[2] if "=" in word else None for word in words}
        defaults.pop("*", None)
        return [word.partition("=")[0] for word in positional], defaults

    (old_order, old_defaults), (order, defaults) = read(old), read(new)
    return (
        order[: len(old_order)] == old_order
        and old_defaults.keys() <= defaults.keys()
        and all(default is not None or old_defaults.get(name, "") is None for name, default in defaults.items())
        and all(defaults[name] == default for name, default in old_defaults.items() if default)
    )


@pytest.mark.parametrize("name", program.OBSERVATIONS)
def test_the_program_sees_what_it_saw(name):
    recorded = RECORDED[name.replace(" derived ", " frozen ")]  # a system gives what its stored module gave
    assert list(differences(recorded, program.observe(name))) == []


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_keeps_its_arguments_and_members(name):
    old, thing = NAMES[name], getattr(cg, name)
    assert name in cg.__all__
    if "arguments" in old:
        assert takes_every_call(old["arguments"], program.arguments(thing))
    for base in old.get("bases", ()):
        assert issubclass(thing, getattr(cg if base in NAMES else builtins, base))
    if "attributes" in old:
        assert set(old["attributes"]) <= program.members(thing)
    for method, arguments in old.get("methods", {}).items():
        assert takes_every_call(arguments, program.arguments(getattr(thing, method))), method


@pytest.mark.parametrize("name", RECORDED["flags"])
def test_a_command_knows_all_its_flags(name):
    status, printed = program.command(f"{name} {' '.join(RECORDED['flags'][name])}")  # --help is last, so nothing runs
    assert status == 0
    assert name in printed


def interior_point(module, values):
    """A correlated state, mixed from independent ones, and the arguments that go with it."""
    spread = np.linspace(0.05, 0.9, 500) / (len(module.STATES) - 1)
    densities = {state: spread**power for power, state in enumerate(module.STATES[1:], start=1)}
    totals = {name: module.totals(densities)[name].mean() for name in getattr(module, "TOTALS", ())}
    parameters = [(module.DEFAULTS | values | totals)[name] for name in module.PARAMETERS]
    return densities, module.initial_state(densities).mean(axis=1), parameters, list(totals.values())


@pytest.mark.parametrize("name", program.SYSTEMS)
def test_a_module_derived_now_stands_in_for_the_stored_one(name):
    old, new = program.frozen(name), program.derived(name).module()
    for constant in program.MODULE_CONSTANTS:
        if hasattr(old, constant):
            assert getattr(new, constant) == getattr(old, constant), constant
    densities, y, p, totals = interior_point(old, program.SYSTEMS[name][-1])
    batch = np.column_stack([y, (y + old.initial_state({old.STATES[1]: 0.3})) / 2 if not totals else y])
    motion = [(0, y, *p), (0, batch, *p), (0, batch, *(value * np.array([1, 0.9]) for value in p))]
    calls = {
        "rhs": motion,
        "step": motion,
        "jacobian": motion[:1],
        "initial_state": [(densities,), ({old.STATES[1]: 0.01},)],
        "densities": [(y, *totals), (batch, *totals)],
        "totals": [(densities,)],
        "implied": [(y, *p)],
    }
    for function in filter(lambda each: hasattr(old, each), program.MODULE_FUNCTIONS):
        was, now = getattr(old, function), getattr(new, function)
        assert takes_every_call(program.arguments(was), program.arguments(now)), function
        for arguments in calls.get(function, ()):
            assert_same(now(*arguments), was(*arguments), function)
    new.check(*p)


def assert_same(new, old, what):
    if isinstance(old, dict):
        assert list(new) == list(old), what
        new, old = list(new.values()), list(old.values())
    assert sparse.issparse(new) == sparse.issparse(old), what
    if sparse.issparse(old):
        new, old = new.toarray(), old.toarray()
    assert np.shape(new) == np.shape(old), what
    np.testing.assert_allclose(new, old, rtol=1e-8, atol=1e-10, equal_nan=False, err_msg=what)


def test_the_stored_files_are_untouched():
    assert program.stored_files() == RECORDED["files"]


def test_nothing_recorded_goes_unobserved():
    assert RECORDED.keys() - {"files", "flags", *(f"name {name}" for name in NAMES)} <= program.OBSERVATIONS.keys()


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        ({"a": [1.000001, "x"], "b": 2, "c": None, "more": 0}, True),
        ({"a": [1.0001, "x"], "b": 2, "c": None}, False),
        ({"a": [None, "x"], "b": 2, "c": None}, False),
        ({"a": [1.0, "y"], "b": 2, "c": None}, False),
        ({"a": [1.0], "b": 2, "c": None}, False),
        ({"a": [1.0, "x"], "c": None}, False),
        ({"a": [1.0, "x"], "b": 2, "c": 0}, False),
    ],
)
def test_a_value_may_only_gain_keys(new, is_kept):
    assert (not list(differences({"a": [1.0, "x"], "b": program.ANY, "c": None}, new))) == is_kept


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        (lambda a, b=1, more=0, *, d, extra=0, c=None: 0, True),
        (lambda a=None, b=1, c=None, d=None: 0, True),
        (lambda a, more=0, b=1, *, c=None, d: 0, False),
        (lambda a, b=1, *, c=None, d, extra: 0, False),
        (lambda a, b=1, *, d: 0, False),
        (lambda a, b=1, *, c, d: 0, False),
        (lambda a, b=2, *, c=None, d: 0, False),
        (lambda a, *, b=1, c=None, d: 0, False),
        (lambda a, /, b=1, *, c=None, d: 0, False),
        (lambda renamed, b=1, *, c=None, d: 0, False),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(new, is_kept):
    old = program.arguments(lambda a, b=1, *, c=None, d: 0)
    assert takes_every_call(old, program.arguments(new)) == is_kept
