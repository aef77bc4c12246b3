"""`certified` under the faults of real sensors, from a plant that is not ours."""

from dataclasses import replace

import numpy as np
import pytest
from other_plant import Flight, docking
from situations import scenario, sphere

from itcbf_guidance import Fix, load_scenario

ERRORS = {"position_m": 0.3, "velocity_mps": 0.002, "impulse_mps": 2e-4, "impulse_fraction": 0.01}


def aborted(flight):
    return flight.last.mode == "aborted"


def docked(flight):
    return flight.latched


def silence(start_s, end_s=np.inf, tracker=False):
    def spoil(flight, fix, tracks):
        if start_s <= flight.time_s < end_s:
            return (fix, None) if tracker else (None, tracks)

    return spoil


def freeze(start_s, end_s=np.inf, noisy=False):
    frozen = []

    def spoil(flight, fix, tracks):
        if start_s <= flight.time_s < end_s:
            frozen.append(flight.hill()[0] if noisy else fix.state)
            return Fix(fix.time_s, frozen[0] + noisy * flight.noise(frozen[0])), tracks

    return spoil


def turn_twist(start_s):
    def spoil(flight, fix, tracks):
        if flight.time_s >= start_s:
            return Fix(fix.time_s, fix.state[[0, 1, 2, 4, 3, 5]] * (1, 1, 1, 1, -1, 1)), tracks

    return spoil


def near_port(flight):
    return flight.states[-1][0, 1] > -35


def close_in(spoiler, *settings, **options):
    """A docking whose fault begins 15 m from the port, and that time."""
    flight = Flight(docking(*settings), **options).fly(900, near_port)
    flight.spoil = spoiler(flight.time_s)
    return flight, flight.time_s


@pytest.mark.parametrize("tracker", [False, True])
def test_a_dropout_in_the_corridor_is_flown_blind_to_a_safe_abort(tracker):
    flight, start_s = close_in(lambda now: silence(now, tracker=tracker))
    flight.fly(6000, aborted)
    assert aborted(flight) and not flight.contacts and flight.corridor_margins_m().min() > 0
    assert all(decision.certified for decision in flight.decisions)
    assert flight.said("blind") <= start_s + 3 and flight.last.mission.waiting_for == "resume"


def test_a_certificate_ends_at_the_first_burn_that_is_withheld():
    flight, start_s = close_in(silence, "guidance.blind_fallback=false")
    withheld = flight.fly(start_s + 100).between(start_s + 3)
    assert {decision.mode for decision in withheld} == {"inhibited"}
    assert not flight.fuel_mps(start_s + 3)
    burn_s = flight.said("was inhibited")
    assert all(d.certified == (d.time_s < burn_s) for d in withheld)
    assert all(d.certified_until_s == burn_s for d in withheld if d.certified)


def test_a_short_dropout_costs_nothing_but_its_fixes():
    flight = Flight(docking("timing.duration_s=1500"), silence(100, 160)).fly(1500, docked)
    assert docked(flight) and all(decision.certified for decision in flight.decisions)


@pytest.mark.parametrize(
    ("spoiler", "reports"),
    [
        (freeze, True),
        (lambda now: freeze(now, noisy=True), True),
        (lambda now: freeze(now, noisy=True), False),
        (turn_twist, True),
    ],
    ids=["frozen", "frozen under noise", "frozen with no driver", "wrong axes"],
)
def test_fixes_that_go_on_failing_latch_and_are_not_burned_on(spoiler, reports):
    flight, start_s = close_in(spoiler, reports=reports)
    flight.fly(start_s + 500)
    assert flight.last.mode == "aborting" and flight.said("latched until `resume`")
    assert not flight.contacts and flight.corridor_margins_m().min() > 0
    assert flight.states[-1][0, 1] < -60 and np.linalg.norm(flight.states[-1][0, 3:]) < 0.3
    assert {(d.certified, d.severity) for d in flight.between(start_s + 5)} == {(False, "error")}

    flight.spoil = None
    assert flight.fly(flight.time_s + 30).last.severity == "error"
    assert flight.guidance.resume()[0] and flight.fly(flight.time_s + 2).last.certified


