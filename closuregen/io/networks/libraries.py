"""The formats that SciPy, NumPy and NetworkX read. Each is checked first for what they would pass over in silence."""

import io
import re
from dataclasses import replace

import numpy as np

from closuregen.groundwork.errors import GraphError, quote
from closuregen.io.networks.records import Choices, Records, check_declared, matrix_records, networkx_records

_REAL = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+|(?i:inf(?:inity)?|nan))"
_FIELDS = {"pattern": [], "integer": [r"[-+]?+\d++"], "unsigned-integer": [r"\d++"], "real": [_REAL], "double": [_REAL]}


def matrix_market(text: str, choices: Choices) -> Records:
    """SciPy pads a short file, stops at a decimal comma, and refuses a plus sign."""
    from scipy.io import mmread

    banner, _, body = text.lstrip().partition("\n")
    words = banner.lower().partition("matrixmarket")[2].split()
    if len(words) != 4 or words[0] != "matrix" or words[1] not in ("coordinate", "array") or words[2] not in _FIELDS:
        raise GraphError(f"line 1: the banner should end like 'matrix coordinate real symmetric', not {quote(banner)}")
    (_, layout, field, symmetry), body = words, re.sub(r"\n[ \t]*%.*", "\n", f"\n{body}\n")
    is_sparse = layout == "coordinate"

    def refusal(position: int, why: str) -> GraphError:
        line = 1 + body.count("\n", 0, position)
        return GraphError(f"line {line}: {quote(body[position : body.index(chr(10), position)])} {why}")

    start = min(len(body) - len(body.lstrip()), len(body) - 1)
    sizes = re.compile(r"[ \t]+".join([r"(\d{1,18})"] * (2 + is_sparse)) + r"[ \t]*(?=\n)").match(body, start)
    if not sizes or sizes[1] != sizes[2] or not (nodes := int(sizes[1])):
        raise refusal(start, "is no size line of a square matrix; that must come first, without %")
    entry = r"[ \t]++".join([r"\d++"] * 2 * is_sparse + _FIELDS[field])
    if wrong := re.compile(rf"\n(?![ \t]*+(?:{entry})?[ \t]*+\n)(?=.)").search(body, sizes.end()):
        raise refusal(wrong.end(), f"is no entry of a {field} matrix, whose numbers have decimal points and no commas")
    triangle = nodes * (nodes + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    expected = int(sizes[3]) if is_sparse else nodes * nodes if symmetry == "general" else triangle
    if (entries := re.subn(r"\n[ \t]*+\S", "", body[sizes.end() :])[1]) != expected:
        fault = "the file is cut short" if entries < expected else "the size line is wrong, or missing"
        raise refusal(start, f"announces {expected:,} entries, but there are {entries:,}; {fault}")
    try:
        matrix = mmread(io.BytesIO(f"%%MatrixMarket {' '.join(words)}{body.replace('+', '')}".encode()), spmatrix=False)
    except (ValueError, OverflowError, IndexError) as cause:
        raise GraphError(str(cause)[:200].replace("Line", "line", 1)) from None
    records = matrix_records(matrix, "a Matrix Market file", first_label=1)
    if (
        is_sparse
        and symmetry != "general"
        and field != "pattern"
        and np.size(records.first) < np.count_nonzero(matrix.data)
    ):
        raise GraphError(f"a {symmetry} matrix lists each entry once, in one triangle; mend it, or call it general")
    return replace(records, weights=None if field == "pattern" else records.weights, mutual=symmetry != "general")


def saved_array(data: bytes) -> Records:
    """The matrix that NumPy's `save` or SciPy's `save_npz` wrote. Neither is ever unpickled."""
    from scipy.sparse import load_npz

    try:
        matrix = load_npz(io.BytesIO(data)) if data.startswith(b"PK") else np.load(io.BytesIO(data), allow_pickle=False)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except (ValueError, KeyError, EOFError, MemoryError, NotImplementedError) as cause:
        raise GraphError(f"cannot read this array: {cause}") from None
    return matrix_records(matrix, "a NumPy array" if isinstance(matrix, np.ndarray) else "a SciPy sparse matrix")


def graph6(text: str, choices: Choices) -> Records:
    """The one graph of a file in graph6 or sparse6."""
    import networkx as nx

    if len(lines := re.sub(r"^>>\w+<<", "", text).split()) != 1:
        raise GraphError(f"the file holds {len(lines):,} lines of graph6, or of single names; give it one graph")
    is_sparse, line = lines[0].startswith(":"), lines[0].encode()
    size = re.match(rb":?(?:~~(.{6})|~(.{3})|(.))", line)
    digits = reversed(b"".join(size.groups(b"")) if size else b"")
    check_declared(sum((digit - 63) << 6 * place for place, digit in enumerate(digits)), len(line))
    try:
        graph = nx.from_sparse6_bytes(line) if is_sparse else nx.from_graph6_bytes(line)
    except (nx.NetworkXError, ValueError, IndexError):
        raise GraphError("this is one name, or graph6 that is cut short; write two nodes a line") from None
    return networkx_records(graph, choices, f"a {'sparse6' if is_sparse else 'graph6'} file")
