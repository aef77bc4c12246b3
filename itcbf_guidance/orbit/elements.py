"""Classical orbital elements to a Cartesian state."""

import math

import numpy as np

from .arrays import Array


def state_from_elements(
    mu_m3ps2: float,
    semi_major_axis_m: float,
    eccentricity: float,
    inclination_rad: float,
    raan_rad: float,
    arg_periapsis_rad: float,
    true_anomaly_rad: float,
) -> Array:
    """The inertial state (6,) on an elliptic orbit."""
    semi_latus = semi_major_axis_m * (1 - eccentricity**2)
    node = np.array([math.cos(raan_rad), math.sin(raan_rad), 0.0])
    tilt = math.cos(inclination_rad)
    summit = np.array([-node[1] * tilt, node[0] * tilt, math.sin(inclination_rad)])
    latitude = arg_periapsis_rad + true_anomaly_rad
    up = math.cos(latitude) * node + math.sin(latitude) * summit
    ahead = math.cos(latitude) * summit - math.sin(latitude) * node
    factor = 1 + eccentricity * math.cos(true_anomaly_rad)
    velocity = eccentricity * math.sin(true_anomaly_rad) * up + factor * ahead
    return np.concatenate([semi_latus / factor * up, math.sqrt(mu_m3ps2 / semi_latus) * velocity])
