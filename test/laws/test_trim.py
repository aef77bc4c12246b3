"""Small corrections of a plan, and the choice of when to arrive."""

from dataclasses import replace

import numpy as np
import pytest
from situations import scenario, situation

from benchmarks.generator import generate
from itcbf_guidance import Schedule, plan
from itcbf_guidance.guidance.reachability import unsafe_arrivals
from itcbf_guidance.laws.planning.trim import trimmed

BURNS = Schedule(
    np.array([100.0, 900.0, 1500.0]), np.array([[-0.3, 0.1, 0], [0.2, 0, 0.1]] * 2)[:3]
)
DRIFT = np.array([0.5, -1.0, 0.3, 1e-3, 0.0, -1e-3])


def strayed(planned, drift):
    return replace(planned, estimate=replace(planned.estimate, state=planned.state + drift))


def test_a_trim_rejoins_the_plan_at_its_second_burn():
    planned = situation(scenario())
    now = strayed(planned, DRIFT)
    burns = trimmed(now, BURNS, DRIFT)
    assert (burns.impulses_mps[2] == BURNS.impulses_mps[2]).all()
    miss = now.fly(burns, 1400).state(1400) - planned.fly(BURNS, 1400).state(1400)
    assert miss == pytest.approx(np.zeros(6), abs=5e-3)


@pytest.mark.parametrize(("scale", "most_mps"), [(60, 10.0), (1, 0.3)])
def test_a_trim_that_is_wasteful_or_beyond_the_thruster_is_left_to_a_revision(scale, most_mps):
    now = strayed(situation(scenario(thruster={"max_impulse_mps": most_mps})), scale * DRIFT)
    assert trimmed(now, BURNS, scale * DRIFT) is None


def test_on_an_eccentric_orbit_it_arrives_while_the_goals_drift_is_still_safe():
    """From this goal the chaser would drift into a station if it came in the last fifth."""
    flown = generate(161, True)
    assert plan(flown).arrival_s < 0.85 * flown.timing.duration_s
    assert not list(unsafe_arrivals(flown))
