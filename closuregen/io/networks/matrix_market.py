"""Matrix Market files, through SciPy. It pads a short file and stops at a decimal comma, so we check first."""

import io
import re
from dataclasses import replace

from closuregen.groundwork.errors import GraphError, quote
from closuregen.groundwork.limits import MAX_NODES, check_limit
from closuregen.io.networks.records import Records, matrix_records

_WHOLE = r"[-+]?+\d++"
_REAL = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+|(?i:inf(?:inity)?|nan))"
_VALUES = {"pattern": [], "integer": [_WHOLE], "unsigned-integer": [_WHOLE], "real": [_REAL], "double": [_REAL]}


def read(text: str, name: str) -> Records | None:
    """A sparse or dense matrix. Some collections write the banner with one %."""
    if not (banner := re.match(r"(?i)(\s*)%+ ?MatrixMarket(.*)", text)):
        return None
    from scipy.io import mmread

    words, above = banner[2].lower().split(), banner[1].count("\n")
    if len(words) != 4 or words[0] != "matrix" or words[1] not in ("coordinate", "array") or words[2] not in _VALUES:
        raise GraphError(
            f"line {above + 1}: the banner should be like 'matrix coordinate real symmetric', not {quote(banner[2])}"
        )
    _, layout, field, symmetry = words
    body = re.sub(r"\n[ \t]*%.*", "\n", text[banner.end() :]) + "\n"
    is_sparse = layout == "coordinate"

    def refuse(position: int, why: str) -> GraphError:
        line = above + 1 + body.count("\n", 0, position)
        return GraphError(f"line {line}: {quote(body[position : body.index(chr(10), position)])} {why}")

    start = min(len(body) - len(body.lstrip()), len(body) - 1)
    sizes = re.compile(r"[ \t]+".join([r"(\d{1,18})"] * (2 + is_sparse)) + r"[ \t]*(?=\n)").match(body, start)
    if not sizes or sizes[1] != sizes[2] or not int(sizes[1]):
        counts = "rows, columns and entries" if is_sparse else "rows and columns"
        raise refuse(start, f"is no size line of a square matrix; the numbers of {counts} must come first, without %")
    nodes = int(sizes[1])
    check_limit(nodes, MAX_NODES, "nodes")
    entry = r"[ \t]++".join([r"\d++"] * 2 * is_sparse + _VALUES[field])
    if wrong := re.compile(rf"\n(?![ \t]*+(?:{entry})?[ \t]*+\n)(?=.)").search(body, sizes.end()):
        raise refuse(wrong.end(), f"is no entry of a {field} matrix, whose numbers have decimal points and no commas")
    triangle = nodes * (nodes + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    expected = int(sizes[3]) if is_sparse else nodes * nodes if symmetry == "general" else triangle
    entries = re.subn(r"\n[ \t]*+\S", "", body[sizes.end() :])[1]
    if entries != expected:
        fault = "the file is cut short" if entries < expected else "the size line is wrong, or missing"
        raise refuse(start, f"announces {expected:,} entries, but there are {entries:,}; {fault}")
    try:
        matrix = mmread(io.BytesIO(f"%%MatrixMarket {' '.join(words)}{body}".encode()), spmatrix=False)
    except (ValueError, OverflowError, IndexError) as cause:
        message = re.sub(r"^Line (\d+):", lambda at: f"line {int(at[1]) + above}:", str(cause)[:200])
        raise GraphError(message) from None
    records = matrix_records(matrix, "a Matrix Market file", range(1, nodes + 1))

    def place(record: int) -> str:
        row, column = records.ends(record)
        for a, b in [(row, column), (column, row)] if is_sparse else []:
            if found := re.compile(rf"\n[ \t]*0*{a}[ \t]+0*{b}\s").search(body, sizes.end()):
                return f"line {above + 2 + body.count(chr(10), 0, found.start())}"
        return ""

    weights = None if field == "pattern" else records.weights
    return replace(records, weights=weights, mutual=symmetry != "general", place=place)
