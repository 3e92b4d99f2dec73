import pytest

import ode


@pytest.fixture
def read(tmp_path):
    """Read a file's content, in which " / " is a new line."""

    def read(content, column="cases", name="cases.csv", **options):
        data = content if isinstance(content, bytes) else content.replace(" / ", "\n").encode()
        (tmp_path / name).write_bytes(data)
        return ode.read_reports(tmp_path / name, column, **options)

    return read
