"""A run's true trajectories as CCSDS orbit ephemeris messages (OEM 2.0, KVN)."""

import datetime
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..orbit.arrays import Array, apply
from ..orbit.hill import from_hill, hill_frame
from ..scenario.bodies import body_with
from ..scenario.epochs import parse_epoch
from ..scenario.imports import require_extra
from .folder import RecordError
from .record import Run

DEFAULT_EPOCH = "2000-01-01T12:00:00 TT"
_DEGREE = 7
_SAME_TIME_S = 1e-6

Arc = tuple[Array, Array]  # times (n,) and inertial states (n, 6)


def oem_texts(run: Run) -> dict[str, str]:
    """A message each for the `chaser` and the `target`. Needs the `ccsds` extra."""
    require_extra()
    path = run.trajectory
    if not len(path.time_s):
        raise RecordError("the record has no trajectory to export")
    return {
        "chaser": _message(run, "CHASER", _chaser_arcs(run)),
        "target": _message(run, "TARGET", [(path.time_s, path.target)]),
    }


def _chaser_arcs(run: Run) -> list[Arc]:
    """Smooth arcs that share their ends, so that no reader interpolates across a burn."""
    path = run.trajectory
    states, last = path.target + from_hill(path.target, path.hill), len(path.time_s) - 1
    cuts, jumps = {0, last}, np.zeros_like(states)
    for burn in run.impulses:
        ends_s = np.array([burn.time_s, burn.time_s + burn.burn_duration_s])
        start, end = np.searchsorted(path.time_s, ends_s - _SAME_TIME_S).tolist()
        cuts |= {min(start, last), min(end, last)}
        if not burn.burn_duration_s and start <= last:
            jumps[start, 3:] = apply(
                hill_frame(path.target[start])[0].T, np.array(burn.applied_mps)
            )
    arcs = []
    for first, final in pairwise(sorted(cuts)):
        arc = states[first : final + 1].copy()
        arc[-1] -= jumps[final]
        arcs.append((path.time_s[first : final + 1], arc))
    if jumps[last].any() or not arcs:
        arcs.append((path.time_s[last:], states[last:]))
    return arcs


def _message(run: Run, name: str, arcs: Sequence[Arc]) -> str:
    from ..scenario.imports.frames import OF_DATE, to_eme2000
    from ..scenario.imports.timescales import calendar_texts, to_tt

    orbit, epoch = run.scenario.orbit, parse_epoch(run.scenario.epoch or DEFAULT_EPOCH)
    body = body_with(orbit.mu_m3ps2)
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        f"COMMENT Simulated: {orbit.gravity} gravity, GM {orbit.mu_m3ps2 / 1e9:.12g} km**3/s**2",
        *["COMMENT The scenario has no epoch, so the dates are arbitrary"]
        * (not run.scenario.epoch),
        f"CREATION_DATE = {datetime.datetime.now(datetime.timezone.utc):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = ITCBF_GUIDANCE",
    ]
    # Readers take a frame of date to turn with time, and ours is frozen at the epoch.
    frozen = orbit.frame in OF_DATE
    for times_s, states in arcs:
        labels = calendar_texts(epoch, times_s)
        states_km = (to_eme2000(orbit.frame, to_tt([epoch]), states) if frozen else states) / 1000
        metadata = {
            "OBJECT_NAME": name,
            "OBJECT_ID": name,
            "CENTER_NAME": body.name if body else "UNKNOWN",
            "REF_FRAME": "EME2000" if frozen else orbit.frame.upper(),
            "TIME_SYSTEM": epoch.system,
            "START_TIME": labels[0],
            "STOP_TIME": labels[-1],
        }
        if len(labels) > 1:
            degree = min(_DEGREE, len(labels) - 1)
            metadata |= {"INTERPOLATION": "LAGRANGE", "INTERPOLATION_DEGREE": str(degree)}
        lines += ["", "META_START", *(f"{k} = {v}" for k, v in metadata.items()), "META_STOP", ""]
        for label, state in zip(labels, states_km.tolist(), strict=True):
            lines.append(label + "".join(f" {value:.15e}" for value in state))
    return "\n".join(lines) + "\n"
