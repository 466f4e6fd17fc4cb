import pytest

from closuregen.io.tables import read_series


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read the column `x` from it."""

    def read(content, columns=("x",), time=None, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, columns, time, options)

    return read
