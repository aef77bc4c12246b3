"""One run of a campaign, from its index to its row. This is what a worker does."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...report.campaign_record import RunRow
from ...report.legs import fuel_by_leg
from ...report.record import Run, tightest
from ...scenario import scenario_to_dict
from ...scenario.model import Scenario
from ..loop import simulate
from .dispersion import Dispersion, disperse

_PATH_POINTS = 60


@dataclass(frozen=True)
class Job:
    """All that decides a campaign's results."""

    scenario: Scenario
    seed: int
    dispersion: Dispersion

    def __call__(self, index: int) -> tuple[RunRow, dict[str, Any]]:
        """Fly run `index`. Returns its row, and the scenario that replays it."""
        scenario, seed = disperse(self.scenario, self.dispersion, self.seed, index)
        try:
            run = simulate(scenario, seed)
        except Exception as error:
            # One run's crash is a finding, and no reason to lose the others.
            return self.failure(index, f"{type(error).__name__}: {error}")
        return _with_results(_blank_row(index, scenario, seed), run), scenario_to_dict(scenario)

    def failure(self, index: int, reason: str) -> tuple[RunRow, dict[str, Any]]:
        """The same for a run that could not be flown."""
        scenario, seed = disperse(self.scenario, self.dispersion, self.seed, index)
        row = replace(_blank_row(index, scenario, seed), end_reason=reason)
        return row, scenario_to_dict(scenario)


def _blank_row(index: int, scenario: Scenario, seed: int) -> RunRow:
    start_m = scenario.chaser.position_m
    return RunRow(index, seed, scenario.truth.error_draw, "error", "", start_m=start_m)


def _with_results(row: RunRow, run: Run) -> RunRow:
    margin_name, margin_m = tightest(run)
    breaches = [f"{v.name} violated from {v.time_s:g} s" for v in run.violations[:1]]
    alerts = [f"last alert: {alert.text}" for alert in run.alerts[-1:] if run.outcome != "arrived"]
    path_m = run.trajectory.hill[:, :3]
    kept = np.linspace(0, len(path_m) - 1, min(_PATH_POINTS, len(path_m))).round().astype(int)
    return replace(
        row,
        outcome=run.outcome,
        end_reason="; ".join([*breaches, run.end_reason, *alerts]),
        end_time_s=run.end_time_s,
        delta_v_mps=run.total_delta_v_mps,
        burns=len(run.impulses),
        margin_m=margin_m,
        margin_name=margin_name,
        speed_margin_mps=run.margins.get("speed_limit"),
        solve_time_s=max(decision.solve_time_s for decision in run.decisions),
        uncertified_decisions=run.uncertified_decisions,
        path_m=path_m[kept].round(2),
        fuel_by_leg_mps=fuel_by_leg(run) if run.scenario.waypoints else {},
    )
