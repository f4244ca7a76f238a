"""Each folder of models/ runs as it stands."""

import runpy
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "folder", sorted(path.name for path in (ROOT / "models").iterdir() if path.is_dir())
)
def test_it_runs(folder, command, tmp_path, monkeypatch, capsys):
    folder = ROOT / "models" / folder
    monkeypatch.chdir(tmp_path)
    if (folder / "study.toml").exists():
        assert command("run", folder / "study.toml", "-o", "out")[0] == 0
        return
    monkeypatch.setattr(sys, "argv", ["fit.py"])
    runpy.run_path(str(folder / "fit.py"), run_name="__main__")
    assert capsys.readouterr().out
