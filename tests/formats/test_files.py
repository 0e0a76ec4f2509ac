"""Reading and writing files."""

import gzip
import os

import pytest

from karush.engine.errors import InputError
from karush.formats.files import read_bytes

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    for path in (tmp_path / "missing.nl", tmp_path):
        with pytest.raises(InputError, match=f"{path.name}: cannot be read"):
            read_bytes(str(path))


def test_damaged_gzip(tmp_path):
    whole = gzip.compress(bytes(range(40)))
    for data in [*(whole[:size] for size in range(2, len(whole))), whole[:15] + b"\xff" + whole[16:]]:
        (tmp_path / "m.gz").write_bytes(data)
        with pytest.raises(InputError, match="damaged or cut short"):
            read_bytes(str(tmp_path / "m.gz"))
