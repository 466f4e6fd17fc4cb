"""Users' names and words as LaTeX that compiles with nothing but amsmath, and that notebooks can show."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from closuregen.groundwork import members
from closuregen.groundwork.inputs import spelt_out

_GREEK = {
    *"alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau".split(),  # noqa: SIM905
    *"upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split(),  # noqa: SIM905
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c",
        ("grave", "acute", "hat", "tilde", "bar", "breve", "dot", "ddot", "mathring", "check"),
        strict=True,
    )
)
_SPECIAL = {char: "\\" + char for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    '"': "''",
    "`": "'",
    "×": r"$\times$",
    "–": "--",
}


def _letter(char: str) -> str:
    """One character in maths mode. What TeX has no glyph for is shown by its code point."""
    if char.isascii() and char.isalnum():
        return char
    if char in "_.+-":
        return {"_": r"\_", "-": r"\text{--}"}.get(char, f"{{{char}}}")
    if (word := spelt_out(char)) in _GREEK:
        return rf"{{\{word}}}"
    base, *marks = list(unicodedata.normalize("NFKD", char))
    if base.isascii() and base.isalnum() and len(marks) <= 1 and set(marks) <= set(_ACCENTS):
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}" if marks else base
    return rf"{{\langle}}{ord(char):04X}{{\rangle}}"


def upright(name: str) -> str:
    r"""A name as it is spelt, in maths mode.

    >>> print(upright("prey_2"))
    \mathrm{prey\_2}
    """
    return rf"\mathrm{{{''.join(map(_letter, name))}}}"


def _word(word: str) -> str:
    if spelt_out(word) in _GREEK:
        return "\\" + spelt_out(word)
    return _letter(word) if len(word) == 1 else word if word.isascii() and word.isdigit() else upright(word)


def parameter_tex(name: str) -> str:
    r"""A parameter as a mathematician would write it.

    >>> print(parameter_tex("beta_home"), parameter_tex("k1"))
    \beta_{\mathrm{home}} k_{1}
    """
    if "[" in name:
        return _member_tex(name, parameter_tex)
    parts = re.fullmatch(r"([^_]+)_(.+)|([^_0-9]+)([0-9]+)", name)
    if not parts:
        return _word(name)
    stem, subscript = filter(None, parts.groups())
    return rf"{_word(stem)}_{{{_word(subscript)}}}"


def state_tex(name: str) -> str:
    """A state, upright, with what follows an underscore as a subscript."""
    if "[" in name:
        return f"{{{_member_tex(name, state_tex)}}}"
    stem, _, subscript = name.partition("_")
    return rf"{{{upright(stem)}_{{{upright(subscript)}}}}}" if stem and subscript else upright(name)


def label_tex(label: str) -> str:
    """A label, or an index with its offset: single letters and numbers are maths."""
    shifted = re.fullmatch(r"([^\W\d]\w*)([-+]\d+)", label)
    return label if re.fullmatch(r"-?[0-9.]+", label) else _word(shifted[1]) + shifted[2] if shifted else _word(label)


def subscripted(tex: str, subscripts: Iterable[str]) -> str:
    """A symbol with indices, whatever subscript it has."""
    return f"{f'{{{tex}}}' if '_' in tex else tex}_{{{','.join(subscripts)}}}"


def _member_tex(name: str, style: Callable[[str], str]) -> str:
    family, labels = members.parts(name)
    return subscripted(style(family), map(label_tex, labels))


def distinct_tex(names: Iterable[str], style: Callable[[str], str]) -> dict[str, str]:
    """LaTeX for each name, primed where two would look the same."""
    tex: dict[str, str] = {}
    for name in names:
        candidate = style(name)
        while candidate in tex:
            candidate = f"{{{candidate}}}'"
        tex[candidate] = name
    return {name: candidate for candidate, name in tex.items()}


def prose(text: str) -> str:
    r"""Any text, for LaTeX's text mode.

    >>> print(prose("50% of a_b"))
    50\% of a\_b
    """
    return "".join(
        _SPECIAL.get(char) or (" " if char.isspace() else char if " " <= char <= "~" else f"${upright(char)}$")
        for char in text
    )
