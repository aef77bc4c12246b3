"""The numbers that a `file` key stands for: the target's elements, or a Hill state."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from ...orbit.arrays import Array, cross, norm
from ...orbit.gravity import EARTH_J2, Gravity
from ...orbit.hill import to_hill
from ..bodies import BODIES, EARTH, body_with, least_radius_m
from ..epochs import parse_epoch
from ..free_fall import flown
from ..limits import MAX_ORBIT_FILE_BYTES
from ..model import Orbit
from ..problems import ScenarioError, printable
from ..text import read_text
from .catalogue import Catalogue
from .ccsds import read_oem, read_opm
from .element_sets import read_element_set
from .ephemeris import Ephemeris
from .formats import read_records
from .frames import from_eme2000, rotated
from .interpolation import interpolated
from .timescales import to_tt

_READERS = {("OEM",): read_oem, ("OPM",): read_opm, ("OMM", "TLE"): read_element_set}  # best first
_NOTABLE_FLIGHT_S = 10.0  # in which J2 alone moves a low orbit by about a metre
_COARSE = (
    "%s: this relative state rests on an element set, %.1f days from the epoch. Such a set is good "
    "to about a kilometre, and loses a few more each day: it cannot show that a close pass is safe."
)
_FLOWN = "%s: its state is flown %.0f s to the epoch under %s gravity, with no other force."


class Importer:
    """Reads one scenario's files, the target's first. Errors have no key yet."""

    def __init__(self, epoch: str | None) -> None:
        self._start = to_tt([parse_epoch(epoch)]) if epoch else None
        self._centre: str | None = None
        self._target_age_days: float | None = None
        self._catalogues: dict[Path, Catalogue] = {}
        self._warned: set[Path] = set()

    def target(
        self, file: Path, wanted: str | None, mu_m3ps2: float | None, gravity: Any
    ) -> dict[str, Any]:
        """The keys of `orbit`."""
        ephemeris = self._read(file, wanted)
        self._target_age_days = ephemeris.age_days
        known = next((body for body in BODIES if body.name == ephemeris.centre), None)
        if mu_m3ps2 is None:
            if known is None:
                problem = f"the centre {ephemeris.centre[:60]} is not a known body"
                raise ScenarioError(problem, "Give its orbit.mu_m3ps2.")
            mu_m3ps2 = known.mu_m3ps2
        # J2 acts about the z axis, which must then be the true pole.
        frame: Any = "tod" if gravity == "j2" and known is EARTH else ephemeris.frame
        setting = Orbit(math.nan, mu_m3ps2=mu_m3ps2, gravity=gravity, frame=frame)
        elements = _elements(mu_m3ps2, self._state(file, ephemeris, setting))
        return {"mu_m3ps2": mu_m3ps2, "frame": frame, **elements}

    def relative(self, file: Path, wanted: str | None, orbit: Orbit) -> dict[str, Any]:
        """The `position_m` and `velocity_mps` of the chaser or an obstacle."""
        ephemeris, target = self._read(file, wanted), orbit.target_state()
        hill = to_hill(target, self._state(file, ephemeris, orbit) - target)
        ages_days = [age for age in (ephemeris.age_days, self._target_age_days) if age is not None]
        if ages_days and file not in self._warned:
            self._warned.add(file)
            logging.getLogger(__name__).warning(_COARSE, printable(file.name), max(ages_days))
        return {"position_m": hill[:3].tolist(), "velocity_mps": hill[3:].tolist()}

    def _read(self, file: Path, wanted: str | None) -> Ephemeris:
        if file not in self._catalogues:
            self._catalogues[file] = Catalogue(read_records(read_text(file, MAX_ORBIT_FILE_BYTES)))
        records = self._catalogues[file].records_of(wanted)
        kinds = next(kinds for kinds in _READERS if any(r.kind in kinds for r in records))
        return _READERS[kinds]([r for r in records if r.kind in kinds], self._start)

    def _state(self, file: Path, ephemeris: Ephemeris, orbit: Orbit) -> Array:
        self._check_centre(ephemeris.centre, orbit.mu_m3ps2)
        if (radius_m := norm(ephemeris.states[:, :3]).min()) < least_radius_m(orbit.mu_m3ps2):
            problem = (
                f"its state is inside {ephemeris.centre}, {radius_m / 1000:.6g} km from the centre"
            )
            raise ScenarioError(problem, "Check CENTER_NAME, and that positions are in km.")
        if len(ephemeris.times_s) == 1 and abs(ephemeris.times_s[0]) > _NOTABLE_FLIGHT_S:
            details = printable(file.name), abs(ephemeris.times_s[0]), orbit.gravity
            logging.getLogger(__name__).warning(_FLOWN, *details)
        try:
            return self._at_start(ephemeris, orbit)
        except ArithmeticError:
            raise ScenarioError(
                "its states are not an orbit", "They must be in km and km/s."
            ) from None

    def _at_start(self, ephemeris: Ephemeris, orbit: Orbit) -> Array:
        assert self._start is not None  # the readers refuse to work without it
        to_orbit = from_eme2000(orbit.frame, self._start).reshape(3, 3)
        if len(ephemeris.times_s) == 1:
            return flown(orbit.field, rotated(to_orbit, ephemeris.states[0]), -ephemeris.times_s[0])
        # The rows follow the real field, whichever the scenario will fly in.
        to_pole = from_eme2000("tod", self._start).reshape(3, 3)
        field = Gravity(orbit.mu_m3ps2, EARTH_J2 if ephemeris.centre == EARTH.name else 0.0)
        state = interpolated(ephemeris, rotated(to_pole, ephemeris.states), field)
        return rotated(to_orbit @ to_pole.T, state)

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