@pytest.mark.parametrize("reports", [True, False])
def test_fixes_that_freeze_at_rest_are_caught_by_the_burns_that_they_hide(reports):
    flight = Flight(scenario(errors=ERRORS), freeze(0, noisy=True), reports=reports)
    flight.fly(2400, aborted)
    burns = [decision for decision in flight.decisions if decision.burns]
    assert flight.said("latched") and sum(decision.certified for decision in burns) == 1
    assert flight.fuel_mps() < 4 * np.linalg.norm(burns[0].delta_v_mps)


def test_fixes_that_thaw_are_trusted_again():
    flight = Flight(docking("timing.duration_s=1800"), freeze(200, 230, noisy=True))
    flight.fly(1800, docked)
    assert docked(flight) and 230 < flight.said("trusted again") < 300
    assert not any(decision.certified for decision in flight.between(210, 230))


@pytest.mark.parametrize("delta_v", [(0, -0.03, 0), (0.004, 0, 0.003), (0, 0.2, 0)])
def test_after_the_targets_manoeuvre_the_fixes_are_trusted_again(delta_v):
    def manoeuvre(flight, fix, tracks):
        if flight.time_s == 100:
            flight.kick(0, delta_v)

    flight = Flight(docking("timing.duration_s=1800", "obstacles=[]"), manoeuvre).fly(1800, docked)
    assert docked(flight) and flight.corridor_margins_m().min() > 0
    assert not flight.between(101)[0].certified and flight.said("trusted again") < 170
    assert not flight.said("unmodelled acceleration")


def test_a_lone_outlier_costs_one_fix_and_not_the_approach():
    def outliers(flight, fix, tracks):
        if flight.time_s % 40 == 0 < flight.time_s:
            return Fix(fix.time_s, fix.state + np.array([3, 0, 1, 0, 0.05, 0])), tracks

    clean, spoilt = (Flight(docking(), spoil).fly(900, docked) for spoil in (None, outliers))
    assert docked(spoilt) and spoilt.fuel_mps() < 1.15 * clean.fuel_mps()
    assert all(d.certified or d.time_s % 40 == 0 for d in spoilt.decisions)
    assert spoilt.said("setting this one aside") == 40


def test_gaussian_fixes_with_a_three_sigma_bound_are_never_doubted():
    def gaussian(flight, fix, tracks):
        state = flight.hill()[0] + flight.random.normal(size=6) * np.repeat([0.01, 2e-4], 3)
        return Fix(fix.time_s, state, position_error_m=0.03, velocity_error_mps=6e-4), tracks

    flight = Flight(docking(), gaussian).fly(900, docked)
    assert docked(flight) and all(decision.certified for decision in flight.decisions)


def test_noise_beyond_the_stated_bounds_widens_them_and_the_approach_goes_on():
    def noisier(flight, fix, tracks):
        return Fix(fix.time_s, fix.state + 2 * flight.noise(fix.state)), tracks

    flight = Flight(scenario(errors=ERRORS), noisier).fly(2400)
    assert flight.said("contradict the stated error bounds") and not flight.said("latched")
    assert np.linalg.norm(flight.states[-1][0, :3]) < 10


def test_a_push_that_no_bound_allows_adds_up_and_is_then_allowed_for():
    flight = Flight(load_scenario("passive_approach"), push_mps2=(0, 1e-6, 0)).fly(900)
    assert flight.said("contradict") < 300 and flight.said("unmodelled acceleration") < 600
    (alert,) = (a for d in flight.decisions for a in d.alerts if "unmodelled" in a)
    assert float(alert.split("about ")[1].split()[0]) == pytest.approx(1e-6, rel=0.3)
    assert not flight.said("latched")


