"""Tracks that are lost, renumbered, sharpened or withdrawn."""

from dataclasses import replace

import numpy as np
import pytest
from other_plant import Flight
from situations import pinned, scenario, sphere

from itcbf_guidance import Fix, Guidance, Tracks

TRACKED = {"track_position_m": 1, "track_velocity_mps": 0.002}
#: The cheapest free path from 2 km behind passes through it.
IN_THE_WAY = scenario(
    obstacles=[sphere([-390, -1500, 0], 150, velocity_mps=[0, 0.64, 0])], errors=TRACKED
)
STATION = sphere([0, 0, 0], 200, passive_safety_s=3000)
START = Fix(0, [0, -2000, 0, 0, 0, 0])
GOAL = {"position_m": [0, -500, 0], "position_tolerance_m": 1, "speed_tolerance_mps": 0.01}


def empty(start_s, end_s=np.inf):
    def spoil(flight, fix, tracks):
        if start_s <= flight.time_s < end_s:
            return fix, Tracks(tracks.time_s)

    return spoil


@pytest.mark.parametrize("end_s", [55, np.inf], ids=["one frame", "for good"])
def test_a_lost_track_is_announced_and_carried_on(end_s):
    flight = Flight(IN_THE_WAY, empty(50, end_s)).fly(2000)
    assert flight.said("the track of rock was lost") == 50
    assert all(d.certified and "obstacle rock" in d.margins for d in flight.decisions)
    assert 0 < flight.clearances_m().min() < 100
    assert (flight.between(300)[0].severity == "warn") == (end_s == np.inf)


def test_a_lost_track_is_forgotten_after_the_stated_time():
    flown = replace(IN_THE_WAY, guidance=replace(IN_THE_WAY.guidance, lost_track_s=100))
    flight = Flight(flown, empty(50)).fly(700)
    assert flight.said("is forgotten") == 145 and "obstacle rock" not in flight.last.margins


def test_a_track_that_is_withdrawn_goes_at_once_and_with_no_alert():
    def withdraw(flight, fix, tracks):
        if flight.time_s >= 50:
            return fix, Tracks(fix.time_s) if flight.time_s > 50 else replace(tracks, withdrawn=[1])

    flight = Flight(IN_THE_WAY, withdraw).fly(700)
    assert not flight.said("lost") and "obstacle rock" not in flight.last.margins


def test_a_tracker_with_no_ids_that_drops_a_row_loses_that_track_and_no_other():
    zones = [pinned([0, -900, 0], 100), {**pinned([900, 0, 0], 100), "name": "other"}]

    def drop_first(flight, fix, tracks):
        if flight.time_s >= 20:
            return fix, Tracks(fix.time_s, tracks.states[1:], [100], hill_fixed=[True])

    flight = Flight(scenario(obstacles=zones), drop_first).fly(30)
    assert [alert for d in flight.decisions for alert in d.alerts] == [
        "the track of rock was lost after 15 s, and is carried on"
    ]


def test_a_tracker_that_renumbers_leaves_no_ghost():
    def renumber(flight, fix, tracks):
        return fix, replace(tracks, ids=[7 + flight.time_s // 20])

    flight = Flight(IN_THE_WAY, renumber).fly(100)
    assert not any(decision.alerts for decision in flight.decisions)


@pytest.mark.parametrize("station", [STATION, {**STATION, "id": 25544, "position_m": [0, 900, 0]}])
def test_the_station_keeps_its_passive_safety_under_the_trackers_own_number(station):
    tracks = Tracks(0, [[0, 5000, 0, 0, 0, 0], [0.5, 0, 0, 0, 0, 0]], [200, 200], ids=[0, 25544])
    decision = Guidance(scenario(obstacles=[station], goal=GOAL)).step(0, START, tracks)
    assert decision.certified and 0 < decision.margins["drift rock"] < 1800


@pytest.mark.parametrize(
    "tracks",
    [
        Tracks(0),
        Tracks(0, [[0, 5000, 0, 0, 0, 0]], [10]),
        Tracks(0, [[3000, 0, 0, 0, 0, 0]], [200], [9]),
    ],
)
def test_an_obstacle_that_needs_passive_safety_and_matches_no_track_is_an_error(tracks):
    decision = Guidance(scenario(obstacles=[STATION], goal=GOAL)).step(0, START, tracks)
    assert (decision.certified, decision.severity, decision.burns) == (False, "error", False)
    assert "no track matches the obstacle 'rock'" in decision.reason


def test_two_zones_about_one_centre_are_told_apart_by_their_size():
    zones = [{**STATION, "name": "inner"}, sphere([0, 0, 0], 400)]
    tracks = Tracks(0, np.zeros((2, 6)), [400, 200], ids=[11, 12])
    margins = Guidance(scenario(obstacles=zones, goal=GOAL)).step(0, START, tracks).margins
    assert "drift inner" in margins and "drift rock" not in margins


def test_a_tighter_track_is_taken_up_at_once():
    def sharpening(flight, fix, tracks):
        bounds = ([10], [0.5]) if flight.time_s == 0 and coarse else ([1], [0.002])
        return fix, replace(tracks, position_error_m=bounds[0], velocity_error_mps=bounds[1])

    fuel = []
    for coarse in (False, True):  # noqa: B007  (read by `sharpening`)
        flight = Flight(IN_THE_WAY, sharpening).fly(2400)
        fuel.append(flight.fuel_mps())
    assert fuel[1] < 1.1 * fuel[0]


def test_an_obstacle_that_keeps_manoeuvring_is_not_certified_against():
    def manoeuvre(flight, fix, tracks):
        if 50 <= flight.time_s < 100:
            flight.kick(2, [0, 0, 0.05])

    flight = Flight(IN_THE_WAY, manoeuvre).fly(300)
    assert not any(decision.certified for decision in flight.between(60, 100))
    assert "keeps leaving its forecast" in flight.between(60)[0].reason and flight.last.certified


def test_a_push_on_the_target_that_the_errors_allow_leaves_the_forecast_a_bound():
    errors = {"acceleration_mps2": 5e-5, "track_position_m": 3, "track_velocity_mps": 0.012}
    flown = scenario(
        chaser={"position_m": [0, -360, 0]},
        obstacles=[sphere([0, -300, 0], 10)],
        errors=errors,
        guidance={"law": "filter"},
    )

    def biased(flight, fix, tracks):
        away = (tracks.states[0] - fix.state)[:3]
        away *= 0.999 / np.linalg.norm(away)
        return fix, replace(tracks, states=tracks.states + np.append(3 * away, 0.012 * away))

    def ram(time_s, fix):
        return 0.004 * (flight.hill()[1, :3] - fix.state[:3]) - (fix.state - flight.hill()[1])[3:]

    flight = Flight(flown, biased, target_push_mps2=(5e-5, 0, 0), nominal=ram)
    flight.fly(1500)
    assert 0 < flight.clearances_m().min() < 15 and not flight.said("left its forecast")
    assert all(decision.certified for decision in flight.decisions)
