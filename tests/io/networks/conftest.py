import pytest

from closuregen.graphs import read_network


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it as a network."""

    def read(content, name="net.txt", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_network(path, **options)

    return read
