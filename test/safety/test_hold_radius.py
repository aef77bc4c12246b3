"""A hold's radius as the gate proves it, and the look-ahead and least radius that go with it."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from situations import ORBITS, on_sphere, scenario, situation, sphere, true_motion

from itcbf_guidance.safety.certificate import certify
from itcbf_guidance.safety.situation import HoldRegion, least_hold_radius_m, reference_for
from itcbf_guidance.safety.values import Schedule

START = np.array([-300.0, -2000, 100, 0.1, 0.5, -0.05])
ERRORS = {"position_m": 0.2, "velocity_mps": 0.001, "acceleration_mps2": 1e-6}


def holding(flown, radius_m, free=False, errors=(0.2, 0.001)):
    now = situation(flown, *errors)
    return replace(now, hold=HoldRegion(0.0, now.state, radius_m, free))


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("orbit", ["j2", "periapsis", "lunar"])
def test_the_margin_is_never_above_the_truths_and_not_far_below(orbit, free):
    flown = scenario(
        orbit=ORBITS[orbit],
        chaser={"position_m": START[:3].tolist(), "velocity_mps": START[3:].tolist()},
        errors={**ERRORS, "impulse_fraction": 0.02},
    )
    burn, times, random = (
        np.array([0.05, -0.1, 0.02]),
        np.linspace(0, 400, 201),
        np.random.default_rng(1),
    )
    verdict = certify(holding(flown, 500.0, free), Schedule.single(100.0, burn), 400.0)
    centre = true_motion(flown, START, times)[0][:, :3] if free else START[:3]
    least = math.inf
    for _ in range(4):
        state = START + np.append(on_sphere(random, 0.2), on_sphere(random, 0.001))
        fired = burn + on_sphere(random, 0.02 * np.linalg.norm(burn))
        path = true_motion(flown, state, times, [(100.0, fired, 0.0)], on_sphere(random, 1e-6))[0]
        least = min(least, 500 - np.linalg.norm(path[:, :3] - centre, axis=1).max())
    assert least - 5 < verdict.margins["hold_radius"] <= least


def test_a_hop_that_leaves_the_radius_only_between_nodes_is_refused():
    # 400 m below the target, thrown up so as to rise 0.29 m and be back within one piece.
    flown = scenario(chaser={"position_m": [-400, 0, 0], "velocity_mps": [0.029, 0, 0]})
    verdicts = [certify(holding(flown, r, errors=(0, 0)), Schedule(), 40.0) for r in (0.28, 0.3)]
    assert verdicts[0].cause.startswith("hold_radius") and verdicts[1].holds


def test_a_falling_point_outlives_a_new_reference_and_a_pickle():
    flown, times = scenario(orbit=ORBITS["j2"]), np.array([3000.0, 4000.0])
    first, hold = situation(flown).reference, HoldRegion(0.0, START, 10.0, free=True)
    truth = true_motion(flown, START, np.append(0.0, times))[0][1:, :3]
    later = reference_for(flown, 2500.0, first.at(2500.0).target)
    assert hold.centre(first, times)[0][:, :3] == pytest.approx(truth, abs=0.01)
    hold, later = pickle.loads(pickle.dumps((hold, later)))
    assert hold.centre(later, times)[0][:, :3] == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize(
    ("state", "radius_m"), [(START[:3], 1.0), (START * np.nan, 1.0), (START, 0.0), (START, np.nan)]
)
def test_a_malformed_region_is_refused(state, radius_m):
    with pytest.raises(ValueError, match="a hold"):
        HoldRegion(0.0, state, radius_m)


def test_the_look_ahead_is_one_that_the_errors_can_keep():
    flown = scenario(chaser={"position_m": [0, -100, 0]}, errors=ERRORS)
    tight, loose = holding(flown, 1.0), holding(flown, 50.0)
    assert 60 <= tight.lookahead_s < loose.lookahead_s == pytest.approx(loose.full_lookahead_s)
    assert certify(tight, Schedule(), 1.5 * tight.lookahead_s).holds
    assert not certify(tight, Schedule(), tight.full_lookahead_s).holds


def test_a_zone_that_is_moving_in_is_seen_as_far_ahead_as_ever():
    debris = sphere([0, -100, 400], 20, velocity_mps=[0, 0, -1])
    now = holding(
        scenario(chaser={"position_m": [0, -100, 0]}, errors=ERRORS, obstacles=[debris]), 1.0
    )
    assert now.lookahead_s == now.full_lookahead_s


def test_the_least_radius_grows_with_the_errors_and_knows_a_weak_thruster():
    flown = scenario(errors=ERRORS, thruster={"max_impulse_mps": 0.05})
    least_m = least_hold_radius_m(flown, flown.errors, (0, -100, 0))
    # Three fixes' errors, and two dwells of the velocity's.
    assert least_m == pytest.approx(3 * 0.2 + 120 * 0.001, rel=0.05)
    assert (
        least_hold_radius_m(flown, replace(flown.errors, position_fraction=0.01), (0, -100, 0)) > 3
    )
    assert least_hold_radius_m(flown, flown.errors, (-400, 0, 0)) == math.inf
    assert least_hold_radius_m(flown, flown.errors, (-400, 0, 0), free=True) < 1
