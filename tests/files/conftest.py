import pytest

import udaan_jax as uj
from tests.files.log_files import csv


@pytest.fixture
def written(tmp_path):
    """Write bytes, text or a dict of columns to a file."""

    def write(content, name="file"):
        content = csv(content) if isinstance(content, dict) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def read_log(written):
    return lambda content, **options: uj.load_log(written(content), **options)
