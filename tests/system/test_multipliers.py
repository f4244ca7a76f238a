"""A hazard's multiplier follows its own clock while the plant stands idle."""

from dataclasses import replace

import numpy as np
import pytest

import bayes_rel as br
from bayes_rel.processes.multiplier import Multiplier
from bayes_rel.system import plant
from tests.support import assert_matches


@pytest.mark.parametrize(("clock", "expected"), [("calendar", 1 + 5 * 2), ("age", 2 + 5 * 1)])
def test_a_shutdown_stops_a_path_in_age_but_not_the_calendar(monkeypatch, clock, expected):
    """The rate steps from 1 to 5 at time 2, and the plant stands from time 1 to 2 of 4."""
    plain = plant.process_of

    def with_a_path(component, draws, spare_in):
        process = plain(component, draws, spare_in)
        path = Multiplier(np.array([0.0, 2.0]), np.tile([1.0, 5.0], (draws.count, 1)), 2.0, clock)
        return replace(process, wears=[replace(process.wears[0], fleet=path)])

    monkeypatch.setattr(plant, "process_of", with_a_path)
    part = br.Component("a", br.Exponential(rate=1), repair_time=0)
    system = br.System(part, overhaul=br.Overhaul(at=[1], time=1, scope="none"))
    forecast = system.simulate(4, draws=10, replications=500, seed=1)
    assert_matches(forecast.expected_failures[-1], expected)
