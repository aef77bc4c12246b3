"""Scenarios, situations and an independent integrator, for the tests of safety and guidance."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from itcbf_guidance.guidance.preview import first_situation
from itcbf_guidance.orbit.hill import from_hill, hill_frame, to_hill
from itcbf_guidance.safety.values import Estimate
from itcbf_guidance.scenario import scenario_from_dict

ORBITS = {
    "circular": {"semi_major_axis_m": 6.9e6},
    "j2": {
        "semi_major_axis_m": 6.9e6,
        "eccentricity": 0.01,
        "inclination_deg": 52,
        "gravity": "j2",
    },
    "retrograde": {"semi_major_axis_m": 7.2e6, "inclination_deg": 180},
    "periapsis": {"semi_major_axis_m": 2.4e7, "eccentricity": 0.7, "true_anomaly_deg": 300},
    "apoapsis": {"semi_major_axis_m": 2.4e7, "eccentricity": 0.7, "true_anomaly_deg": 170},
    "geostationary": {"semi_major_axis_m": 4.2164e7},
    "lunar": {"semi_major_axis_m": 2.2e6, "eccentricity": 0.1, "mu_m3ps2": 4.9028e12},
}


def scenario(**sections):
    """A small approach from 2 km behind, with any sections replaced."""
    return scenario_from_dict(
        {
            "format": 1,
            "orbit": ORBITS["circular"],
            "chaser": {"position_m": [0, -2000, 0]},
            "timing": {"sample_period_s": 5, "dwell_time_s": 60, "duration_s": 2400},
            "goal": {"position_tolerance_m": 1, "speed_tolerance_mps": 0.01},
            **sections,
        }
    )


def sphere(position, radius, **more):
    return {"name": "rock", "radius_m": radius, "position_m": list(position), **more}


def pinned(position, radius, **more):
    return sphere(position, radius, motion="hill_fixed", **more)


def situation(flown, position_error_m=0.0, velocity_error_mps=0.0):
    first = first_situation(flown)
    estimate = Estimate(0.0, first.state, position_error_m, velocity_error_mps)
    return replace(first, estimate=estimate)


def true_motion(flown, state, times, burns=(), push=(0, 0, 0)):
    """Hill states and the target's states at `times`, by numerical integration.

    Each burn is (time, Hill impulse, duration); `push` is a constant Hill acceleration.
    """
    gravity, target = flown.orbit.field, flown.orbit.target_state()

    def rates(_, values, thrust):
        pull = gravity.acceleration(np.array([values[:3], values[:3] + values[6:9]]))
        extra = thrust + hill_frame(values[:6])[0].T @ push if np.any(push) else thrust
        return np.concatenate([values[3:6], pull[0], values[9:], pull[1] - pull[0] + extra])

    values, found = np.concatenate([target, from_hill(target, np.array(state, float))]), []
    edges = {times[0], times[-1], *(t for start, _, span in burns for t in (start, start + span))}
    edges = sorted(edge for edge in edges if edge <= times[-1])
    for start, end in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        thrust = np.zeros(3)
        for time_s, impulse, span in burns:
            inertial = hill_frame(values[:6])[0].T @ impulse
            if time_s == start and span:
                thrust = inertial / span
            elif time_s == start:
                values[9:] += inertial
        arc = solve_ivp(
            rates,
            (start, end),
            values,
            "DOP853",
            dense_output=True,
            args=(thrust,),
            rtol=1e-12,
            atol=1e-9,
        )
        inside = times[(times >= start) & ((times < end) | (end == times[-1]))]
        found += list(arc.sol(inside).T) if len(inside) else []
        values = arc.y[:, -1].copy()
    found = np.array(found)
    return to_hill(found[:, :6], found[:, 6:]), found[:, :6]


def on_sphere(random, radius):
    direction = random.normal(size=3)
    return radius * direction / np.linalg.norm(direction)
