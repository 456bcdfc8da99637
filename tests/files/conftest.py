import pytest

from jaxunimodal.files.columns import read_columns
from jaxunimodal.files.layout import Layout


@pytest.fixture
def read(tmp_path):
    def read(content, *wanted, beside=(), label=None, **flags):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_columns(tmp_path / "file", wanted, Layout(**flags), beside=beside, label=label)

    return read
