"""The paper's law in the closed loop."""

from pathlib import Path

import numpy as np
import pytest

from itcbf_guidance.laws.paper.law import PaperLaw
from itcbf_guidance.orbit.arrays import norm
from itcbf_guidance.orbit.hill import from_hill
from itcbf_guidance.scenario import load_scenario
from itcbf_guidance.sim.loop import simulate

CLEAR = "obstacles=[]", "chaser.position_m=[20,-300,10]", "chaser.velocity_mps=[0,0,0]"


def paper(*overrides):
    return load_scenario("paper", ["guidance.law=paper", *overrides])


class Recorded(PaperLaw):
    """Keeps every proposal that the law has for the first opportunity."""

    def propose(self, situation):
        if situation.time_s == 0:
            self.first = list(super().propose(situation))
        return super().propose(situation)


def first_proposals(*overrides):
    scenario = paper("timing.duration_s=3", *overrides)
    law = Recorded(scenario)
    simulate(scenario, law=law)
    return law.first


def values(run):
    error = from_hill(run.trajectory.target, run.trajectory.hill)
    return PaperLaw(run.scenario).lyapunov.value(error)


@pytest.mark.parametrize("bounds", ["derived", "published"])
def test_it_docks_at_a_dwell_of_300_s(bounds):
    run = simulate(paper("timing.dwell_time_s=300", f"guidance.bounds={bounds}"))
    assert (run.outcome, run.uncertified_decisions) == ("arrived", 0)
    # The authors spend 36.36 m/s.
    assert run.total_delta_v_mps == pytest.approx(36.36, rel=0.01 if bounds == "published" else 0.2)


@pytest.mark.parametrize(
    "overrides",
    [
        ["orbit.semi_major_axis_m=2.4e7", "orbit.eccentricity=0.7", "orbit.true_anomaly_deg=-60"],
        ["orbit.mu_m3ps2=4.9e12", "orbit.semi_major_axis_m=1.9e6", "orbit.inclination_deg=180"],
        ["orbit.gravity=j2", "orbit.inclination_deg=51.6"],
        ["goal.position_m=[0,-100,0]"],
        ["thruster.min_impulse_mps=0.002", "thruster.max_impulse_mps=10"],
    ],
    ids=["elliptic", "lunar", "j2", "hold point", "limited thruster"],
)
def test_it_docks_in_three_dimensions_elsewhere(overrides):
    timing = "timing.dwell_time_s=300", "timing.sample_period_s=15", "timing.duration_s=9000"
    run = simulate(paper(*timing, "chaser.position_m=[-50,-10000,200]", *overrides))
    assert (run.outcome, run.uncertified_decisions) == ("arrived", 0)


def test_a_weak_thruster_starts_to_brake_in_time():
    timing = "timing.sample_period_s=15", "timing.duration_s=2400"
    run = simulate(paper(*timing, "thruster.max_impulse_mps=6"))
    assert not run.violations
    assert norm(run.trajectory.hill[-1, :3]) < 2000


def test_stable_flows_keep_v_falling_at_every_sample():
    run = simulate(paper(*CLEAR, "constraints.behind_target=false", "timing.duration_s=900"))
    assert (np.diff(values(run)) < 0).all()


def test_one_step_prediction_shrinks_v_from_opportunity_to_opportunity():
    run = simulate(paper(*CLEAR, "guidance.stability=one_step", "timing.duration_s=900"))
    burns = np.searchsorted(run.trajectory.time_s, [burn.time_s for burn in run.impulses])
    before = values(run)[burns[1:] - 1]
    assert len(before) > 2
    assert (np.diff(before) < 0).all()
    assert values(run)[-1] == pytest.approx(values(run)[0] * np.exp(-0.002 * 900), rel=0.1)


@pytest.mark.parametrize("stability", ["stable_flows", "one_step"])
def test_the_maximum_dwell_time_forces_a_burn(stability):
    common = *CLEAR, "chaser.velocity_mps=[-0.1,1.2,-0.04]", f"guidance.stability={stability}"
    common += ("timing.duration_s=150", "constraints.behind_target=false")
    assert not simulate(paper(*common)).impulses
    forced = simulate(paper(*common, "guidance.max_dwell_time_s=60"))
    assert [burn.time_s for burn in forced.impulses] == [15, 75, 135]


def test_a_coast_is_for_one_sample_and_has_burns_behind_it():
    coast, *others = first_proposals(*CLEAR, "chaser.velocity_mps=[0,1,0]")
    assert (len(coast.schedule), coast.review_s, coast.problem) == (0, 3, None)
    assert all("refused a coast" in proposal.reason for proposal in others) and others


def test_a_burn_is_for_one_dwell_and_later_proposals_leave_more_room():
    proposals = first_proposals("chaser.position_m=[0,-8600,0]", "chaser.velocity_mps=[1,8,0]")[:4]
    assert {(len(p.schedule), p.review_s, p.problem) for p in proposals} == {(1, 45, None)}
    assert (np.diff([proposal.schedule.delta_v_mps for proposal in proposals]) > 0).all()


def test_with_no_safe_burn_it_says_so_and_brakes_with_all_it_has():
    doomed = "chaser.position_m=[0,-8550,0]", "chaser.velocity_mps=[0,10,0]"
    (only,) = first_proposals(*doomed, "thruster.max_impulse_mps=1")
    assert "no burn keeps every barrier" in only.problem
    assert only.schedule.delta_v_mps == pytest.approx(1)
    assert only.schedule.impulses_mps[0, 1] < -0.5


def test_it_stays_safe_and_converges_under_errors():
    timing = "timing.dwell_time_s=300", "timing.sample_period_s=15"
    run = simulate(load_scenario("elliptic_errors", ["guidance.law=paper", *timing]))
    assert not run.violations
    assert norm(run.trajectory.hill[-1, :3]) < 100


def test_the_example_in_the_docs_prints_what_it_says(capsys):
    page = (Path(__file__).resolve().parents[2] / "docs" / "paper.md").read_text(encoding="utf-8")
    example = page.split("```python")[1].split("```")[0]
    exec(example)
    printed = capsys.readouterr().out.splitlines()
    assert len(printed) == 3
    assert all(f"# {line}" in example for line in printed)
