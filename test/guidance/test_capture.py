"""A port that latches, and one that does not."""

import numpy as np
import pytest
from other_plant import Flight, docking

from itcbf_guidance import Fix, Guidance

CLOSE = ["chaser.position_m=[0,-30,0]", "timing.duration_s=400", "obstacles=[]"]


def touched(flight):
    return bool(flight.contacts)


def lose_fixes(count):
    def spoil(flight, fix, tracks):
        if flight.contacts and flight.time_s < flight.contacts[0][0] + count:
            return None, tracks

    return spoil


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("period_s", "spoil"), [(1, None), (4, None), (1, lose_fixes(1)), (1, lose_fixes(60))]
)
def test_nothing_fires_once_the_port_has_latched(period_s, spoil, seed):
    flight = Flight(docking(*CLOSE, f"timing.sample_period_s={period_s}"), spoil, seed)
    contact_s = flight.fly(400, touched).time_s
    flight.fly(contact_s + 200)
    assert flight.latched and not flight.fuel_mps(contact_s)
    assert (flight.last.state, flight.last.severity) == ("captured", "ok")
    assert flight.last.mission.arrived and flight.guidance.abort() == (
        False,
        "contact has been made",
    )


def test_neither_an_outlier_nor_a_frozen_fix_fires_at_a_latched_port():
    flight = Flight(docking(*CLOSE)).fly(400, lambda flight: flight.last.state == "committed")
    frozen = flight.hill()[0]

    def spoil(flight, fix, tracks):
        outlier = np.array([0, -3, 0, 0, -0.1, 0]) * (flight.time_s % 7 == 0)
        return Fix(fix.time_s, frozen + outlier if flight.latched else fix.state), tracks

    flight.spoil = spoil
    contact_s = flight.fly(400, touched).time_s
    assert not flight.fly(contact_s + 100).fuel_mps(contact_s) and not flight.last.certified


@pytest.mark.parametrize("rebound_mps", [0.005, 0.03, 0.08])
def test_a_rebound_is_seen_and_backed_out_of(rebound_mps):
    flight = Flight(docking(*CLOSE), rebound_mps=rebound_mps)
    contact_s = flight.fly(400, touched).time_s
    flight.fly(contact_s + 60)
    assert flight.said("the capture has failed") < contact_s + 0.2 / rebound_mps + 3
    assert flight.last.mode == "aborting" and flight.guidance.abort()[0]
    flight.fly(7000, lambda flight: flight.last.mode == "aborted")
    assert flight.last.mode == "aborted" and flight.last.certified
    assert len(flight.contacts) == 1 and flight.corridor_margins_m().min() > 0


def test_the_capture_signal_silences_the_thrusters_until_it_drops():
    flown = docking(*CLOSE)
    guidance, near = Guidance(flown), [0, -20.5, 0, 0, 0, 0]
    guidance.report_capture(False)
    guidance.report_capture()
    decisions = [guidance.step(time_s, Fix(time_s, near)) for time_s in range(50)]
    assert {(decision.state, decision.burns) for decision in decisions} == {("captured", False)}
    assert "from the port" in decisions[-1].reason and not decisions[-1].certified
    guidance.report_capture(False)
    decision = guidance.step(50, Fix(50, near))
    assert decision.mode == "aborting" and "signal has dropped" in decision.alerts[0]


def test_guidance_that_starts_again_at_a_latched_port_fires_nothing():
    guidance = Guidance(docking(*CLOSE))
    for time_s in range(50):
        decision = guidance.step(time_s, Fix(time_s, [0.01, -20.01, 0, 0, 0, 0]))
        assert decision.state == "captured" and not decision.burns
