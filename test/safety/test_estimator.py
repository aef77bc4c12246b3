"""The estimator's bounds contain the truth, and its guess is better than a single fix."""

import numpy as np
import pytest
from situations import ORBITS, on_sphere, scenario, situation, true_motion

from itcbf_guidance.safety.estimation.estimator import Estimator
from itcbf_guidance.safety.values import Estimate

POSITION_M, VELOCITY_MPS, PUSH_MPS2, BURN_ERROR_MPS = 5.0, 0.5, 1e-5, 0.02
IMPULSE = np.array([0.3, -0.4, 0.1])


def track(orbit, draw):
    """Errors and radii at each of 300 samples, with a burn half way."""
    random = np.random.default_rng(3)
    flown = scenario(
        orbit=ORBITS[orbit],
        chaser={"position_m": [500, -15000, 900], "velocity_mps": [-2, 1, 0.5]},
        errors={"acceleration_mps2": PUSH_MPS2},
    )
    now, times = situation(flown), 4.0 * np.arange(300)
    burn = (times[150] + 1e-7, IMPULSE + on_sphere(random, BURN_ERROR_MPS), 0)
    truth, _ = true_motion(flown, now.state, times, [burn], on_sphere(random, PUSH_MPS2))
    bias = np.append(on_sphere(random, POSITION_M), on_sphere(random, VELOCITY_MPS))
    estimator, rows = None, []
    for sample, state in enumerate(truth):
        error = {
            "bias": bias,
            "flipping": bias * (-1) ** (sample // 40),
            "random": np.concatenate(
                [
                    on_sphere(random, r * random.random() ** (1 / 3))
                    for r in (POSITION_M, VELOCITY_MPS)
                ]
            ),
        }[draw]
        fix = Estimate(times[sample], state + (1 - 1e-9) * error, POSITION_M, VELOCITY_MPS)
        if estimator is None:
            estimator = Estimator(now.reference, PUSH_MPS2, fix)
        else:
            estimator.coast(fix.time_s)
            estimator.absorb(fix)
        estimator.tighten()
        estimate = estimator.snapshot()
        miss = np.linalg.norm((estimate.state - state).reshape(2, 3), axis=1)
        rows.append([*miss, estimate.position_error_m, estimate.velocity_error_mps])
        if sample == 150:
            estimator.burn(IMPULSE, BURN_ERROR_MPS, 0.0)
    return np.array(rows).T


@pytest.mark.parametrize("draw", ["random", "bias", "flipping"])
@pytest.mark.parametrize("orbit", ["j2", "periapsis", "lunar"])
def test_the_truth_is_always_within_the_bounds(orbit, draw):
    position, velocity, position_bound, velocity_bound = track(orbit, draw)
    assert (position <= position_bound).all() and (velocity <= velocity_bound).all()
    assert position_bound.max() <= 2 * POSITION_M
    assert np.median(velocity_bound) < VELOCITY_MPS / 3


def test_noise_is_averaged_and_a_velocity_bias_is_learnt():
    position, velocity, _, _ = track("j2", "random")
    assert position[50:].mean() < POSITION_M / 3 and velocity[50:].mean() < VELOCITY_MPS / 20
    assert track("j2", "bias")[1][50:].mean() < VELOCITY_MPS / 20
