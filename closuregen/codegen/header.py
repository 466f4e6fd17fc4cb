"""What every file of code says of its system at the top."""

import textwrap
from collections.abc import Sequence

from closuregen.codegen import headings
from closuregen.codegen.infix import WIDTH
from closuregen.codegen.program.program import Program
from closuregen.equations.closed import Equations
from closuregen.groundwork.seals import BANNER
from closuregen.hierarchies.symbolic.notation import PICTURE_NOTE


def header(system: Equations, program: Program, flags: Sequence[str] = ()) -> list[str]:
    """Lines of plain text, which the caller makes safe for its language. `flags` end the command that is cited."""
    lines = paragraphs([f"{headings.title(system)}: {headings.size(system)}."])
    lines += ["", f"{BANNER}; to change it, derive it again:", "", f"    {headings.command(system, flags)}"]
    lines += section("Model", indented(str(system.model).split("\n")))
    lines += section("Closure", paragraphs(system.approximation))
    if system.assumptions:
        lines += section("Assumptions", paragraphs([f"* {assumption}." for assumption in system.assumptions]))
    notation = paragraphs([sentence for sentence in system.notation if sentence != PICTURE_NOTE])
    return lines + section("Variables", [*notation, "", *indented(program.legend)])


def section(title: str, lines: Sequence[str]) -> list[str]:
    return ["", title, "-" * len(title), *lines]


def paragraphs(texts: Sequence[str]) -> list[str]:
    options = {"break_long_words": False, "break_on_hyphens": False}
    return [line for text in texts for line in textwrap.wrap(text, WIDTH - 8, **options)]  # type: ignore[arg-type]


def indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines]
