"""The plant's clock: how runs end, burns heard late or early, and faults."""

import numpy as np
import pytest
from flights import ERRORS, TIMING, decision, docking, fly, obstacle, scenario

from itcbf_guidance.scenario.plant_settings import Faults
from itcbf_guidance.sim.faults import ThrusterFaults
from itcbf_guidance.sim.plant import Plant

BURNS = {0: (0, 0.1, 0), 40: (0.2, 0, 0), 254: (0, 0, -0.3), 390: (0.1, 0.1, 0)}
PASSING = {
    "chaser": {"position_m": [0, 0, -2], "velocity_mps": [0, 0, 0.1]},
    "timing": TIMING | {"duration_s": 20},
}


def test_arrival_is_judged_just_after_the_burn_even_at_the_deadline():
    run = fly(scenario(**PASSING), {20: (0, 0, -0.1)})
    assert (run.outcome, run.end_time_s, run.complete) == ("arrived", 20, True)
    assert run.total_delta_v_mps == pytest.approx(0.1)
    missed = fly(scenario(**PASSING))
    assert missed.outcome == "timeout"
    assert "m from the goal at 0.1 m/s" in missed.end_reason


def test_a_finite_burn_must_have_acted_before_it_counts_as_arrival():
    assert fly(scenario(**PASSING), {14: (0, 0, -0.1)}, duration_s=3).end_time_s == 18


def test_a_fix_is_the_state_before_the_burn_at_its_time():
    plant = Plant(scenario())
    plant.fire(0.0, np.array([0, 0, 1.0]))
    assert plant.sense()[0].state == pytest.approx([0, -500, 0, 0, 0, 0], abs=1e-9)
    plant.advance()
    assert plant.sense()[0].state[5] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("heard_after_s", [-6, 2, 8])
@pytest.mark.parametrize("duration_s", [0, 3.5])
def test_a_burn_heard_late_or_early_is_flown_from_its_stamp(heard_after_s, duration_s):
    world = scenario(errors=ERRORS, obstacles=[obstacle(passive_safety_s=300)])
    expected = fly(world, BURNS, seed=3, duration_s=duration_s)
    plant, waiting = Plant(world, 3, settle_s=8), dict(BURNS)
    while not plant.ended:
        plant.sense()
        for stamp_s in [s for s in waiting if s + heard_after_s <= plant.time_s]:
            plant.fire(stamp_s, np.array(waiting.pop(stamp_s), float), None, duration_s)
        plant.advance()
    run = plant.finish()
    assert (run.impulses, run.alerts, run.end_time_s) == (expected.impulses, (), 400)
    assert run.trajectory.hill == pytest.approx(expected.trajectory.hill, abs=1e-9)
    assert run.margins == pytest.approx(expected.margins, abs=1e-6)


def test_a_burn_heard_after_its_sample_has_settled_is_flown_late_with_an_alert():
    plant = Plant(scenario(), settle_s=4)
    for _ in range(10):
        plant.advance()
    plant.fire(6.0, np.array([0.1, 0, 0]))
    run = plant.finish()
    assert [impulse.time_s for impulse in run.impulses] == [16]
    assert "stamped 6 s came too late" in run.alerts[0].text


def test_a_burn_stamped_after_the_end_is_not_in_the_record():
    plant = Plant(scenario(**PASSING))
    plant.fire(40.0, np.array([1.0, 0, 0]))
    while not plant.ended:
        plant.advance()
    assert plant.finish().impulses == ()


@pytest.mark.parametrize("size_mps", [np.nan, -np.inf, 1e200])
def test_a_burn_that_cannot_be_flown_is_ignored_with_an_alert(size_mps):
    run = fly(scenario(), {10: (size_mps, 0, 0)})
    assert (run.impulses, [alert.time_s for alert in run.alerts]) == ((), [10])


def modes(mode_at):
    return lambda plant: plant.note(decision(plant.time_s, mode=mode_at(plant.time_s)))


def test_a_retreat_may_outlast_the_deadline_and_a_dropout_within_it():
    def mode_at(time_s):
        return "aborted" if time_s >= 500 else "inhibited" if 396 < time_s < 410 else "aborting"

    run = fly(scenario(), each=modes(mode_at))
    assert (run.outcome, run.end_time_s, run.complete) == ("aborted", 500, True)


def test_a_retreat_that_never_ends_times_out_an_orbit_after_the_deadline():
    run = fly(scenario(), each=modes(lambda _: "aborting"))
    assert run.outcome == "timeout"
    assert run.end_time_s == pytest.approx(400 + run.scenario.orbit.period_s)


def test_dropouts_and_the_abort_come_when_the_scenario_says():
    blind, aborts = [], []

    def watch(plant):
        if plant.sense()[0] is None:
            blind.append(plant.time_s)
        if plant.commands() == ["abort"]:
            aborts.append(plant.time_s)

    fly(
        scenario(faults={"navigation_dropouts_s": [[10, 16], [99, 101]], "abort_at_s": 51}),
        each=watch,
    )
    assert (blind, aborts) == ([10, 12, 14, 100], [52])


def test_missed_burns_are_counted_by_stamp_and_dead_thrusters_stay_dead():
    faults = ThrusterFaults(Faults(missed_burns=(2,), thrusters_dead_at_s=100))
    fired = [faults.cause(time_s) is None for time_s in (0, 0, 20, 20, 40, 100, 120)]
    assert fired == [True, True, False, False, True, False, False]


def test_no_fix_shows_the_chaser_beyond_a_contact_that_has_yet_to_settle():
    world = docking([0, -1, 0], [0, 0.08, 0])
    plant, fixes = Plant(world, settle_s=10 * world.timing.sample_period_s), []
    while not plant.ended:
        fixes += plant.deliveries()[0]
        plant.advance()
    contact_s = plant.finish().contacts[0].time_s
    assert fixes[-1].time_s <= contact_s < plant.time_s - 5 * world.timing.sample_period_s
