"""Simulate this study's records. Run it with a folder to write them somewhere else."""

import sys
from pathlib import Path

import bayes_rel as br

YEAR = 8760


def records() -> dict[str, br.Events | br.Tests]:
    return {
        "motor_pumps": br.VirtualAge(repair="kijima1", pm="kijima2").simulate(
            units=6, horizon=5.3 * YEAR, pm_every=6000, seed=1,
            shape=2.2, scale=6000, rho=0.5, rho_pm=0.7,
        ),
        "control_valves": br.MarkovSwitchingRepair().simulate(
            units=8, horizon=10 * YEAR, seed=2,
            shape=2.8, scale=14_000, p_after_perfect=0.4, p_after_minimal=0.7,
        ),
        "turbine_pump_tests": br.StandbyFailure().simulate(
            units=8, horizon=8 * YEAR, test_every=2190, seed=3,
            shape=1.5, scale=22_000, p_demand=0.02,
        ),
        "strainers": br.CompetingRisks(repair="renewal").simulate(
            units=8, horizon=10 * YEAR, unrecorded=0.15, seed=4,
            shape_clogging=2.5, scale_clogging=12_000, shape_leak=1.2, scale_leak=30_000,
        ),
    }  # fmt: skip


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, table in records().items():
        table.to_frame().round(1).to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
