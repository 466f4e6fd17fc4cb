"""Adjacency matrices that NumPy's `save` and SciPy's `save_npz` wrote. Neither is ever unpickled."""

import io
import zipfile
from collections.abc import Sequence

import numpy as np

from closuregen.groundwork.errors import GraphError
from closuregen.io.networks.records import Records, matrix_records
from closuregen.io.tables import Document


def dense_matrix(data: bytes) -> Records | None:
    """The matrix in a `.npy` file."""
    if not data.startswith(b"\x93NUMPY"):
        return None
    try:
        matrix = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as cause:
        raise GraphError(f"cannot read this NumPy array: {cause}") from None
    return matrix_records(matrix, "a NumPy array")


def holds_sparse_matrix(members: Sequence[Document]) -> bool:
    """Whether these are the members of SciPy's `.npz`."""
    return {"format.npy", "shape.npy", "data.npy"} <= {member.name for member in members}


def sparse_matrix(members: Sequence[Document]) -> Records:
    """The matrix in them."""
    from scipy.sparse import load_npz

    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for member in members:
            if isinstance(member.content, bytes):
                archive.writestr(member.name, member.content)
    packed.seek(0)
    try:
        matrix = load_npz(packed)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except (ValueError, KeyError, EOFError, NotImplementedError) as cause:
        raise GraphError(f"cannot read this sparse matrix: {cause}") from None
    return matrix_records(matrix, "a SciPy sparse matrix")
