"""The docking port: when the chaser meets it, how well, and whether it latches or rebounds."""

import math
from collections.abc import Iterator

import numpy as np

from ..orbit.arrays import Array, norm
from ..report.record import Contact, Violation
from ..scenario.model import Scenario
from .judge import is_breach, subdivided
from .rules import Rules
from .truth import ChaserPath

# Contact is timed to this, and is looked for again ten times as long after a rebound.
_RESOLUTION_S = 1e-7


class DockingPort:
    """Contacts are foreseen with the rest of the path, and stand once their sample has settled."""

    def __init__(self, scenario: Scenario, path: ChaserPath, rules: Rules, step_s: float) -> None:
        self._path, self._rules, self._step_s = path, rules, step_s
        self._goal, self._mechanism = scenario.goal, scenario.truth.port
        self.contacts: list[Contact] = []
        # A mission that starts at the port cannot touch it again before it has backed away.
        start_m = norm(rules.from_goal(np.array(scenario.chaser.position_m, float)))
        departs = scenario.waypoints and start_m <= scenario.goal.position_tolerance_m
        self._backed_away_s = math.inf if departs else -math.inf

    @property
    def captured_s(self) -> float:
        captured = self.contacts and self.contacts[-1].result == "latched"
        return self.contacts[-1].time_s if captured else math.inf

    def foresee(self, times_s: Array) -> None:
        """Find the contacts within `times_s` afresh, and put their effects into the path."""
        if self._goal.closing_speed_mps is None or self.captured_s < times_s[0]:
            return
        self.contacts = [contact for contact in self.contacts if contact.time_s < times_s[0]]
        self._path.undo_contacts(times_s[0])
        if self._backed_away_s > times_s[0]:
            clear = self._rules.port_gap(self._path.hill(times_s)) > self._goal.position_tolerance_m
            self._backed_away_s = float(times_s[clear].min(initial=math.inf))
            times_s = times_s[times_s >= self._backed_away_s]
        while len(times_s) > 1 and (time_s := self._crossing_s(times_s)) < math.inf:
            self.contacts.append(self._meet(time_s))
            if self.contacts[-1].result != "rebounded":
                return
            time_s += 10 * _RESOLUTION_S
            times_s = np.append(time_s, times_s[times_s > time_s])

    def breaches(self, contact: Contact) -> Iterator[Violation]:
        """The conditions of contact that it broke."""
        goal, closing = self._goal, contact.closing_mps
        assert goal.closing_speed_mps is not None
        slowest, fastest = goal.closing_speed_mps
        sideways = goal.speed_tolerance_mps - contact.sideways_mps
        margins = {
            "contact_offset": goal.position_tolerance_m - contact.offset_m,
            "contact_speed": min(closing - slowest, fastest - closing, sideways),
        }
        for name, margin in margins.items():
            if is_breach(name, margin):
                yield Violation(name, contact.time_s, margin)

    def _meet(self, time_s: float) -> Contact:
        measures = self._rules.contact(self._path.hill(np.array([time_s]))[0])
        contact, mechanism = Contact(time_s, *measures, "ended"), self._mechanism
        if mechanism is None or any(self.breaches(contact)):
            return contact
        if len(self.contacts) >= mechanism.rebounds:
            self._path.latch(time_s)
            return Contact(time_s, *measures, "latched")
        self._path.rebound(time_s, (contact.closing_mps + mechanism.rebound_mps) * self._rules.axis)
        return Contact(time_s, *measures, "rebounded")

    def _crossing_s(self, times_s: Array) -> float:
        """When, within `times_s`, the chaser first reaches the port's plane; inf if never."""
        grid = subdivided(times_s, self._step_s)
        for index in self._crossings(grid):
            start_s, end_s = grid[index : index + 2]
            while end_s - start_s > _RESOLUTION_S:
                closer = np.linspace(start_s, end_s, 65)
                found = self._crossings(closer)
                if not len(found):
                    break
                start_s, end_s = closer[found[0] : found[0] + 2]
            if self._rules.at_port(self._path.hill(np.array([start_s]))[0]):
                return float(start_s)
        return math.inf

    def _crossings(self, times_s: Array) -> Array:
        gap = self._rules.port_gap(self._path.hill(times_s))
        return np.flatnonzero((gap[:-1] > 0) & (gap[1:] <= 0))
