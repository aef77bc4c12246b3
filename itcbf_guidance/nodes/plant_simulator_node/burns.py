"""The plant's side of a burn: a driver's report, matched with the command that it answers."""

import math
from pathlib import Path
from typing import Any

from ...guidance.messages import Decision
from ...orbit.arrays import Array
from ...scenario import Scenario
from ...sim.plant import Plant
from ...thruster.firing_log import read_firings
from ...thruster.setup import burn_duration_s, propulsion_of
from ..messages import topics
from ..messages.frames import Frames
from ..messages.reading import MessageError, read_delta_v, stamp_of, xyz
from ..messages.timeline import Timeline

MOST_REMEMBERED = 1000


class BurnReports:
    """Commands, decisions and reports come in any order, and some twice. Each burn flies once.

    Valves move a real chaser whether or not the driver is alive to say so. With the emulator's
    `firing_log`, they move this one too.
    """

    def __init__(
        self, scenario: Scenario, plant: Plant, frames: Frames, firing_log: Path | None
    ) -> None:
        if firing_log and scenario.vehicle is None:
            raise ValueError("firing_log needs the scenario's `vehicle` section")
        self._firing_log, self._log_bytes = firing_log, 0
        self._scenario, self._plant, self._frames = scenario, plant, frames
        self._timeline = Timeline(scenario.timing.sample_period_s)
        self._commands: dict[float, tuple[Array, float]] = {}
        self._reports: dict[float, Array] = {}
        self._flown_s = -math.inf

    def expect(self, decision: Decision) -> None:
        if decision.burns:
            self._commands[decision.time_s] = decision.delta_v_mps, decision.solve_time_s

    def on_command(self, message: Any) -> None:
        time_s = self._timeline.seconds(stamp_of(message.header))
        delta_v_mps = self._frames.to_hill(xyz(message.vector))
        if delta_v_mps.any():
            self._commands.setdefault(time_s, (delta_v_mps, 0.0))
        if len(self._commands) > MOST_REMEMBERED:
            del self._commands[next(iter(self._commands))]

    def on_report(self, message: Any) -> None:
        time_s = self._timeline.seconds(stamp_of(message.header))
        try:
            fired_mps = read_delta_v(message, self._frames)
        except MessageError as error:
            self._plant.alert(f"a message on {topics.FIRED.name} {error}, and was ignored")
            return
        if time_s > self._flown_s and (fired_mps.any() or time_s not in self._reports):
            self._reports[time_s] = fired_mps

    def awaited(self, time_s: float) -> bool:
        """Whether a burn was commanded for this time, and has not been reported."""
        return time_s in self._commands and time_s not in self._reports and time_s > self._flown_s

    def fly(self) -> None:
        """Hand the reports so far to the plant."""
        self._read_firings()
        for time_s, fired_mps in sorted(self._reports.items()):
            commanded_mps, solve_time_s = self._commands.pop(time_s, (fired_mps, 0.0))
            if fired_mps.any():
                duration_s = burn_duration_s(self._scenario, fired_mps)
                self._plant.fire(time_s, commanded_mps, fired_mps, duration_s, solve_time_s)
                self._flown_s = time_s
            elif commanded_mps.any():
                self._plant.alert(
                    f"the burn for {time_s:g} s did not fire; the driver's log says why"
                )
        self._reports.clear()

    def _read_firings(self) -> None:
        log, vehicle = self._firing_log, self._scenario.vehicle
        size = log.stat().st_size if log and log.exists() else 0
        if not (log and vehicle) or size <= self._log_bytes:
            return
        self._log_bytes, propulsion, mass_kg = size, propulsion_of(vehicle), vehicle.mass_kg
        for entry in read_firings(log):
            time_s = self._timeline.seconds(self._timeline.stamp_ns(entry.time_s or 0.0))
            if time_s > self._flown_s:
                self._reports[time_s] = propulsion.delta_v_mps(
                    entry.delivered_ns, mass_kg, vehicle.attitude_xyzw
                )
            mass_kg -= propulsion.propellant_kg(entry.delivered_ns)
