"""What the plant can do to fixes, tracks and the target's state, and what it records of that."""

import numpy as np
import pytest
from flights import ERRORS, TIMING, fly, obstacle, scenario

from itcbf_guidance.orbit.arrays import norm
from itcbf_guidance.scenario import ScenarioError

MOVING = {"position_m": [0, -500, 0], "velocity_mps": [0.1, 0.2, 0]}
PAIR = [obstacle("rock", 20, (0, -250, 100), passive_safety_s=50), obstacle("bolt", 2, (90, 0, 0))]


def sensed(duration_s=40, errors=ERRORS, seed=0, **sections):
    """By time: the true Hill state, the true target, the fix and the tracks. And the run."""
    seen = {}
    timing = TIMING | {"duration_s": duration_s}
    world = scenario(chaser=MOVING, obstacles=PAIR, errors=errors, timing=timing, **sections)
    run = fly(
        world, seed=seed, each=lambda p: seen.update({p.time_s: (*p.true_state(), *p.sense())})
    )
    return seen, run


def broken(run):
    return [(span.name, span.from_s, span.until_s) for span in run.broken_assumptions]


@pytest.fixture(scope="module")
def clean():
    seen, run = sensed()
    assert broken(run) == []
    return seen


def differing(seen, clean):
    return [t for t in seen if not np.array_equal(seen[t][2].state, clean[t][2].state)]


def test_a_frozen_fix_keeps_its_values_while_its_stamps_go_on(clean):
    seen, run = sensed(faults={"frozen_fixes": [{"from_s": 9, "until_s": 20}]})
    assert differing(seen, clean) == [12, 14, 16, 18]
    assert seen[18][2].time_s == 18
    assert np.array_equal(seen[18][2].state, clean[10][2].state)
    assert broken(run) == [("fix", 12, 20)]


def test_under_fresh_noise_it_stays_within_the_bound_of_where_it_froze():
    seen, _ = sensed(faults={"frozen_fixes": [{"from_s": 10, "noisy": True}]})
    fixes = np.array([seen[t][2].state for t in range(10, 41, 2)])
    assert len(np.unique(fixes, axis=0)) == len(fixes)
    assert norm(fixes[:, :3] - seen[10][0][:3]).max() < 0.55


def test_a_twist_on_the_wrong_axes_turns_only_the_velocity(clean):
    seen, _ = sensed(faults={"wrong_twist_axes": [{"from_s": 38}]})
    x, y, z, u, v, w = clean[40][2].state
    assert differing(seen, clean) == [38, 40]
    assert seen[40][2].state == pytest.approx([x, y, z, -v, u, w])


def test_an_outlier_is_added_to_so_many_fixes(clean):
    outliers = [
        {"at_s": 5, "position_m": [0, 9, 0]},
        {"at_s": 20, "velocity_mps": [1, 0, 0], "samples": 2},
    ]
    seen, run = sensed(faults={"fix_outliers": outliers})
    assert differing(seen, clean) == [6, 20, 22]
    assert seen[6][2].state - clean[6][2].state == pytest.approx([0, 9, 0, 0, 0, 0])
    assert broken(run) == [("fix", 6, 8), ("fix", 20, 24)]


@pytest.mark.parametrize(("sigmas", "outside"), [(3, 0.0293), (2, 0.2615)])
def test_gaussian_fixes_leave_their_reported_bounds_as_often_as_chi_squared_says(sigmas, outside):
    errors, truth = {"position_m": 0.3, "velocity_mps": 0.006}, {"error_draw": "gaussian"}
    seen, run = sensed(4000, errors, truth=truth | {"covariance_sigmas": sigmas})
    error = np.array([fix.state - true for true, _, fix, _ in seen.values()])
    fix = seen[0][2]
    assert error.std(axis=0) == pytest.approx([0.1] * 3 + [0.002] * 3, rel=0.06)
    assert (fix.position_error_m, fix.velocity_error_mps) == pytest.approx(
        (0.1 * sigmas, 0.002 * sigmas)
    )
    beyond = norm(error.reshape(-1, 2, 3)) > (fix.position_error_m, fix.velocity_error_mps)
    assert beyond.mean() == pytest.approx(outside, rel=0.25)
    assert sum(end - start for _, start, end in broken(run)) == 2 * beyond.any(axis=1).sum()


def test_the_targets_state_can_be_noisy_or_earth_fixed(clean):
    faults = [
        {"until_s": 300, "velocity_sigma_mps": 0.1},
        {"from_s": 310, "until_s": 312, "earth_fixed": True},
    ]
    seen, run = sensed(320, faults={"target_state_errors": faults})
    error = {t: fix.target - target for t, (_, target, fix, _) in seen.items()}
    noise = np.array([error[t] for t in range(0, 300, 2)])
    assert noise.std(axis=0) == pytest.approx([0] * 3 + [0.1] * 3, rel=0.2)
    x, y = seen[310][1][:2]
    assert error[310] == pytest.approx([0, 0, 0, 7.292115e-5 * y, -7.292115e-5 * x, 0])
    assert broken(run) == [("target_state", 0, 300), ("target_state", 310, 312)]
    assert np.array_equal(seen[20][2].state, clean[20][2].state)


