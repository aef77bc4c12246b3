"""The gate refuses whatever is unflyable or unsafe, and no law can make guidance violate."""

import numpy as np
import pytest
from situations import pinned, scenario, situation

from itcbf_guidance import Proposal, Schedule
from itcbf_guidance.safety.gate import Gate, check

LIMITS = {"min_impulse_mps": 0.01, "max_impulse_mps": 1.0}
AHEAD = [0, 0.5, 0]


@pytest.mark.parametrize(
    ("times", "impulses", "cause"),
    [
        ([0], [[np.nan, 0, 0]], "not finite"),
        ([np.inf], [AHEAD], "not finite"),
        ([2], [AHEAD], "off the sample grid"),
        ([-5], [AHEAD], "in the past"),
        ([0, 55], [AHEAD, AHEAD], "inside a dwell"),
        ([120, 0], [AHEAD, AHEAD], "inside a dwell"),
        ([0], [[0, 1.001, 0]], "thruster's range"),
        ([0], [[0, 0.009, 0]], "thruster's range"),
        ([0], [[0, 1]], "malformed"),
    ],
)
def test_an_unflyable_schedule_is_refused(times, impulses, cause):
    proposal = Proposal(Schedule(times, impulses), 60.0, "")
    verdict = check(situation(scenario(thruster=LIMITS)), proposal, looks_ahead=True)
    assert not verdict.holds and cause in verdict.cause


def test_a_burn_that_is_safe_for_its_dwell_still_needs_a_continuation():
    flown = scenario(thruster=LIMITS, obstacles=[pinned([0, -1750, 0], 100)])
    now, gate = situation(flown), Gate(flown.timing)
    rush = Proposal(Schedule([0], [[0, 1, 0]]), 60.0, "")
    assert check(now, rush, looks_ahead=False).holds
    assert not gate.offer(now, rush, looks_ahead=True).holds
    assert not gate.covers(0.0) and not gate.impulse(0.0).any()

    braked = Proposal(Schedule([0, 60], [[0, 1, 0], [-0.13, -0.98, 0]]), 60.0, "")
    assert gate.offer(now, braked, looks_ahead=True).holds
    braked.schedule.impulses_mps[:] = 0.7
    assert gate.impulse(60.0) == pytest.approx([-0.13, -0.98, 0])
    assert gate.covers(600.0) and not gate.covers(700.0)


class Broken:
    looks_ahead = True

    def __init__(self, kind):
        self.kind, self.random = kind, np.random.default_rng(0)

    def propose(self, now):
        if self.kind == "raises":
            raise RuntimeError("the solver fell over")
        if self.kind == "nonsense":
            return [None, 3, Proposal(None, "soon", "")]
        if self.kind == "silent":
            return []
        impulse = self.random.normal(size=3) * self.random.choice([0.3, 30, np.nan])
        if self.kind == "meddles":
            now.state[:3] += 1e4
            now.tracks.states[:] = 1e4
        if self.kind in ("rams", "meddles"):
            impulse = np.array([0, 0.9, 0])
        return [Proposal(Schedule([now.opportunity_s], [impulse]), now.opportunity_s + 60, "")]


@pytest.mark.parametrize("kind", ["raises", "nonsense", "silent", "random", "rams", "meddles"])
def test_a_broken_planner_costs_the_arrival_and_never_safety(audited, kind):
    flown = scenario(
        chaser={"position_m": [0, -2000, 0], "velocity_mps": [-0.6, 0.8, 0]},
        obstacles=[pinned([0, -1200, 0], 400)],
        thruster=LIMITS,
    )
    assert not check(situation(flown), Proposal(Schedule(), 1200.0, ""), False).holds
    run = audited(flown, law=Broken(kind))
    assert run.outcome == "timeout" and run.margins["obstacle rock"] > 0
    assert run.uncertified_decisions == 0
    assert any("flying the fallback" in alert.text for alert in run.alerts)
    assert kind != "raises" or any("the solver fell over" in alert.text for alert in run.alerts)
