import pytest

import qutip_resetwalk as rw


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Save text or bytes as a file, and read its graph."""
    folder = tmp_path_factory.mktemp("graphs")

    def read(content, name="graph.txt", **keywords):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return rw.read_graph(path, **keywords)

    return read
