"""The burn solver against known answers and against a dense search on the exact flow."""

from dataclasses import replace

import numpy as np
import pytest

from itcbf_guidance.laws.paper.burn import cost
from itcbf_guidance.laws.paper.conditions import Conditions
from itcbf_guidance.laws.paper.encounter import Encounter
from itcbf_guidance.laws.paper.law import PaperLaw
from itcbf_guidance.laws.paper.qcqp import minimise
from itcbf_guidance.orbit.arrays import norm
from itcbf_guidance.scenario import load_scenario


def disc(x, y, radius):
    """|p − (x, y)|² − radius² as a form."""
    return np.array([[x * x + y * y - radius**2, -x, -y], [-x, 1, 0], [-y, 0, 1]], float)


def solved(forms, soft=1, give=1e-6):
    return minimise(np.array(forms), soft, give, np.zeros(2), stride=10.0, tolerance=1e-9)


def test_the_nearest_point_of_a_disc():
    found = solved([disc(3, 4, 2)])
    assert found.step == pytest.approx([1.8, 2.4])
    assert found.is_convex


def test_the_nearest_corner_of_two_discs():
    assert solved([disc(5, 3, 5), disc(5, -3, 5)]).step == pytest.approx([1, 0], abs=1e-6)


def test_soft_forms_that_contradict_each_other_share_the_slack():
    found = solved([disc(5, 2, 1), disc(5, -2, 1)], soft=2, give=1e-3)
    assert found.step == pytest.approx([5, 0], abs=1e-3)
    assert found.cost == pytest.approx((3 / 1e-3) ** 2 / 2, rel=1e-5)


def test_hard_forms_that_contradict_each_other_give_no_answer():
    assert solved([disc(0, 0, 9), disc(5, 2, 1), disc(5, -2, 1)]) is None


def test_the_way_out_of_a_disc_is_found():
    assert solved([disc(0, 0, 9), -disc(0.5, 0, 2)]).step == pytest.approx([-1.5, 0], abs=1e-6)


def start(*overrides, chaser=None):
    scenario = load_scenario("paper", overrides)
    encounter = Encounter.at_start(scenario)
    return PaperLaw(scenario), replace(
        encounter, chaser=np.array(chaser or encounter.chaser, float)
    )


def searched(law, encounter):
    """The least cost of any safe impulse on a cloud that shrinks about its best points."""
    conditions, limits = (
        Conditions(law.scenario, law.lyapunov, encounter, True),
        law.scenario.thruster,
    )
    rng, best = np.random.default_rng(0), np.zeros((5, 3))
    for spread in 30 * 0.4 ** np.arange(12):
        trials = np.repeat(best, 60, axis=0)
        trials += spread * rng.normal(size=trials.shape) * [1, 1, not encounter.is_planar]
        sizes = norm(trials)[:, None]
        trials *= np.clip(sizes, limits.min_impulse_mps, limits.max_impulse_mps) / sizes
        stability, safety = conditions.evaluate(trials)
        costs = np.where(safety.max(axis=0) <= 0, cost(trials, stability), np.inf)
        best = trials[np.argsort(costs)[:5]]
    return costs.min()


@pytest.mark.parametrize("bounds", ["derived", "published"])
@pytest.mark.parametrize(
    ("overrides", "chaser"),
    [
        (["timing.dwell_time_s=45"], None),
        (["timing.dwell_time_s=45"], [55, -8530, 0, 0.5, 11, 0]),
        (["timing.dwell_time_s=300"], None),
        (["timing.dwell_time_s=300"], [0, -9000, 0, 0, 2, 0]),
        (["timing.dwell_time_s=240"], [30, -9500, 80, 0, 2, 0.1]),
        (["timing.dwell_time_s=120", "orbit.eccentricity=0.05"], [900, -200, -50, -2, 1, 0]),
        (["timing.dwell_time_s=120", "guidance.stability=one_step"], [0, -4000, 5, 0, 5, 0]),
        (["timing.dwell_time_s=180"], [301.06, -253.18, 0.0, 0.68, 1.46, 0.0]),
        (["thruster.max_impulse_mps=4"], None),
        (["thruster.min_impulse_mps=1"], [0, -500, 0, 0, 0.1, 0]),
    ],
)
def test_no_dense_search_finds_a_cheaper_safe_burn(bounds, overrides, chaser):
    law, encounter = start(f"guidance.bounds={bounds}", *overrides, chaser=chaser)
    burn, limits = law.burns(encounter)[0], law.scenario.thruster
    assert Conditions(law.scenario, law.lyapunov, encounter, True).hold(burn.impulse_mps)[1]
    assert limits.min_impulse_mps <= norm(burn.impulse_mps) <= limits.max_impulse_mps
    assert burn.cost <= 1.002 * searched(law, encounter) < np.inf


def test_a_planar_problem_has_a_planar_answer_on_any_inclination():
    flat, tilted = (
        start("timing.dwell_time_s=300", f"orbit.inclination_deg={i}") for i in (0, 130)
    )
    impulse = tilted[0].burns(tilted[1])[0].impulse_mps
    assert impulse[2] == 0
    assert impulse == pytest.approx(flat[0].burns(flat[1])[0].impulse_mps, rel=1e-4)


def test_a_burn_far_below_the_thrusters_least_is_left_out():
    law, encounter = start("thruster.min_impulse_mps=0.5", chaser=[0, -0.2, 0, 0, 0, 0])
    assert not law.burns(encounter)[0].impulse_mps.any()


def test_a_chaser_at_rest_on_the_goal_needs_no_burn():
    for bounds in ("derived", "published"):
        law, encounter = start(f"guidance.bounds={bounds}", chaser=[0] * 6)
        assert norm(law.burns(encounter)[0].impulse_mps) < 1e-5


def test_far_obstacles_change_nothing_and_have_no_terms():
    law, few = start()
    far = np.zeros((1000, 6))
    far[:, 1] = np.linspace(-20e3, -90e3, len(far))
    many = replace(
        few,
        obstacles=np.vstack([few.obstacles, far]),
        radius_m=np.append(few.radius_m, np.full(len(far), 50.0)),
        pinned=np.append(few.pinned, np.arange(len(far)) % 2 == 0),
    )
    impulses = [law.burns(encounter)[0].impulse_mps for encounter in (few, many)]
    assert impulses[0] == pytest.approx(impulses[1], rel=1e-4)
    terms = [
        Conditions(law.scenario, law.lyapunov, e, True).evaluate(impulses[0][None])
        for e in (few, many)
    ]
    assert terms[0][1].shape == terms[1][1].shape
