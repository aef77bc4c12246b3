"""A mission flown through the real plant by a script, which is far cheaper than guidance."""

import numpy as np
from scipy.linalg import expm

from itcbf_guidance.guidance.messages import Decision, MissionStatus, Visit
from itcbf_guidance.report.recorder import RunRecorder
from itcbf_guidance.sim.plant import Plant

GO_DELAY_S = 60


def aimed(scenario, state, position_m, time_s):
    """The burn that Hill's equations say leads there in that time."""
    n = 2 * np.pi / scenario.orbit.period_s
    rates = np.eye(6, k=3)
    rates[3, 0], rates[3, 4], rates[4, 3], rates[5, 2] = 3 * n * n, 2 * n, -2 * n, -n * n
    flow = expm(rates * time_s)
    return np.linalg.solve(flow[:3, 3:], position_m - flow[:3] @ state)


def fly_mission(scenario, out, goal_s, reason="as planned", burns_a_leg=4):
    """Each leg takes its `duration_s`, and the last takes `goal_s`."""
    plant = Plant(scenario, 0, RunRecorder(scenario, 0, out))
    period_s, visits = scenario.timing.sample_period_s, ()

    def fly(length_s, status, burn_at):
        for step in range(round(length_s / period_s)):
            if plant.ended:
                return
            push = burn_at(step * period_s, plant.true_state()[0])
            push, mode = np.zeros(3) if push is None else push, ("approach", "hold")[status.staying]
            plant.note(Decision(plant.time_s, push, mode, reason, True, 0.0, 0.0, mission=status))
            plant.fire(plant.time_s, push)
            plant.advance()

    def transfer(name, aim, length_s):
        def burn_at(time_s, state):
            due = time_s % (length_s // burns_a_leg // period_s * period_s) == 0
            return aimed(scenario, state, aim.position_m, length_s - time_s) if due else None

        fly(length_s - period_s, MissionStatus(name, visits=visits), burn_at)
        status = MissionStatus(name, visits=visits)
        fly(period_s, status, lambda _, state: aim.velocity_mps - state[3:])

    for waypoint in scenario.waypoints:
        transfer(waypoint.name, waypoint, waypoint.duration_s)
        visits = (*visits, Visit(waypoint.name, plant.time_s))

        def keep(time_s, state, waypoint=waypoint):
            due = waypoint.motion == "hill_fixed" and time_s % 120 == 0
            return aimed(scenario, state, waypoint.position_m, 120) if due else None

        for waiting_for, length_s in (("hold", waypoint.hold_s), ("go", GO_DELAY_S)):
            fly(length_s, MissionStatus(waypoint.name, True, waiting_for, visits=visits), keep)
        plant.answer("go", True, reason)
        visits = (*visits[:-1], Visit(waypoint.name, visits[-1].reached_s, plant.time_s))
    transfer("goal", scenario.goal, goal_s)
    fly(scenario.timing.duration_s, MissionStatus(visits=visits), lambda *_: None)
    plant.finish()
    return out
