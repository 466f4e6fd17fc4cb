"""A program's constants as statements."""

import textwrap

import sympy

from closuregen.codegen.infix import WIDTH
from closuregen.codegen.numpy.expressions import CodePrinter
from closuregen.codegen.numpy.layout import listing, literal
from closuregen.codegen.program.program import Built, ConstantTable, Packed

_BRACKETS = {tuple: "()", list: "[]", dict: "{}"}
#: What gives the constants of a module's deferred table. It has one at most.
DEFERRED = "_TERM_TABLES"


def table_statement(table: ConstantTable, printer: CodePrinter) -> str:
    """The statement that gives a table its value, after its comment."""
    if table.is_deferred:
        statement = f"{DEFERRED} = _Deferred(\n{value_statement('    lambda: ', table.value, printer)}\n)"
    else:
        names = list(map(printer.name, table.constants))
        targets = ", ".join(names)
        if len(targets) > WIDTH * 2 / 3:
            targets = listing("", names, 0, is_broken=True)
        statement = value_statement(f"{targets} = ", table.value, printer)
    comment = [f"# {line}" for line in textwrap.wrap(table.comment, WIDTH - 2)]
    return "\n".join(["", *comment, statement]) if comment else statement


def value_statement(head: str, value: object, printer: CodePrinter, indent: int = 0) -> str:
    """Nested literals, or a call of a kernel, after `head`."""
    if isinstance(value, Built) and value.arguments and isinstance(text := value.arguments[0], Packed):
        lines = (text[at : at + WIDTH] for at in range(0, len(text), WIDTH))
        others = "".join(f", {literal(str(each))}" for each in value.arguments[1:])
        return "\n".join([f'{head}_{value.kernel}("""', *lines, f'"""{others})'])
    if isinstance(value, Built):
        head, brackets, entries = f"{head}_{value.kernel}", "()", [("", each) for each in value.arguments]
    elif isinstance(value, dict):
        brackets, entries = "{}", [(f"{key}: ", each) for key, each in value.items()]
    elif isinstance(value, tuple | list):
        brackets, entries = _BRACKETS[list if isinstance(value, list) else tuple], [("", each) for each in value]
    elif isinstance(value, sympy.Expr):
        return head + printer(value)
    else:
        return head + (literal(value) if isinstance(value, str) else repr(value))
    items = [value_statement(key, each, printer, indent + 4) for key, each in entries]
    filled = listing(head, items, indent + 1, brackets)  # with room for a comma
    if "\n" not in filled:
        return filled
    if not any(len(item) > 24 for item in items):
        return listing(head, items, indent, brackets, is_broken=True)
    rows = (f"{' ' * (indent + 4)}{item}," for item in items)
    return "\n".join([head + brackets[0], *rows, " " * indent + brackets[1]])
