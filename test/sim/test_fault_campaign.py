"""The fault campaign's checks, against runs that are made to fail them; and a few of its runs."""

import argparse

import pytest
from flights import TIMING, decision, docking, fly, obstacle, scenario

from benchmarks import fault_campaign, fault_checks
from itcbf_guidance import simulate

#: Coasting, the chaser enters the zone in the sample period from 100 s.
WALL = obstacle("wall", 10, (0, -500, 20.1), motion="hill_fixed")
COASTING = {"position_m": [0, -500, 0], "velocity_mps": [0, 0, 0.1]}


def collision(certified_before_s, **faults):
    """Each decision is certified for 20 s, up to a time."""
    world = scenario(
        chaser=COASTING, obstacles=[WALL], timing=TIMING | {"duration_s": 120}, faults=faults
    )

    def decide(plant):
        plant.sense()
        plant.note(decision(plant.time_s, certified=plant.time_s < certified_before_s))

    return fly(world, each=decide)


@pytest.mark.parametrize(("certified_before_s", "false"), [(82, False), (84, True)])
def test_a_certificate_binds_for_its_whole_span_even_if_later_ones_are_refused(
    certified_before_s, false
):
    run = collision(certified_before_s)
    assert any(fault_checks.false_certificates(run)) == false
    assert not fault_checks.unnoticed(run)


@pytest.mark.parametrize(("at_s", "excused"), [(10, False), (90, True), (104, False)])
def test_only_an_assumption_broken_near_the_span_excuses_it(at_s, excused):
    run = collision(102, fix_outliers=[{"at_s": at_s, "position_m": [9, 0, 0]}])
    first = [text for text in fault_checks.false_certificates(run) if "at 100 s, inside" in text]
    assert bool(first) != excused
    assert fault_checks.unnoticed(run)


@pytest.mark.parametrize(
    ("certified_before_s", "onset_s", "in_time"),
    [(80, 0, True), (82, 0, False), (92, 90, True), (94, 90, False)],
)
def test_a_warning_is_in_time_a_dwell_ahead_or_straight_after_the_fault(
    certified_before_s, onset_s, in_time
):
    assert fault_checks.warned_in_time(collision(certified_before_s), [onset_s]) == in_time


def test_a_command_after_capture_and_a_capture_far_from_the_port_are_caught():
    def misbehave(plant):
        plant.note(decision(plant.time_s, (0, 0.01 * (plant.time_s == 40), 0), state="captured"))

    run = fly(docking([0, -1.5, 0], [0, 0.07, 0], truth={"port": {}}), each=misbehave)
    assert fault_campaign.judge(run, {}).keys() == {"capture", "false capture"}


@pytest.mark.parametrize("index", [12, 13, 18])
def test_a_run_of_the_campaign_passes_every_check(index):
    result = fault_campaign.fly(argparse.Namespace(seed=0, out=None, audit=True), index)
    assert result.failures == {}


@pytest.mark.parametrize(
    ("index", "outcome", "said"),
    [
        (102, "aborted", "latched"),
        (467, "aborted", "leaving by dead reckoning"),
        (291, "aborted", "latched"),
        (381, "arrived", "unmodelled acceleration"),
    ],
    ids=[
        "wrong axes out of plane",
        "blind under a speed limit",
        "wrong axes that look like a push",
        "a push seen in position",
    ],
)
def test_a_lasting_fault_is_seen_through_to_a_safe_end(index, outcome, said):
    run = simulate(fault_campaign.case(0, index).scenario, index // 10)
    assert (run.outcome, run.violations) == (outcome, ())
    assert any(said in alert.text for alert in run.alerts) and run.end_time_s < 2000
