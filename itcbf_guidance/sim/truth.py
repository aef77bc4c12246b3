"""Where the chaser and the target really are, through burns, faults and contact."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..orbit.arrays import Array
from ..orbit.hill import from_hill, hill_frame, to_hill
from ..scenario.model import Scenario
from .flow import Flow, TargetForcing

# Shorter than this, a burn is an impulse to within the clock's own resolution.
_SHORTEST_BURN_S = 1e-7


class Latched(Flow):
    """The target in flight, with the chaser held at one Hill position."""

    def __init__(
        self, scenario: Scenario, start_s: float, target: Array, position_m: Array
    ) -> None:
        super().__init__(scenario.orbit, start_s, target[None], target=target_forcing(scenario))
        self.position_m = position_m

    def states(self, times_s: Array) -> Array:
        target = super().states(times_s)[:, 0]
        return np.stack([target, from_hill(target, np.append(self.position_m, np.zeros(3)))], 1)


@dataclass(frozen=True, eq=False)
class _Event:
    """What begins an arc. `delta_v_mps` is on the Hill axes; a `switch` is of thrust on or off."""

    time_s: float
    kind: Literal["switch", "burn", "target_burn", "rebound", "latch"]
    delta_v_mps: Array = field(default_factory=lambda: np.zeros(3))
    end_s: float = -math.inf


@dataclass(eq=False)
class _Arc:
    """A flow, the acceleration of the burn that lasts until `burning_until_s`, and what follows."""

    flow: Flow
    thrust_mps2: Array | None = None
    burning_until_s: float = -math.inf
    coast: Flow | None = None


class ChaserPath:
    """The true path, as arcs that each hold the target and the chaser's offset.

    An arc runs from one event to the next, and knows nothing of later ones. Arcs are flown when
    they are asked about, and flown again if an event is put in before them.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._target = scenario, target_forcing(scenario)
        self._push = np.array(scenario.truth.acceleration_mps2, float)
        #: When the last commanded burn ended.
        self.coasting_from_s = 0.0
        target = scenario.orbit.target_state()
        hill = np.array([*scenario.chaser.position_m, *scenario.chaser.velocity_mps], float)
        self._arcs = [_Arc(self._coast(0.0, np.array([target, from_hill(target, hill)])))]
        self._events, self._starts_s = [_Event(0.0, "switch")], [0.0]
        for burn in scenario.truth.target_burns:
            self._add(_Event(burn.at_s, "target_burn", np.array(burn.delta_v_mps, float)))
        for stuck in scenario.faults.stuck_thrusters:
            self._add(_Event(stuck.at_s, "switch"))
            self._add(_Event(stuck.at_s + stuck.duration_s, "switch"))

    def burn(self, time_s: float, delta_v_mps: Array, duration_s: float) -> None:
        """Add a burn after the last, given on the Hill axes at `time_s`."""
        end_s = time_s if duration_s < _SHORTEST_BURN_S else time_s + duration_s
        self._add(_Event(time_s, "burn", np.array(delta_v_mps, float), end_s))
        if end_s > time_s:
            self._add(_Event(end_s, "switch"))
        self.coasting_from_s = end_s

    def rebound(self, time_s: float, delta_v_mps: Array) -> None:
        self._add(_Event(time_s, "rebound", delta_v_mps))

    def latch(self, time_s: float) -> None:
        """From then on the chaser moves with the port, whatever it fires."""
        self._add(_Event(time_s, "latch"))

    def undo_contacts(self, from_s: float) -> None:
        """Take back the rebounds and the latch that were foreseen from then on."""
        for index in reversed(range(bisect.bisect_left(self._starts_s, from_s), len(self._events))):
            if self._events[index].kind in ("rebound", "latch"):
                del self._events[index], self._starts_s[index], self._arcs[index:]

    def arcs(self, start_s: float, end_s: float) -> Iterator[tuple[float, float, Flow, Flow]]:
        """Each arc's share of [start_s, end_s): from, to, the arc, and the coast it leads to.

        The coast of an arc with no thrust is that arc itself.
        """
        starts = self._starts_s
        first = min(bisect.bisect_left(starts, start_s), bisect.bisect_right(starts, start_s) - 1)
        for index in range(first, bisect.bisect_left(starts, end_s)):
            arc = self._arc(index)
            next_s = starts[index + 1] if index + 1 < len(starts) else math.inf
            yield max(starts[index], start_s), min(next_s, end_s), arc.flow, self._after(arc)

    def states(self, times_s: Array) -> Array:
        """The target and the offset (times, 2, 6) at increasing times, after any impulse there."""
        first, last = (bisect.bisect_right(self._starts_s, times_s[i]) - 1 for i in (0, -1))
        if first == last:
            return self._arc(first).flow.states(times_s)
        shares = np.split(times_s, times_s.searchsorted(self._starts_s[first + 1 : last + 1]))
        numbered = enumerate(shares, first)
        return np.concatenate([self._arc(k).flow.states(part) for k, part in numbered if len(part)])

    def hill(self, times_s: Array) -> Array:
        """The chaser's Hill states (times, 6)."""
        states = self.states(times_s)
        return to_hill(states[:, 0], states[:, 1])

    def forget(self, before_s: float) -> None:
        """Drop what ends before `before_s`."""
        stale = max(bisect.bisect_left(self._starts_s, before_s) - 1, 0)
        self._arc(stale).flow.forget(before_s)
        del self._arcs[:stale], self._events[:stale], self._starts_s[:stale]

    def _add(self, event: _Event) -> None:
        index = bisect.bisect_right(self._starts_s, event.time_s)
        self._events.insert(index, event)
        self._starts_s.insert(index, event.time_s)
        del self._arcs[index:]

    def _arc(self, index: int) -> _Arc:
        while len(self._arcs) <= index:
            self._arcs.append(self._next(self._arcs[-1], self._events[len(self._arcs)]))
        return self._arcs[index]

    def _next(self, arc: _Arc, event: _Event) -> _Arc:
        time_s = event.time_s
        bodies = arc.flow.state(time_s)
        inertial = event.delta_v_mps @ hill_frame(bodies[0])[0]
        thrust, until_s = arc.thrust_mps2, arc.burning_until_s
        on_hill_axes = self._scenario.truth.thrust_axes == "hill"
        if event.end_s > time_s:
            until_s = event.end_s
            thrust = (event.delta_v_mps if on_hill_axes else inertial) / (until_s - time_s)
        elif event.kind == "target_burn":
            bodies[:, 3:] += inertial, -inertial
        elif event.kind != "switch":
            bodies[1, 3:] += inertial
        if isinstance(arc.flow, Latched):
            return _Arc(Latched(self._scenario, time_s, bodies[0], arc.flow.position_m))
        if event.kind == "latch":
            return _Arc(Latched(self._scenario, time_s, bodies[0], to_hill(*bodies)[:3]))

        push, ends_s = self._push, []
        for stuck in self._scenario.faults.stuck_thrusters:
            if stuck.at_s <= time_s < stuck.at_s + stuck.duration_s:
                push = push + stuck.acceleration_mps2
                ends_s.append(stuck.at_s + stuck.duration_s)
        if thrust is None or until_s <= time_s:
            thrust = None
        else:
            push = push + thrust if on_hill_axes else push
            ends_s.append(until_s)
        if not ends_s:
            cut_off = event.kind == "switch" and arc.flow.end_s == time_s
            return _Arc(self._after(arc) if cut_off else self._coast(time_s, bodies))
        forces = push if push.any() else None, None if on_hill_axes else thrust
        flow = Flow(self._scenario.orbit, time_s, bodies, *forces, min(ends_s), self._target)
        return _Arc(flow, thrust, until_s)

    def _after(self, arc: _Arc) -> Flow:
        end_s = arc.flow.end_s
        if arc.coast is None:
            arc.coast = arc.flow if end_s == math.inf else self._coast(end_s, arc.flow.state(end_s))
        return arc.coast

    def _coast(self, time_s: float, bodies: Array) -> Flow:
        push = self._push if self._push.any() else None
        return Flow(self._scenario.orbit, time_s, bodies, push, target=self._target)


def target_forcing(scenario: Scenario) -> TargetForcing | None:
    push, drag = scenario.truth.target_acceleration_mps2, scenario.truth.target_drag_mps2
    return TargetForcing(np.array(push, float), drag) if any(push) or drag else None