def test_thrusters_that_keep_failing_are_not_counted_on():
    flight = Flight(scenario(), reports=False)

    def dead(flight, fix, tracks):
        if flight.decisions and flight.last.burns:
            flight.place(1, [0, -2000, 0, 0, 0, 0])
            flight.guidance.report_fired(flight.last.time_s, [0, 0, 0])
            return Fix(fix.time_s, flight.hill()[0]), tracks

    flight.spoil = dead
    burns = [decision for decision in flight.fly(200).decisions if decision.burns]
    assert [decision.certified for decision in burns[:4]] == [True, True, False, False]
    assert "no burn is counted on" in burns[2].reason


def test_the_drift_before_a_burn_that_is_due_now_counts():
    flown = scenario(
        chaser={"position_m": [-100, -1000, 0], "velocity_mps": [0, 0.169, 0]},
        obstacles=[sphere([0, 0, 0], 200, passive_safety_s=6000)],
        goal={"position_m": [0, -600, 0], "position_tolerance_m": 2, "speed_tolerance_mps": 0.01},
    )
    first, *rest = Flight(flown).fly(60).decisions
    assert first.burns and not first.certified and "drift rock" in first.reason
    assert first.margins["drift rock"] < -50 and all(decision.certified for decision in rest)


@pytest.mark.parametrize(("speed_mps", "over_mps"), [(1.0, 0.29), (0.75, 0.04), (0.65, 0)])
def test_the_speed_before_a_burn_that_is_due_now_counts(speed_mps, over_mps):
    start = "chaser.position_m=[0,-300,0]", f"chaser.velocity_mps=[0,{speed_mps},0]"
    flown = docking(*start, "guidance.law=filter")
    first, *rest = Flight(flown, nominal=lambda time_s, fix: -0.4 * fix.state[3:]).fly(60).decisions
    assert first.burns and all(decision.certified for decision in rest)
    assert first.certified == (not over_mps)
    if over_mps:
        assert "speed_limit" in first.reason
        assert first.margins["speed_limit"] == pytest.approx(-over_mps, abs=0.01)


def with_target(spoil_target):
    def spoil(flight, fix, tracks):
        return replace(fix, target=spoil_target(flight, flight.bodies[0].copy())), tracks

    return spoil


def test_noise_on_the_targets_state_is_filtered():
    def noisy(flight, target):
        return target + np.append(np.zeros(3), flight.random.normal(size=3) * 0.1)

    flight = Flight(scenario(), with_target(noisy)).fly(1650)
    assert sum(decision.replanned for decision in flight.decisions) <= 12
    assert sum(not decision.certified for decision in flight.decisions) <= 12


@pytest.mark.parametrize("anomaly_deg", [0, 40])
@pytest.mark.parametrize("start_s", [0, 50])
def test_an_earth_fixed_velocity_of_the_target_is_named(start_s, anomaly_deg):
    def earth_fixed(flight, target):
        target[3:] -= np.cross([0, 0, 7.292115e-5], target[:3]) * (flight.time_s >= start_s)
        return target

    orbit = {"semi_major_axis_m": 6.9e6, "inclination_deg": 52}
    flight = Flight(scenario(orbit={**orbit, "true_anomaly_deg": anomaly_deg}))
    flight.guidance, flight.spoil = Flight(scenario(orbit=orbit)).guidance, with_target(earth_fixed)
    assert flight.fly(150).said("Earth-fixed") <= start_s + 25
    assert "Earth-fixed" in flight.last.reason and flight.last.severity != "ok"


def test_the_papers_law_has_no_fallback_and_still_sits_out_a_dropout():
    flight = Flight(load_scenario("paper", ["guidance.law=paper"]), silence(30, 90)).fly(150)
    assert {decision.state for decision in flight.decisions} == {"approach", "blind"}
    assert flight.last.state == "approach" and all(d.certified for d in flight.decisions)


def test_a_frozen_state_of_the_target_is_named_and_not_followed():
    frozen = scenario().orbit.target_state()
    flight = Flight(scenario(), with_target(lambda flight, target: frozen)).fly(300)
    assert flight.said("target's state has frozen") <= 25
    assert all(d.certified for d in flight.decisions) and flight.last.state == "approach"
