"""How a campaign draws its runs."""

import math
from dataclasses import replace

import numpy as np
import pytest
from flights import ERRORS, TIMING, fly, obstacle, scenario

from itcbf_guidance.scenario import load_scenario
from itcbf_guidance.sim.campaign.dispersion import Dispersion, disperse


def drawn(nominal, count=30, **spreads):
    return [disperse(nominal, Dispersion(**spreads), 1, index)[0] for index in range(count)]


def test_a_run_depends_on_the_seed_and_its_index_alone():
    nominal = load_scenario("station_docking")
    runs = {(s, i): disperse(nominal, Dispersion(), s, i) for s in (0, 1) for i in (0, 1, 2)}
    assert disperse(nominal, Dispersion(), 1, 2) == runs[1, 2]
    assert len({run.chaser for run, _ in runs.values()}) == 6
    assert len({seed for _, seed in runs.values()}) == 6


def test_by_default_the_start_obstacles_push_and_draw_all_vary_within_their_bounds():
    runs = drawn(scenario(obstacles=[obstacle()], errors=ERRORS))
    assert 4 < max(math.dist(run.chaser.position_m, (0, -500, 0)) for run in runs) <= 5
    assert 2 < max(math.dist(run.obstacles[0].position_m, (0, -250, 0)) for run in runs) <= 2.5
    assert [run.truth.error_draw for run in runs[:4]] == ["random", "bias", "adversarial", "random"]
    pushes = [math.hypot(*run.truth.acceleration_mps2) for run in runs]
    assert min(pushes) < 1.9e-6 < max(pushes) <= 2e-6


def test_spreads_of_zero_move_nothing():
    nominal = scenario(obstacles=[obstacle()])
    (run,) = drawn(nominal, 1, start=(0, 0), obstacles=(0, 0))
    assert run == nominal


def test_the_targets_own_zone_stays_put_and_a_pinned_obstacle_stays_still():
    pinned = obstacle("mast", position_m=(100, -200, 0), motion="hill_fixed")
    goal = {"position_m": [0, -100, 0], "position_tolerance_m": 1, "speed_tolerance_mps": 0.01}
    nominal = scenario(obstacles=[obstacle("station", 50, (0, 0, 0)), pinned], goal=goal)
    for run in drawn(nominal, 3):
        assert run.obstacles[0] == nominal.obstacles[0]
        assert run.obstacles[1].position_m != nominal.obstacles[1].position_m
        assert run.obstacles[1].velocity_mps == (0, 0, 0)


def test_a_dispersed_obstacle_does_not_drift_away_from_its_nominal_path():
    nominal = scenario(obstacles=[obstacle()])
    timing = replace(nominal.timing, sample_period_s=20, duration_s=3 * nominal.orbit.period_s)
    expected = fly(replace(nominal, timing=timing)).obstacle_paths.position_m
    for run in drawn(nominal, 4):
        found = fly(replace(run, timing=timing)).obstacle_paths.position_m
        assert np.linalg.norm(found - expected, axis=-1).max() < 8 * 2.5


def test_a_start_in_or_about_to_enter_a_zone_is_drawn_again():
    beside = obstacle(position_m=(0, -500, 60), motion="hill_fixed")
    nominal = scenario(obstacles=[beside], timing=TIMING | {"duration_s": 20})
    runs = drawn(nominal, start=(40, 0.5))
    assert min(fly(run).margins["obstacle rock"] for run in runs) >= 4.99
    assert max(math.dist(run.chaser.position_m, (0, -500, 0)) for run in runs) > 30


def test_an_obstacle_is_not_moved_onto_the_goal():
    nominal = scenario(obstacles=[obstacle(position_m=(0, 0, 52), motion="hill_fixed")])
    for run in drawn(nominal, obstacles=(20, 0)):
        assert math.hypot(*run.obstacles[0].position_m) >= 51


@pytest.mark.parametrize("spread_m", [1e7, 1e300])
def test_an_absurd_spread_is_refused_rather_than_quietly_dropped(spread_m):
    with pytest.raises(ValueError, match="spread"):
        drawn(scenario(), 1, start=(spread_m, 0))


def test_a_mission_keeps_its_faults_and_its_push_fits_every_leg():
    gate = {"name": "gate", "position_m": [0, -400, 0], "duration_s": 100}
    gate |= {"position_tolerance_m": 1, "speed_tolerance_mps": 0.01}
    zone = {"name": "zone", "semi_axes_m": [50, 99, 50], "position_m": [0, 0, 0], "until": "gate"}
    world = scenario(
        waypoints=[gate | {"errors": {"acceleration_mps2": 3e-6}}],
        obstacles=[zone],
        errors={"acceleration_mps2": 9e-6},
        truth={"target_drag_mps2": 1e-6, "latency": {"delay_s": 2}},
    )
    drawn = disperse(world, Dispersion(draws=("bias",)), 0, 0)[0]
    assert np.linalg.norm(drawn.truth.acceleration_mps2) == pytest.approx(2e-6)
    assert (drawn.truth.latency, drawn.obstacles) == (world.truth.latency, world.obstacles)
    assert 0 < np.linalg.norm(np.subtract(drawn.chaser.position_m, (0, -500, 0))) <= 1
