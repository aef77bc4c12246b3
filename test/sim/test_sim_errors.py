"""The three ways of drawing errors."""

import numpy as np
import pytest
from flights import ERRORS, fly, obstacle, scenario

from itcbf_guidance.orbit.arrays import norm, unit
from itcbf_guidance.sim.plant import Plant

ROCK = obstacle(position_m=(0, -500, 100), motion="hill_fixed")
BURNS = {time_s: (0.02, 0, -0.01) for time_s in range(0, 400, 20)}


def shares(draw, seed=0, burns=BURNS, **sections):
    """Each kind of error, sample by sample, as a share of its bound."""
    sections = {"obstacles": [ROCK, obstacle("free")]} | sections
    exact, sensed = [], []
    for errors, seen in (({}, exact), (ERRORS, sensed)):
        run = fly(
            scenario(errors=errors, truth={"error_draw": draw}, **sections),
            burns,
            seed,
            each=lambda plant, seen=seen: seen.append((plant.true_state()[0], *plant.sense())),
        )
    truth = np.array([row[0] for row in sensed])
    fix, range_m = np.array([row[1].state for row in sensed]) - truth, norm(truth[:, :3])[:, None]
    tracks = np.array([a[2].states - b[2].states for a, b in zip(sensed, exact, strict=True)])
    commanded = np.array([impulse.commanded_mps for impulse in run.impulses])
    missed = np.array([impulse.applied_mps for impulse in run.impulses]) - commanded
    return {
        "position": fix[:, :3] / (0.05 + 0.001 * range_m),
        "velocity": fix[:, 3:] / (0.001 + 1e-6 * range_m),
        "track position": tracks[:, 0, :3] / 0.5,
        "track velocity": tracks[:, 1, 3:] / 0.002,
        "burn": missed / (0.0005 + 0.02 * norm(commanded))[:, None],
    }


def test_random_errors_fill_their_bounds_and_never_repeat():
    for share in shares("random").values():
        assert 0.9 < norm(share).max() <= 1
        assert norm(share.mean(axis=0)) < 2 / np.sqrt(len(share))
        assert len(np.unique(share.round(7), axis=0)) == len(share)


@pytest.mark.parametrize("draw", ["bias", "adversarial"])
def test_the_other_draws_lie_on_the_bound_and_never_past_it(draw):
    for share in shares(draw).values():
        assert 1 - 1e-6 < norm(share).min() <= norm(share).max() <= 1


def test_a_bias_keeps_one_direction_that_the_seed_chooses():
    first, second = shares("bias", seed=1), shares("bias", seed=2)
    for kind, share in first.items():
        assert np.ptp(share, axis=0).max() < 1e-6
        assert norm(share[0] - second[kind][0]) > 0.01


def test_adversarial_errors_hide_the_nearest_obstacle_and_push_towards_it():
    found = {kind: share[0] for kind, share in shares("adversarial").items()}
    assert found["position"] == pytest.approx([0, 0, -1], abs=1e-6)
    assert found["velocity"] == pytest.approx([0, 0, -1], abs=1e-6)
    assert found["track position"] == pytest.approx([0, 0, 1], abs=1e-6)
    assert found["burn"] == pytest.approx([0, 0, 1], abs=1e-6)


def test_adversarial_errors_hide_speed_when_the_limit_is_nearest():
    found = shares(
        "adversarial",
        chaser={"position_m": [0, -500, 0], "velocity_mps": [0.3, 0.4, 0]},
        constraints={"speed_limit": {"at_goal_mps": 0.1, "slope_per_s": 0.001}},
    )
    assert found["velocity"][0] == pytest.approx([-0.6, -0.8, 0], abs=1e-3)
    assert found["burn"][0] == pytest.approx([0.6, 0.8, 0], abs=1e-3)


def test_a_samples_error_does_not_depend_on_when_burns_came():
    few, many = shares("random", burns={0: (0.1, 0, 0)}), shares("random")
    assert few["position"] == pytest.approx(many["position"], abs=1e-9)


@pytest.mark.parametrize("draw", ["random", "bias", "adversarial"])
def test_the_drivers_rounding_and_the_plants_error_share_one_bound(draw):
    plant = Plant(scenario(errors=ERRORS, truth={"error_draw": draw}))
    commanded, bound_mps = np.array([0.1, 0, 0]), 0.0005 + 0.02 * 0.1
    fired = commanded + 0.9 * bound_mps * unit(np.array([0, -1.0, 0]))
    plant.fire(0.0, commanded, fired)
    applied = np.array(plant.finish().impulses[0].applied_mps)
    assert 0 < norm(applied - fired) <= 0.1 * bound_mps
    assert norm(applied - commanded) <= bound_mps
