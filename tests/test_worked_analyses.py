"""Each folder of models/ runs as it stands."""

import runpy
import sys

import numpy as np
import pytest

from tests.support import ROOT, assert_within_error

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "folder",
    sorted({path.name for path in (ROOT / "models").iterdir() if path.is_dir()} - {"two_plants"}),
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


def test_a_hierarchy_by_hand_gives_the_system_band_of_groups():
    bands = runpy.run_path(str(ROOT / "models" / "two_plants" / "fit.py"))["bands"]
    by_hand, pooled = bands.values()
    error = np.hypot(by_hand.mc_error, pooled.mc_error)[-3:]
    assert_within_error(by_hand.mean[-3:], pooled.mean[-3:], error)
    # A mean's error is sd/√n. That of the probability beyond a 5% point is 0.22/√n.
    relative = error[-1] / pooled.draws[:, -1].std()
    beyond = [by_hand[-1].probability_above(end) for end in (pooled.lower[-1], pooled.upper[-1])]
    assert_within_error(beyond, [0.95, 0.05], 0.22 * relative)
