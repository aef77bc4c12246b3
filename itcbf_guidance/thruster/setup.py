"""What a scenario's vehicle means for guidance and the plant, and whether it can be flown."""

import functools
import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..orbit.arrays import Array
from ..safety.values import BurnTiming
from ..scenario.model import Nozzle, Scenario, Vehicle
from ..scenario.quantities import Vector, as_vector
from .errors import SetupError

if TYPE_CHECKING:
    from .propulsion import Propulsion

# Even with no errors allowed, on-times are rounded to the link's nanoseconds.
NEGLIGIBLE_MPS = 5e-10

_DEFAULT_MASS_KG = 500.0
_DEFAULT_PROPELLANT_KG = 100.0
_DEFAULT_ACCELERATION_MPS2 = 0.25
_DEFAULT_VALVE_DELAY_S = 0.005
_DEFAULT_MIN_ON_TIMES_S = (2e-2, 1e-2, 4e-3, 2e-3, 1e-3, 4e-4, 2e-4, 1e-4, 1e-5, 1e-6)


@functools.lru_cache(maxsize=8)
def propulsion_of(vehicle: Vehicle) -> "Propulsion":
    """A vehicle's Propulsion, which takes tens of linear programs to build, built once."""
    from .propulsion import Propulsion  # so that a run with no vehicle does not wait for SciPy

    return Propulsion(vehicle)


def burn_timing(scenario: Scenario) -> BurnTiming:
    """How long a burn can take, in the worst direction and at any attitude."""
    return propulsion_of(scenario.vehicle).timing if scenario.vehicle else BurnTiming()


def burn_duration_s(scenario: Scenario, fired_mps: Array) -> float:
    """How long a plant should take over a burn that the driver reported."""
    if scenario.vehicle is None or not np.any(fired_mps):
        return 0.0
    return propulsion_of(scenario.vehicle).duration_s(fired_mps)


def check_setup(scenario: Scenario) -> None:
    """Raise SetupError if a burn can outlast the dwell, or be rounded by more than `errors`."""
    if scenario.vehicle is None:
        return
    propulsion = propulsion_of(scenario.vehicle)
    timing, dwell_s = propulsion.timing, scenario.timing.dwell_time_s
    largest_mps = scenario.thruster.max_impulse_mps
    if timing.duration_s(largest_mps) > dwell_s:
        fits_mps = max(dwell_s - timing.delay_s, 0.0) / timing.seconds_per_mps
        longest = (
            "has no limit"
            if math.isinf(largest_mps)
            else f"can take {timing.duration_s(largest_mps):.4g} s"
        )
        raise SetupError(
            f"the largest burn {longest}, and outlasts the dwell of {dwell_s:g} s",
            f"Set this below {fits_mps:.4g}, or give the vehicle more thrust.",
            ("thruster", "max_impulse_mps"),
        )
    allowed_mps = _least_allowed_error_mps(scenario)
    if propulsion.rounding_mps > allowed_mps + NEGLIGIBLE_MPS:
        raise SetupError(
            "the thrusters' minimum on-time and resolution can round a burn by "
            f"{propulsion.rounding_mps:.3g} m/s, but `errors` allows {allowed_mps:.3g} m/s on the "
            "smallest burn",
            "Raise this, or errors.impulse_fraction together with thruster.min_impulse_mps.",
            ("errors", "impulse_mps"),
        )


def spare_error_fraction(scenario: Scenario) -> float:
    """The relative thrust error that `errors` has room for, on any burn, after rounding."""
    rounding_mps = propulsion_of(scenario.vehicle).rounding_mps if scenario.vehicle else 0.0
    spare_mps = _least_allowed_error_mps(scenario) - rounding_mps
    if spare_mps <= 0:
        return 0.0
    smallest_mps = scenario.thruster.min_impulse_mps + rounding_mps
    fraction = scenario.errors.impulse_fraction
    return min(fraction, spare_mps / smallest_mps) if smallest_mps else fraction


def with_default_vehicle(scenario: Scenario) -> Scenario:
    """The scenario with a stand-in vehicle, if it has none, for flying against the emulator.

    The stand-in's largest burn takes at most half the dwell, which sets a largest impulse where
    the scenario has none. Its valves are as coarse as half of the allowed error permits.
    """
    if scenario.vehicle is not None:
        return scenario
    half_dwell_s = scenario.timing.dwell_time_s / 2
    largest_mps = scenario.thruster.max_impulse_mps
    if math.isinf(largest_mps):
        largest_mps = _DEFAULT_ACCELERATION_MPS2 * half_dwell_s
    force_n = _DEFAULT_MASS_KG * max(_DEFAULT_ACCELERATION_MPS2, largest_mps / half_dwell_s)

    # Each of three axes can be off by half a minimum on-time.
    rounding_mps2 = math.sqrt(3) / 2 * force_n / (_DEFAULT_MASS_KG - _DEFAULT_PROPELLANT_KG)
    coarsest_s = _least_allowed_error_mps(scenario) / 2 / rounding_mps2
    min_on_time_s = next((t for t in _DEFAULT_MIN_ON_TIMES_S if t <= coarsest_s), 0.0)
    vehicle = Vehicle(
        mass_kg=_DEFAULT_MASS_KG,
        propellant_kg=_DEFAULT_PROPELLANT_KG,
        thrusters=_balanced_pairs(force_n / 2, min_on_time_s),
        valve_delay_s=_DEFAULT_VALVE_DELAY_S,
    )
    limits = replace(scenario.thruster, max_impulse_mps=largest_mps)
    return replace(scenario, vehicle=vehicle, thruster=limits)


def _balanced_pairs(thrust_n: float, min_on_time_s: float) -> tuple[Nozzle, ...]:
    """Twelve thrusters: a pair each way along each axis, 1 m either side of it."""
    return tuple(
        Nozzle(
            _along(axis, sign), thrust_n, _along(axis + 1, side), min_on_time_s, min_on_time_s / 4
        )
        for axis in range(3)
        for sign in (1.0, -1.0)
        for side in (1.0, -1.0)
    )


def _along(axis: int, length: float) -> Vector:
    return as_vector(length if i == axis % 3 else 0.0 for i in range(3))


def _least_allowed_error_mps(scenario: Scenario) -> float:
    errors = scenario.errors
    return errors.impulse_mps + errors.impulse_fraction * scenario.thruster.min_impulse_mps
