"""Centres and inertial frames by their CCSDS names, and rotations (IAU 1976 and 1980)."""

import re

import erfa
import numpy as np

from ...orbit.arrays import Array, apply
from ..problems import ScenarioError, shown
from .timescales import JulianDate

OF_DATE = ("mod", "tod", "teme")
_FRAMES = {
    "EME2000": "eme2000",
    **dict.fromkeys(["J2000", "J2K", "MEME2000", "MJ2000EQ", "EARTHMJ2000EQ"], "eme2000"),
    "ICRF": "icrf",
    "GCRF": "icrf",
    **{frame.upper(): frame for frame in OF_DATE},
    **dict.fromkeys(["TEMEOFDATE", "TEME OF DATE"], "teme"),
}
_CENTRES = {"LUNA": "MOON", "301": "MOON", "399": "EARTH"}
# These systems' barycentres are within a metre of the planet's centre.
_SAME_CENTRE = re.compile(r"(MERCURY|VENUS|MARS)[ _]BARYCENT(?:ER|RE)")
_BODY_FIXED = re.compile(
    r"ITR[FS].*|GRC|TDR|EFG|ECEF|PEF|GTOD|WGS.?84|IAU[-_].*|MOON_(ME|PA).*|.*FIXED.*"
)


def centre_named(name: str) -> str:
    """Our name for a file's CENTER_NAME, or a refusal."""
    centre = " ".join(name.upper().split())
    if planet := _SAME_CENTRE.fullmatch(centre):
        return planet[1]
    if "BARYCENT" in centre or centre in ("EMB", "SSB"):
        problem = f"the centre {shown(centre)} is not a body"
        raise ScenarioError(problem, "Export the state about the body that it orbits.")
    return _CENTRES.get(centre, centre)


def frame_named(name: str, centre: str) -> str:
    """Our name for a file's REF_FRAME, or a refusal."""
    name = name.strip().upper()
    frame = _FRAMES.get(re.sub(r"(?<=[IG]CRF)\d$", "", name))
    if _BODY_FIXED.fullmatch(name):
        kind = "Earth-fixed" if centre == "EARTH" else "body-fixed"
        problem = f"the frame {shown(name)} is {kind}, not inertial"
    elif frame is None or (frame in OF_DATE and centre != "EARTH"):
        problem = f"the frame {shown(name)} is not supported about {centre}"
    else:
        return frame
    raise ScenarioError(problem, "Export the state in EME2000, GCRF or ICRF.")


def from_eme2000(frame: str, date: JulianDate) -> Array:
    """The rotation (..., 3, 3) from EME2000 to `frame`, with its axes as they are at `date`."""
    if frame == "eme2000":
        return np.eye(3)
    if frame == "icrf":
        return erfa.bp00(erfa.DJ00, 0.0)[0].T
    if frame == "mod":
        return erfa.pmat76(*date)
    true_of_date = erfa.pnm80(*date)
    if frame == "tod":
        return true_of_date
    return erfa.rz(erfa.eqeq94(*date), true_of_date)


def to_eme2000(frame: str, date: JulianDate, states: Array) -> Array:
    return rotated(from_eme2000(frame, date).swapaxes(-1, -2), states)


def rotated(rotation: Array, states: Array) -> Array:
    """States (..., 6) on other inertial axes."""
    return np.concatenate([apply(rotation, states[..., :3]), apply(rotation, states[..., 3:])], -1)
