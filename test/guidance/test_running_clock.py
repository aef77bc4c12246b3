"""Guidance on a clock that waits for nobody, with its searches in the background."""

from contextlib import closing

import numpy as np
import pytest
from other_plant import Flight, docking

from itcbf_guidance import Guidance, Latency, Proposal, Schedule


def unanswered(flown, until_s):
    flight = Flight(flown)
    flight.guidance = Guidance(flown, latency=Latency(planning_s=30))
    with closing(flight.guidance):
        for worker in flight.guidance.workers:
            worker.replay_answers = 0
        return flight.fly(until_s)


def spare_speed_mps(flight):
    states, limit = np.array(flight.states)[:, 0], flight.scenario.constraints.speed_limit
    range_m = np.linalg.norm(states[:, :3] - flight.scenario.goal.position_m, axis=1)
    return limit.at_goal_mps + limit.slope_per_s * range_m - np.linalg.norm(states[:, 3:], axis=1)


@pytest.mark.parametrize(
    ("position_m", "velocity_mps", "settings"),
    [
        ([0, -830, 0], [0, 1, 0], []),
        ([0, -900, 20], [0, 0.6, 0], ["thruster.max_impulse_mps=0.1"]),
        ([0, -100, 0], [0.2, 0.1, 0], []),
        ([0, -150, 5], [0, 0.2, 0.25], ["timing.dwell_time_s=45"]),
        ([0, -300, 0], [0, 0.69, 0], ["timing.sample_period_s=4"]),
    ],
)
def test_a_start_on_a_dangerous_course_does_not_wait_for_a_plan(position_m, velocity_mps, settings):
    start = f"chaser.position_m={position_m}", f"chaser.velocity_mps={velocity_mps}"
    flight = unanswered(docking(*start, *settings), 400)
    assert flight.fuel_mps() and all(decision.certified for decision in flight.decisions)
    for margins in (flight.corridor_margins_m(), flight.clearances_m(), spare_speed_mps(flight)):
        assert margins.min() > 0


def test_a_safe_coast_waits_for_the_plan_on_no_fuel():
    flight = unanswered(docking("chaser.position_m=[0,-1500,0]"), 400)
    assert not flight.fuel_mps() and all(decision.certified for decision in flight.decisions)


@pytest.mark.parametrize("dwell_s", [10, 20])
def test_a_law_that_looks_no_further_than_a_dwell_is_still_braked_in_time(dwell_s):
    start = "chaser.position_m=[157,-676,30]", "chaser.velocity_mps=[1.07,0.96,-0.09]"
    flight = unanswered(docking(*start, "guidance.law=paper", f"timing.dwell_time_s={dwell_s}"), 70)
    assert flight.said("the gate refused the law's proposal (speed_limit") is not None
    assert spare_speed_mps(flight).min() > 0
    assert all(decision.certified for decision in flight.decisions)


class Reviewer:
    """Coasts, asks for a review after a fixed time, and notes the times that it is asked about."""

    looks_ahead = in_background = True

    def __init__(self, every_s):
        self.every_s, self.asked_s = every_s, []

    def propose(self, situation):
        self.asked_s.append(situation.time_s)
        return [Proposal(Schedule(), situation.time_s + self.every_s, "coasting")]


def answer_at_once(flight, fix, tracks):
    for worker in flight.guidance.workers:
        worker.wait_ready()
        worker.replay_answers = worker.answers + 1


@pytest.mark.parametrize(("period_s", "planning_s"), [(1, 0.3), (10, 6), (4, 4), (4, 6)])
def test_a_background_law_is_asked_about_the_very_time_of_its_review(period_s, planning_s):
    flown = docking("chaser.position_m=[0,-1500,0]", f"timing.sample_period_s={period_s}")
    flight, law = Flight(flown, answer_at_once), Reviewer(40)
    flight.guidance = Guidance(flown, law, latency=Latency(planning_s=planning_s))
    with closing(flight.guidance):
        flight.fly(140)
    assert np.diff(law.asked_s).tolist() == [40, 40, 40]
