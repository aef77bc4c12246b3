"""The filter law, guarding controllers that are harmless and ones that are not."""

from dataclasses import replace

import numpy as np
import pytest
from situations import pinned, scenario, situation

from itcbf_guidance import Fix, Guidance, load_scenario, simulate
from itcbf_guidance.laws.filter import MOST_PROPOSALS, FilterLaw

ROCK = np.array([0.0, -1400, 0])


def guarded(**sections):
    return scenario(obstacles=[pinned(ROCK.tolist(), 400)], guidance={"law": "filter"}, **sections)


def first_decision(flown, nominal):
    now = situation(flown)
    return Guidance(flown).step(0, Fix(0, now.state), now.tracks, nominal)


def ramming(centre, speed_mps):
    def nominal(time_s, fix):
        offset = centre - fix.state[:3]
        return speed_mps * offset / np.linalg.norm(offset) - fix.state[3:]

    return nominal


@pytest.mark.parametrize("nominal", [[0.1234, -0.5, 0.07], [0, 1.5, 0], [0, 0, 0]])
def test_a_nominal_burn_with_a_safe_continuation_passes_unchanged(nominal):
    decision = first_decision(guarded(), nominal)
    assert decision.delta_v_mps.tolist() == nominal and decision.certified


def test_an_unsafe_nominal_burn_becomes_the_nearest_safe_one():
    nominal = np.array([0, 5.0, 0])
    decision = first_decision(guarded(), nominal)
    assert decision.certified and "nearest" in decision.reason
    # 200 m in a dwell of 60 s is 3.33 m/s.
    assert np.linalg.norm(decision.delta_v_mps - nominal) == pytest.approx(5 - 3.33, abs=0.1)


def test_a_nominal_burn_outside_the_thrusters_range_or_not_finite():
    flown = guarded(thruster={"min_impulse_mps": 0.1, "max_impulse_mps": 1})
    assert first_decision(flown, [3, 0, 0]).delta_v_mps == pytest.approx([1, 0, 0])
    assert first_decision(flown, [0.08, 0, 0]).delta_v_mps == pytest.approx([0.1, 0, 0])
    assert not first_decision(flown, [0.01, 0, 0]).burns
    assert "not three finite numbers" in first_decision(flown, [np.nan, 0, 0]).alerts[0]


def test_it_burns_unasked_when_a_coast_is_unsafe():
    run = simulate(guarded(chaser={"position_m": [0, -2000, 0], "velocity_mps": [0, 1, 0]}))
    assert run.outcome == "timeout" and run.impulses and run.uncertified_decisions == 0
    assert any("unasked" in decision.reason for decision in run.decisions)


@pytest.mark.parametrize("thruster", [{}, {"max_impulse_mps": 0.15}])
def test_a_controller_that_aims_at_an_obstacle_never_gets_there(audited, thruster):
    run = audited(guarded(thruster=thruster), nominal=ramming(ROCK, 3.0))
    assert run.outcome == "timeout" and run.uncertified_decisions == 0
    assert 0 < run.margins["obstacle rock"] < 50


def test_nor_does_it_under_adversarial_errors(audited):
    settings = ["truth.error_draw=adversarial", "guidance.law=filter", "timing.duration_s=560"]
    run = audited(
        load_scenario("station_docking", settings), nominal=ramming(np.array([0, -650, 0]), 1.0)
    )
    assert run.outcome == "timeout" and run.uncertified_decisions == 0
    assert 0 < run.margins["obstacle visitor"] < 50


@pytest.mark.parametrize(("closing_mps", "outcome"), [(0.075, "arrived"), (0.13, "timeout")])
def test_a_controller_may_dock_but_only_within_the_contact_conditions(closing_mps, outcome):
    def down_the_axis(time_s, fix):
        x, _, z = fix.state[:3]
        change = np.array([-x / 20 - 0.0017, closing_mps, -z / 20]) - fix.state[3:]
        return change if time_s % 20 == 0 else None

    settings = [
        "chaser.position_m=[0,-29,0]",
        "chaser.velocity_mps=[0,0,0]",
        "timing.duration_s=130",
    ]
    run = simulate(load_scenario("station_docking", settings), law="filter", nominal=down_the_axis)
    assert (run.outcome, run.violations, run.uncertified_decisions) == (outcome, (), 0)


def test_unasked_burns_do_not_call_for_ever_larger_ones():
    # Each least burn that keeps behind the target lowers the orbit, which presses it forward more.
    flown = scenario(
        chaser={"position_m": [-100, -100, 0], "velocity_mps": [0, 0.16, 0]},
        constraints={"behind_target": True},
        thruster={"max_impulse_mps": 0.5},
        timing={"sample_period_s": 30, "dwell_time_s": 60, "duration_s": 3600},
    )
    run = simulate(flown, law="filter")
    assert run.uncertified_decisions == 0 and run.trajectory.hill[:, 0].min() > -1200


def test_a_step_makes_only_a_few_proposals_even_if_none_can_pass():
    doomed = guarded(
        chaser={"position_m": [0, -1810, 0], "velocity_mps": [0, 5, 0]},
        thruster={"max_impulse_mps": 0.1},
    )
    now = replace(situation(doomed), nominal_mps=np.array([0, 0.1, 0]))
    proposals = list(FilterLaw().propose(now))
    assert 0 < len(proposals) <= MOST_PROPOSALS
    assert all(proposal.schedule.impulses_mps[0, 1] < 0 for proposal in proposals)
