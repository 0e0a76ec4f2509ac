import shutil

import pytest

from karush.cli import main
from support import ROOT


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a small model in it."""
    shutil.copy(next((ROOT / "problems").rglob("hs071.nl")), tmp_path / "m.nl")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(capsys):
    """Runs it in this process, and gives the exit code and both streams."""
    return lambda *arguments: (main.run(list(map(str, arguments))), *capsys.readouterr())
