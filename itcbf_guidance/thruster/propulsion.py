"""A vehicle's delta-v as valve on-times, and back, through the rocket equation."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ..orbit.arrays import Array
from ..safety.values import BurnTiming
from ..scenario.model import Vehicle
from .layout import Layout
from .packets import NS_PER_S

STANDARD_GRAVITY_MPS2 = 9.80665


class Propulsion:
    """On-times are whole nanoseconds, as on the link. An attitude turns body axes to Hill axes."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle = vehicle
        self._layout = Layout(vehicle.thrusters)
        exhaust_mps = vehicle.specific_impulse_s * STANDARD_GRAVITY_MPS2
        self._flow_kgps = self._layout.thrust_n / exhaust_mps

        wanted = np.array([(n.resolution_s, n.min_on_time_s) for n in vehicle.thrusters])
        resolution_ns, min_on_ns = np.round(wanted.T * NS_PER_S)
        self._step_ns = np.maximum(resolution_ns, 1)
        self._shortest_ns = np.maximum(np.ceil(min_on_ns / self._step_ns), 1) * self._step_ns

        # The widest gap between two possible on-times is the one from zero to the shortest.
        slack_s = self._shortest_ns / 2 / NS_PER_S
        dry_mass_kg = vehicle.mass_kg - vehicle.propellant_kg
        self.rounding_mps = self._layout.worst_impulse_error(slack_s) / dry_mass_kg
        self.timing = BurnTiming(
            seconds_per_mps=vehicle.mass_kg * self._layout.longest_unit_on_time_s(),
            delay_s=vehicle.valve_delay_s + float(slack_s.max()),
        )

    def on_times_ns(
        self, delta_v_mps: Array, mass_kg: float, attitude_xyzw: Sequence[float]
    ) -> tuple[int, ...]:
        """The on-times that the valves can make, nearest to those that give this delta-v."""
        exact = self._exact_on_times_s(delta_v_mps, mass_kg, attitude_xyzw) * NS_PER_S
        stepped = np.maximum(np.round(exact / self._step_ns) * self._step_ns, self._shortest_ns)
        return tuple(int(t) for t in np.where(exact < self._shortest_ns / 2, 0, stepped))

    def propellant_kg(self, on_times_ns: Sequence[int]) -> float:
        return float(self._flow_kgps @ np.array(on_times_ns, float)) / NS_PER_S

    def delta_v_mps(
        self, on_times_ns: Sequence[int], mass_kg: float, attitude_xyzw: Sequence[float]
    ) -> Array:
        """The Hill-frame delta-v that these on-times give a vehicle that starts at `mass_kg`."""
        used_kg = self.propellant_kg(on_times_ns)
        if not used_kg:
            return np.zeros(3)
        impulse = np.array(on_times_ns, float) @ self._layout.forces_n / NS_PER_S
        mean_mass_kg = -used_kg / math.log1p(-used_kg / mass_kg)
        return Rotation.from_quat(attitude_xyzw).apply(impulse / mean_mass_kg)

    def duration_s(self, delta_v_mps: Array) -> float:
        """From the command's time until the last valve shuts, at the first mass and attitude."""
        vehicle = self.vehicle
        on_times_s = self._exact_on_times_s(delta_v_mps, vehicle.mass_kg, vehicle.attitude_xyzw)
        return vehicle.valve_delay_s + float(on_times_s.max())

    def _exact_on_times_s(
        self, delta_v_mps: Array, mass_kg: float, attitude_xyzw: Sequence[float]
    ) -> Array:
        body = Rotation.from_quat(attitude_xyzw).apply(np.array(delta_v_mps, float), inverse=True)
        on_times_s = self._layout.on_times_s(mass_kg * body)
        # The vehicle grows lighter as it burns, which shortens every on-time alike.
        spent = float(self._flow_kgps @ on_times_s) / mass_kg
        return on_times_s * (-math.expm1(-spent) / spent if spent else 1.0)
