"""Forces that guidance does not know of, and a port that latches or rebounds."""

import numpy as np
import pytest
from flights import TIMING, decision, docking, fly, obstacle, scenario
from scipy.integrate import solve_ivp

from itcbf_guidance.orbit.hill import from_hill, hill_frame, to_hill
from itcbf_guidance.report.record import read_run
from itcbf_guidance.sim.plant import Plant

ROCK = obstacle("rock", 5, (30, -250, 10))


def reference(world, phases):
    """Hill states of the chaser and ROCK, by SciPy on inertial states.

    A phase is its end, and the Hill vectors of the target's kick at its start, the target's push,
    and the chaser's.
    """
    target = world.orbit.target_state()
    hill = np.array([[0, -500, 0, 0, 0, 0], [*ROCK["position_m"], 0, 0, 0]], float)
    bodies, start_s = np.vstack([target, target + from_hill(target, hill)]), 0.0

    def rate(_, flat, on_target, on_chaser):
        state = flat.reshape(3, 6)
        pushes = np.array([on_target, on_chaser, (0, 0, 0)]) @ hill_frame(state[0])[0]
        pushes[0] -= world.truth.target_drag_mps2 * state[0, 3:] / np.linalg.norm(state[0, 3:])
        gravity = world.orbit.field.acceleration(state[:, :3])
        return np.hstack([state[:, 3:], gravity + pushes]).ravel()

    for end_s, kick, *pushes in phases:
        bodies[0, 3:] += kick @ hill_frame(bodies[0])[0]
        span = start_s, end_s
        done = solve_ivp(rate, span, bodies.ravel(), "DOP853", args=pushes, rtol=1e-13, atol=1e-9)
        bodies, start_s = done.y[:, -1].reshape(3, 6), end_s
    return to_hill(bodies[0], bodies[1:] - bodies[0])


NONE, PUSH, KICK, STUCK = np.array([(0, 0, 0), (5e-5, 0, 2e-5), (0.1, -0.2, 0.3), (0, 2e-3, 1e-3)])


@pytest.mark.parametrize(
    ("sections", "phases", "spans"),
    [
        (
            {"truth": {"target_acceleration_mps2": PUSH, "target_drag_mps2": 3e-5}},
            [(400, NONE, PUSH, NONE)],
            [("acceleration", 0, 400)],
        ),
        (
            {"truth": {"target_burns": [{"at_s": 101, "delta_v_mps": KICK}]}},
            [(101, NONE, NONE, NONE), (400, KICK, NONE, NONE)],
            [("target_burn", 101, 101)],
        ),
        (
            {
                "faults": {
                    "stuck_thrusters": [{"at_s": 51, "duration_s": 30, "acceleration_mps2": STUCK}]
                }
            },
            [(51, NONE, NONE, NONE), (81, NONE, NONE, STUCK), (400, NONE, NONE, NONE)],
            [("acceleration", 51, 81)],
        ),
    ],
)
def test_the_truth_agrees_with_another_integrator(sections, phases, spans):
    orbit = {"semi_major_axis_m": 8e6, "eccentricity": 0.15, "true_anomaly_deg": 70}
    world = scenario(orbit=orbit, obstacles=[ROCK], **sections)
    run, (chaser, rock) = fly(world), reference(world, phases)
    assert run.trajectory.hill[-1] == pytest.approx(chaser, abs=1e-4)
    assert run.obstacle_paths.position_m[-1, 0] == pytest.approx(rock[:3], abs=1e-4)
    clearance_m = np.linalg.norm(chaser[:3] - rock[:3]) - 5
    assert run.trajectory.margins["obstacle rock"][-1] == pytest.approx(clearance_m, abs=1e-4)
    assert [(b.name, b.from_s, b.until_s) for b in run.broken_assumptions] == spans
    assert run.impulses == ()


def test_thrust_on_the_hill_axes_turns_with_them_and_adds_to_a_stuck_thruster():
    stuck = {"stuck_thrusters": [{"at_s": 110, "duration_s": 30, "acceleration_mps2": STUCK}]}
    world = scenario(truth={"thrust_axes": "hill"}, faults=stuck)
    thrust = KICK / 20
    pushes = (100, NONE), (110, thrust), (120, thrust + STUCK), (140, STUCK), (400, NONE)
    expected = reference(world, [(end_s, NONE, NONE, push) for end_s, push in pushes])[0]
    held = fly(world, {100: KICK}, duration_s=20).trajectory.hill[-1]
    inertial = fly(scenario(faults=stuck), {100: KICK}, duration_s=20).trajectory.hill[-1]
    assert held == pytest.approx(expected, abs=1e-4)
    assert np.linalg.norm(held[:3] - inertial[:3]) > 0.5


