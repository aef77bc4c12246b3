"""The numbers that a `file` key stands for: the target's elements, or a Hill state."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...orbit.arrays import Array, cross, norm
from ...orbit.hill import to_hill
from ..bodies import BODIES, EARTH, body_with, least_radius_m
from ..epochs import parse_epoch
from ..limits import MAX_ORBIT_FILE_BYTES
from ..model import Orbit
from ..problems import ScenarioError
from ..text import read_text
from .ccsds import read_message
from .ephemeris import Ephemeris, state_at_start
from .frames import from_eme2000, rotated
from .timescales import to_tt
from .tle import is_tle, read_tle


class Importer:
    """Reads one scenario's files, the target's first. Errors have no key yet."""

    def __init__(self, epoch: str | None) -> None:
        self._start = to_tt([parse_epoch(epoch)]) if epoch else None
        self._centre: str | None = None

    def target(self, file: Path, mu_m3ps2: float | None, gravity: Any) -> dict[str, Any]:
        """The keys of `orbit`."""
        text = read_text(file, MAX_ORBIT_FILE_BYTES)
        ephemeris = (read_tle if is_tle(text) else read_message)(text, self._start)
        known = next((body for body in BODIES if body.name == ephemeris.centre), None)
        if mu_m3ps2 is None:
            if known is None:
                problem = f"the centre {ephemeris.centre} is not a known body"
                raise ScenarioError(problem, "Give its orbit.mu_m3ps2.")
            mu_m3ps2 = known.mu_m3ps2
        # J2 acts about the z axis, which must then be the true pole.
        frame: Any = "tod" if gravity == "j2" and known is EARTH else ephemeris.frame
        setting = Orbit(math.nan, mu_m3ps2=mu_m3ps2, gravity=gravity, frame=frame)
        elements = _elements(mu_m3ps2, self._state(ephemeris, setting))
        return {"mu_m3ps2": mu_m3ps2, "frame": frame, **elements}

    def relative(self, file: Path, orbit: Orbit) -> dict[str, Any]:
        """The `position_m` and `velocity_mps` of the chaser or an obstacle."""
        text = read_text(file, MAX_ORBIT_FILE_BYTES)
        if is_tle(text):
            problem = "a TLE is good only to kilometres, so only the target may come from one"
            raise ScenarioError(problem, "Use an OPM or an OEM.")
        target = orbit.target_state()
        hill = to_hill(target, self._state(read_message(text, self._start), orbit) - target)
        return {"position_m": hill[:3].tolist(), "velocity_mps": hill[3:].tolist()}

    def _state(self, ephemeris: Ephemeris, orbit: Orbit) -> Array:
        assert self._start is not None  # the readers refuse to work without it
        self._check_centre(ephemeris.centre, orbit.mu_m3ps2)
        if (radius_m := norm(ephemeris.states[:, :3]).min()) < least_radius_m(orbit.mu_m3ps2):
            problem = (
                f"its state is inside {ephemeris.centre}, {radius_m / 1000:.6g} km from the centre"
            )
            raise ScenarioError(problem, "Check CENTER_NAME, and that positions are in km.")
        states = rotated(from_eme2000(orbit.frame, self._start), ephemeris.states)
        try:
            return state_at_start(ephemeris, states, orbit.field)
        except ArithmeticError:
            raise ScenarioError(
                "its states are not an orbit", "They must be in km and km/s."
            ) from None

    def _check_centre(self, centre: str, mu_m3ps2: float) -> None:
        body = body_with(mu_m3ps2)
        expected = body.name if body else self._centre
        if centre != expected and (expected or any(centre == known.name for known in BODIES)):
            problem = f"its centre is {centre}, and the scenario's is {expected or 'another body'}"
            raise ScenarioError(problem, "Use one centre in every file, and its orbit.mu_m3ps2.")
        self._centre = centre


def _elements(mu_m3ps2: float, state: Array) -> dict[str, float]:
    """Osculating elements. Where the node or the periapsis is undefined, any choice is exact."""
    position, velocity = state[:3], state[3:]
    momentum, radius = cross(position, velocity), norm(position)
    semi_latus = momentum @ momentum / mu_m3ps2
    e_cos = semi_latus / radius - 1
    e_sin = math.sqrt(semi_latus / mu_m3ps2) * (position @ velocity) / radius
    eccentricity = math.hypot(e_cos, e_sin)
    if eccentricity >= 1:
        problem = f"the orbit is not an ellipse (eccentricity {eccentricity:.4g})"
        raise ScenarioError(problem, "Check CENTER_NAME, and that the state is in km and km/s.")
    tilt = math.hypot(*momentum[:2])
    raan = math.atan2(momentum[0], -momentum[1]) if tilt else 0.0
    node = np.array([math.cos(raan), math.sin(raan), 0.0])
    latitude = math.atan2(position @ cross(momentum, node) / norm(momentum), position @ node)
    anomaly = math.atan2(e_sin, e_cos)
    return {
        "semi_major_axis_m": float(semi_latus / (1 - eccentricity**2)),
        "eccentricity": eccentricity,
        "inclination_deg": math.degrees(math.atan2(tilt, momentum[2])),
        "raan_deg": math.degrees(raan) % 360,
        "arg_periapsis_deg": math.degrees(latitude - anomaly) % 360,
        "true_anomaly_deg": math.degrees(anomaly) % 360,
    }
