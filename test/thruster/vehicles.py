"""Scenarios and layouts for the thruster tests."""

import itertools
from dataclasses import replace

from itcbf_guidance.scenario import load_scenario
from itcbf_guidance.scenario.model import Nozzle, Vehicle
from itcbf_guidance.thruster.setup import with_default_vehicle

# A 20 s dwell on a 1 s grid, and burns from 0.001 to 0.5 m/s.
IDEAL = load_scenario("station_docking")
EQUIPPED = with_default_vehicle(IDEAL)

AXES = [(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)]
CENTRED = tuple(Nozzle(axis, 100.0) for axis in AXES)
PAIRS = EQUIPPED.vehicle.thrusters
# Each thruster is off the centre of mass, and none can cancel another's torque.
OFFSET = tuple(Nozzle(axis, 100.0, (0.1, 0.2, 0.3)) for axis in AXES)
# Three canted thrusters of unequal strength at each corner of a box, with the mass off centre.
CORNERS = tuple(
    Nozzle(
        tuple(-sign * (1.0 if i == axis else 0.2) for i, sign in enumerate(corner)),
        20.0 + 5 * axis,
        (corner[0] + 0.1, 0.7 * corner[1] - 0.05, 0.5 * corner[2]),
    )
    for corner in itertools.product((-1, 1), repeat=3)
    for axis in range(3)
)


def vehicle_of(nozzles, **changes):
    return replace(Vehicle(500.0, 50.0, nozzles), **changes)


def with_valves(nozzles, min_on_time_s, resolution_s):
    return tuple(
        replace(n, min_on_time_s=min_on_time_s, resolution_s=resolution_s) for n in nozzles
    )