def test_a_push_on_the_target_within_the_bound_breaks_no_assumption():
    world = scenario(errors={"acceleration_mps2": 5e-5}, truth={"target_drag_mps2": 5e-5})
    assert fly(world).broken_assumptions == ()


def test_a_drift_is_judged_without_a_manoeuvre_that_is_still_to_come():
    station = obstacle("station", 20, (0, 0, 0), motion="hill_fixed", passive_safety_s=300)
    towards = {"target_burns": [{"at_s": 200, "delta_v_mps": [0, -1, 0]}]}
    drift = fly(scenario(obstacles=[station], truth=towards)).trajectory.margins["drift station"]
    assert drift[:100] == pytest.approx(480, abs=0.1)
    assert drift[100] < 300


def test_a_commanded_burn_that_never_flies_is_a_broken_assumption():
    def command(plant):
        plant.note(decision(plant.time_s, (0.1, 0, 0) if plant.time_s in (0, 40) else (0, 0, 0)))

    run = fly(scenario(), {0: (0.1, 0, 0)}, each=command)
    assert [(span.name, span.from_s) for span in run.broken_assumptions] == [("burn", 40)]


def at_port(closing_mps=0.07, **port):
    return docking([0, -0.5, 0], [0, closing_mps, 0], truth={"port": port})


@pytest.mark.parametrize("signal", [False, True])
def test_a_latched_chaser_stays_at_the_port_even_past_the_deadline(signal, tmp_path):
    signals = []
    world = at_port(latched_s=500, capture_signal=signal)
    run = fly(world, out=tmp_path, each=lambda plant: signals.append(plant.capture_signal))
    assert (run.outcome, run.violations) == ("arrived", ())
    assert run.captured_s == pytest.approx(0.5 / 0.07, abs=1e-3)
    assert run.end_time_s == run.captured_s + 500
    assert run.trajectory.hill[4:] == pytest.approx(0, abs=5e-3)
    assert np.ptp(run.trajectory.hill[4:], axis=0).max() < 1e-9
    assert signals == [False] * 4 + [signal] * (len(signals) - 4)
    assert read_run(tmp_path).contacts == run.contacts


def test_a_burn_after_capture_moves_nothing_and_is_a_violation():
    run = fly(at_port(), {20: (0, 0.03, 0)})
    assert [(v.name, v.time_s, v.margin) for v in run.violations] == [
        ("burn_after_capture", 20, -0.03)
    ]
    assert np.ptp(run.trajectory.hill[4:], axis=0).max() < 1e-9


def test_a_failed_capture_rebounds_and_the_next_contact_latches():
    run = fly(at_port(rebounds=1), {20: (0, 0.1, 0)})
    assert [contact.result for contact in run.contacts] == ["rebounded", "latched"]
    assert run.trajectory.hill[4, 4] == pytest.approx(-0.03, abs=1e-5)
    assert run.captured_s == pytest.approx(20 + 0.03 * (20 - 0.5 / 0.07) / 0.07, abs=0.01)
    assert run.outcome == "arrived"


def test_a_bad_contact_ends_the_run_at_any_port():
    run = fly(at_port(0.2))
    assert (run.outcome, run.captured_s) == ("violated", None)
    assert run.end_time_s == pytest.approx(2.5, abs=1e-3)


def test_a_burn_heard_late_undoes_a_latch_that_was_foreseen():
    world = docking(
        [0, -0.5, 0], [0, 0.07, 0], truth={"port": {}}, timing=TIMING | {"duration_s": 40}
    )
    plant = Plant(world, settle_s=8)
    while not plant.ended:
        plant.sense()
        if plant.time_s == 10:
            plant.fire(4.0, np.array([0, -0.1, 0]))
        plant.advance()
    run, expected = plant.finish(), fly(world, {4: (0, -0.1, 0)})
    assert (run.outcome, run.contacts) == ("timeout", ())
    assert run.trajectory.hill == pytest.approx(expected.trajectory.hill, abs=1e-9)
