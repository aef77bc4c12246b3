"""The estimator's bounds contain the truth, and its guess is better than a single fix."""

import numpy as np
import pytest
from situations import ORBITS, on_sphere, scenario, situation, true_motion

from itcbf_guidance.safety.alerts import Alerts
from itcbf_guidance.safety.estimation.fix_filter import FixFilter
from itcbf_guidance.safety.monitors.burns import Burn, BurnLog
from itcbf_guidance.safety.values import BurnTiming, Estimate

POSITION_M, VELOCITY_MPS, PUSH_MPS2, BURN_ERROR_MPS = 5.0, 0.5, 1e-5, 0.02
IMPULSE = np.array([0.3, -0.4, 0.1])


def track(orbit, draw, every, velocity_mps=VELOCITY_MPS):
    """Errors and radii about the guess, and of the least ball, through 300 fixes and a burn."""
    random = np.random.default_rng(3)
    flown = scenario(
        orbit=ORBITS[orbit],
        chaser={"position_m": [500, -15000, 900], "velocity_mps": [-2, 1, 0.5]},
        errors={"acceleration_mps2": PUSH_MPS2, "impulse_mps": BURN_ERROR_MPS},
    )
    now, times = situation(flown), 4.0 * np.arange(300)
    burn = (times[150] + 1e-7, IMPULSE + on_sphere(random, BURN_ERROR_MPS), 0)
    truth, _ = true_motion(flown, now.state, times, [burn], on_sphere(random, PUSH_MPS2))
    bias = np.append(on_sphere(random, POSITION_M), on_sphere(random, velocity_mps))
    log, line, rows = BurnLog(flown, BurnTiming(), 0.0, Alerts()), None, []
    for sample, state in enumerate(truth):
        sizes = [r * random.random() ** (1 / 3) for r in (POSITION_M, velocity_mps)]
        error = {
            "bias": bias,
            "flipping": bias * (-1) ** (sample // 40),
            "random": np.concatenate([on_sphere(random, size) for size in sizes]),
            "rim": np.concatenate([on_sphere(random, r) for r in (POSITION_M, velocity_mps)]),
        }[draw]
        fix = Estimate(times[sample], state + (1 - 1e-9) * error, POSITION_M, velocity_mps)
        if line is None:
            line = FixFilter(flown, now.reference, BurnTiming(), log, fix)
        else:
            assert line.take(fix, 1.0) is None
        if sample % every == 0:
            assert line.flush() is None
            line.estimator.tighten()
            for tightest in (False, True):
                estimate = line.estimator.snapshot(tightest)
                miss = np.linalg.norm((estimate.state - state).reshape(2, 3), axis=1)
                rows.append([*miss, estimate.position_error_m, estimate.velocity_error_mps])
        if sample == 150:
            log.add(Burn(times[150], IMPULSE, flown.errors, "reported"), -np.inf)
    return np.array(rows[::2]).T, np.array(rows[1::2]).T


@pytest.mark.parametrize(("every", "velocity_mps"), [(2, VELOCITY_MPS), (13, 0.002)])
@pytest.mark.parametrize("draw", ["random", "rim", "bias", "flipping"])
@pytest.mark.parametrize("orbit", ["j2", "periapsis", "lunar"])
def test_the_truth_is_within_the_bounds_and_no_monitor_objects(orbit, draw, every, velocity_mps):
    guess, tightest = track(orbit, draw, every, velocity_mps)
    for position, velocity, position_bound, velocity_bound in (guess, tightest):
        assert (position <= position_bound).all() and (velocity <= velocity_bound).all()
    assert guess[2].max() <= 2 * POSITION_M and np.median(guess[3]) < VELOCITY_MPS / 3
    assert tightest[2].max() <= POSITION_M and tightest[3].max() <= velocity_mps


def test_noise_is_averaged_and_a_velocity_bias_is_learnt():
    (position, velocity, _, _), tightest = track("j2", "random", 5)
    assert position[10:].mean() < POSITION_M / 3 and velocity[10:].mean() < VELOCITY_MPS / 20
    assert np.median(tightest[2]) < 0.9 * POSITION_M
    assert track("j2", "bias", 5)[0][1][10:].mean() < VELOCITY_MPS / 20