def test_the_tracker_can_go_silent_send_an_empty_frame_or_lose_one_track():
    faults = {
        "tracker_dropouts_s": [[4, 6]],
        "empty_tracker_frames_s": [[8, 10]],
        "lost_tracks": [{"obstacle": "rock", "from_s": 12}],
    }
    seen, run = sensed(14, faults=faults)
    ids = [tracks and tracks.ids.tolist() for *_, tracks in seen.values()]
    assert ids == [[0, 1], [0, 1], None, [0, 1], [], [0, 1], [1], [1]]
    assert all(fix is not None for _, _, fix, _ in seen.values())
    assert broken(run) == []


def test_an_obstacle_that_was_never_reported_breaks_an_assumption():
    _, run = sensed(faults={"lost_tracks": [{"obstacle": "bolt", "until_s": 6}]})
    assert broken(run) == [("detection", 0, 6)]


def test_a_tracker_with_its_own_ids_says_nothing_of_passive_safety(clean):
    tracks = sensed(truth={"track_ids": [25544, 7]})[0][0][3]
    assert (tracks.ids.tolist(), tracks.passive_safety_s) == ([25544, 7], None)
    assert clean[0][3].passive_safety_s.tolist() == [50, 0]


def test_an_obstacles_id_is_its_tracks_and_no_two_are_alike():
    ids = []
    world = scenario(obstacles=[obstacle("a", id=1), obstacle("b"), obstacle("c")])
    fly(world, each=lambda plant: ids.append(plant.sense()[1].ids.tolist()))
    assert ids[0] == [1, 3, 2]


def test_a_coarse_track_says_so_and_then_becomes_tight(clean):
    exact = sensed(errors={})[0]
    coarse = {"obstacle": "bolt", "until_s": 20, "position_error_m": 10, "velocity_error_mps": 0.5}
    seen, run = sensed(faults={"coarse_tracks": [coarse]})
    error = np.array([seen[t][3].states[1] - exact[t][3].states[1] for t in range(0, 20, 2)])
    assert 5 < norm(error[:, :3]).max() <= 10
    assert seen[18][3].velocity_error_mps.tolist() == [0.002, 0.5]
    assert seen[20][3].position_error_m.tolist() == [0.5, 0.5]
    assert np.array_equal(seen[20][3].states, clean[20][3].states)
    assert broken(run) == []


@pytest.mark.parametrize(("size_m", "spans"), [(0.5, []), (0.6, [("track", 10, 20)])])
def test_a_bias_replaces_a_tracks_drawn_error(size_m, spans):
    bias = {"from_s": 10, "until_s": 20, "position_m": [size_m, 0, 0]}
    seen, run = sensed(faults={"biased_tracks": [bias]})
    error = seen[12][3].states - sensed(errors={})[0][12][3].states
    assert error == pytest.approx(np.array([[size_m, 0, 0, 0, 0, 0]] * 2))
    assert broken(run) == spans


def test_latency_delays_every_message_and_jitter_reorders_some(clean):
    arrivals = []

    def watch(plant):
        assert plant.deliveries() == plant.deliveries()
        arrivals.extend((plant.time_s, fix) for fix in plant.deliveries()[0])

    latency = {"latency": {"delay_s": 3, "jitter_s": 5}}
    fly(scenario(chaser=MOVING, obstacles=PAIR, errors=ERRORS, truth=latency), each=watch)
    stamps = [fix.time_s for _, fix in arrivals]
    assert {time_s - fix.time_s for time_s, fix in arrivals} == {4, 6, 8}
    assert stamps != sorted(stamps)
    assert sorted(stamps)[:190] == list(range(0, 380, 2))
    assert np.array_equal(arrivals[stamps.index(20)][1].state, clean[20][2].state)


@pytest.mark.parametrize(
    ("sections", "hint"),
    [
        ({"faults": {"lost_tracks": [{"obstacle": "rok"}]}}, "Did you mean 'rock'"),
        ({"faults": {"frozen_fixes": [{"from_s": 90, "until_s": 10}]}}, "not its length"),
        ({"faults": {"tracker_dropouts_s": [[9, 3]]}}, r"Write \[3, 9\]"),
        ({"truth": {"track_ids": [5, 5]}}, "2 different numbers"),
        ({"truth": {"port": {}}}, "met by contact"),
    ],
)
def test_a_fault_that_could_never_happen_is_refused(sections, hint):
    with pytest.raises(ScenarioError, match=hint):
        scenario(obstacles=PAIR, **sections)
