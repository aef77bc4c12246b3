"""Aborting, resuming, and the last safe point."""

import numpy as np
import pytest
from situations import scenario, situation, true_motion

from itcbf_guidance import Fix, Guidance, Schedule, load_scenario, simulate

#: The last 25 m of `station_docking`.
CLOSE = ["chaser.position_m=[0,-45,0]", "chaser.velocity_mps=[0,0.08,0]", "timing.duration_s=400"]


def last_safe_s():
    now = situation(flown := load_scenario("station_docking", CLOSE))
    return Guidance(flown).step(0, Fix(0, now.state), now.tracks).last_safe_abort_s


@pytest.mark.parametrize(
    "settings", [["faults.abort_at_s=1500"], [*CLOSE, "faults.abort_at_s=last"]]
)
def test_an_abort_ends_on_a_drift_that_stays_clear_for_an_orbit(settings):
    settings = [setting.replace("last", f"{last_safe_s():g}") for setting in settings]
    flown = load_scenario("station_docking", [*settings, "truth.error_draw=adversarial"])
    run = simulate(flown)
    assert (run.outcome, run.violations, run.uncertified_decisions) == ("aborted", (), 0)
    burns = [(impulse.time_s, np.array(impulse.applied_mps), 0) for impulse in run.impulses]
    times = np.linspace(0, run.end_time_s + flown.orbit.period_s, 4000)
    drift, _ = true_motion(
        flown, situation(flown).state, times, burns, flown.truth.acceleration_mps2
    )
    after = drift[times > run.end_time_s, :3]
    assert np.linalg.norm(after - flown.goal.position_m, axis=1).min() > 200


def test_an_abort_too_late_to_retreat_still_makes_good_contact():
    # Stopping takes this thruster two burns, for which the last seconds have no room.
    weak = [*CLOSE, "thruster.max_impulse_mps=0.05", "timing.duration_s=600"]
    contact_s = simulate(load_scenario("station_docking", weak)).end_time_s
    abort = f"faults.abort_at_s={int(contact_s) - 2}"
    run = simulate(load_scenario("station_docking", [*weak, abort]))
    assert any("too late to retreat" in row.reason for row in run.decisions)
    assert run.outcome == "arrived" and not run.violations


@pytest.mark.parametrize("error_m", [0.079, 0.09])
def test_guidance_aborts_by_itself_when_good_contact_cannot_be_proved(error_m):
    settings = [*CLOSE, f"errors.position_m={error_m}", "truth.error_draw=bias"]
    run = simulate(load_scenario("station_docking", settings))
    assert run.outcome == "aborted" and not run.violations
    assert any("no good contact is left" in alert.text for alert in run.alerts)


def test_resume_goes_back_to_the_approach():
    now, guidance = situation(scenario()), Guidance(scenario())
    assert guidance.resume() == (False, "there is no abort to resume from")
    assert guidance.abort()[0]
    assert guidance.step(0, Fix(0, now.state)).mode == "aborted"
    assert guidance.resume()[0]
    decision = guidance.step(5, Fix(5, now.fly(Schedule(), 5).state(5)))
    assert decision.mode == "approach" and decision.burns
