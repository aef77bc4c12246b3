"""The thruster driver node: checks each command again, fires it, and reports what fired."""

import heapq
import itertools
import sys
import time
from collections import Counter, deque
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from ..guidance.messages import Severity
from ..orbit.arrays import Array
from ..sim.faults import ThrusterFaults
from ..thruster.driver import Driver, Outcome
from ..thruster.link import Link, LinkSettings
from .messages import qos, topics
from .messages.frames import Frames
from .messages.reading import MessageError, read_attitude, require_relative, stamp_of, xyz
from .messages.timeline import SECOND_NS, TOLERANCE_NS
from .messages.writing import delta_v_message, key_values, status_message
from .runtime import latency
from .runtime.default_files import default_state_file
from .runtime.parameters import Parameters
from .runtime.process import Alarm, run_node, steady_timer
from .settings import DRIVER, SETTINGS

# In real time.
LINK_PERIOD_S, IDLE_PERIOD_S, DIAGNOSTICS_PERIOD_S = 0.005, 0.05, 1.0
# A link that has never been up is a fault only after this, as its controller may be starting too.
CONNECTING_S = 10.0
MOST_HELD = 1000


class ThrusterDriverNode(Node):
    """Answers every nonzero command on `delta_v_fired`; zero there means that it did not fire."""

    done = False

    def __init__(self) -> None:
        super().__init__(DRIVER)
        self._settings = settings = Parameters(self, SETTINGS[DRIVER])
        self._scenario = scenario = settings.scenario()
        self._lockstep, self._linked = settings["lockstep"], bool(settings["link"])
        self._rate, self._frames = latency.clock_rate(settings), Frames.chosen(settings)
        usual_s = latency.free_running(self._rate).lead_s, scenario.timing.sample_period_s
        self._lead_s = max(*usual_s, settings["lead_s"])
        owner = self.get_fully_qualified_name(), settings["link"] or scenario
        self._state_file = Path(settings["state_file"] or default_state_file(*owner)).expanduser()
        # With no hardware and no named file, the state matters only to a run that was cut short.
        self._scratch_state = not (settings["state_file"] or self._linked)
        self._link = self._open_link() if self._linked else None
        self._driver = self._open_driver()
        self._faults = ThrusterFaults(scenario.faults)
        self._held: list[tuple[int, int, Array]] = []
        self._order = itertools.count()
        self._stamps_ns: deque[int] = deque(maxlen=100)
        self._state: Any = None
        self._counts: Counter[str] = Counter()
        self._last: Outcome | None = None
        self._said: tuple[object, ...] = ()
        self._was_up = False
        self._started = self._diagnostics_due = time.monotonic()

        self._reports = topics.FIRED.publisher(self, qos.RELIABLE)
        self._diagnostics = topics.DIAGNOSTICS.publisher(self, qos.RELIABLE)
        self.create_service(Trigger, "arm", partial(self._on_arming, True))
        self.create_service(Trigger, "disarm", partial(self._on_arming, False))
        self._alarm = Alarm(self, self._release)
        self._link_timer = steady_timer(self, LINK_PERIOD_S, self._serve_link)
        steady_timer(self, IDLE_PERIOD_S, self._housekeeping)
        if settings["attitude_from_state"] and scenario.vehicle:
            topics.RELATIVE_STATE.subscribe(self, self._on_state, qos.NEWEST)
        topics.COMMAND.subscribe(self, self._on_command, qos.RELIABLE)

    def close(self, orderly: bool) -> int:
        self._driver.close()
        if orderly and self._scratch_state:
            for path in self._state_file.parent.glob(f"{self._state_file.stem}.*"):
                path.unlink()
        return 0

    def _open_link(self) -> Link:
        names = "link", "baud", "headers", "command_apid", "telemetry_apid"
        wire = LinkSettings(*(self._settings[name] for name in names))
        return Link(wire, 0.0 if self._lockstep else self._rate)

    def _open_driver(self) -> Driver:
        armed = self._settings["start_armed"] or not self._linked
        return Driver(self._scenario, self._state_file, self._link, armed, lead_s=self._lead_s)

    def _now_ns(self) -> int:
        if self._lockstep:
            return self._stamps_ns[-1] if self._stamps_ns else 0
        return int(self.get_clock().now().nanoseconds)

    def _on_state(self, message: Any) -> None:
        if self._state is None or not _is_late(message, self._state, self._now_ns()):
            self._state = message

    def _on_command(self, message: Any) -> None:
        stamp_ns, delta_v_mps = stamp_of(message.header), self._frames.to_hill(xyz(message.vector))
        if not delta_v_mps.any():
            return
        self._stamps_ns.append(stamp_ns)
        try:
            require_relative(message.header, self._frames)
        except MessageError as error:
            self._refuse(stamp_ns, f"it {error}")
            return
        now_ns = self._now_ns()
        ahead_s = (stamp_ns - now_ns) / SECOND_NS
        # A controller keeps a burn until its time. With none, or with no clock yet, this node does.
        soon = ahead_s <= self._lead_s + self._scenario.timing.dwell_time_s
        timed_here = not (self._linked and self._rate)
        if ahead_s > 0 and len(self._held) < MOST_HELD and (not now_ns or (soon and timed_here)):
            heapq.heappush(self._held, (stamp_ns, next(self._order), delta_v_mps))
            self._release()
        else:
            self._fire(stamp_ns, delta_v_mps, now_ns)

    def _release(self) -> None:
        now_ns = self._now_ns()
        while self._held and self._held[0][0] <= now_ns + TOLERANCE_NS:
            stamp_ns, _, delta_v_mps = heapq.heappop(self._held)
            # The clock moves in steps, and a command that came in time is not late for that.
            in_time = now_ns - stamp_ns <= self._lead_s * SECOND_NS
            self._fire(stamp_ns, delta_v_mps, stamp_ns if in_time else now_ns)
        if self._held:
            self._alarm.set(self._held[0][0])

    def _fire(self, stamp_ns: int, delta_v_mps: Array, now_ns: int) -> None:
        time_s = stamp_ns / SECOND_NS
        self._forget_other_simulation(now_ns / SECOND_NS)
        try:
            attitude = (
                None if self._state is None else read_attitude(self._state, self._frames).tolist()
            )
        except MessageError as error:
            self._refuse(stamp_ns, f"{topics.RELATIVE_STATE.name} {error}")
            return
        if fault := self._faults.cause(time_s):
            self._refuse(stamp_ns, fault)
            return
        self._settle(self._driver.command(time_s, delta_v_mps, now_ns / SECOND_NS, attitude))

    def _forget_other_simulation(self, now_s: float) -> None:
        """A default file whose last burn is ahead of a simulated clock is from an earlier run."""
        simulated = self._lockstep or self._settings["use_sim_time"]
        last_s = self._driver.last_burn_s
        ahead = last_s is not None and (last_s > now_s or last_s == now_s == 0)
        if self._scratch_state and simulated and ahead and not self._counts["fired"]:
            armed = self._driver.armed
            self.close(orderly=True)
            self._driver = self._open_driver()
            if not armed:
                self._driver.disarm()

    def _refuse(self, stamp_ns: int, reason: str) -> None:
        time_s, last_s = stamp_ns / SECOND_NS, self._driver.last_burn_s
        cause: Any = "repeated" if last_s is not None and time_s <= last_s else None
        self._settle(Outcome(time_s, "refused", cause=cause, reason=reason))

    def _settle(self, outcome: Outcome) -> None:
        if outcome.status == "sent":
            self._link_timer.reset()
            return
        if outcome.cause == "repeated" and self._lockstep:
            # A restarted node is asking again. Zero would deny a burn that did fire.
            fired = self._driver.last_fired
            if not self._driver.in_flight:
                same = fired is not None and fired.time_s == outcome.time_s
                self._report(fired if fired and same else outcome)
            return
        self._last = outcome
        self._counts[outcome.status] += 1
        if outcome.cause != "repeated":
            self._report(outcome)
        if outcome.reason:
            line = f"{outcome.status} the burn stamped {outcome.time_s:.3f} s: {outcome.reason}"
            if outcome.cause == "late" and self._rate and not self._lockstep:
                line = latency.overload(self._rate, line)
            self.get_logger().warning(line)
        self._diagnose()

    def _report(self, outcome: Outcome) -> None:
        # Seconds since the epoch have lost the stamp's last digits.
        exact = (ns for ns in reversed(self._stamps_ns) if ns / SECOND_NS == outcome.time_s)
        stamp_ns = next(exact, round(outcome.time_s * SECOND_NS))
        self._reports.publish(delta_v_message(stamp_ns, outcome.delta_v_mps, self._frames))

    def _serve_link(self) -> None:
        """Runs fast only while a burn is in flight on a link that is up."""
        now_ns = self._now_ns()
        # After a restart, the fate of an old burn must not be told before anyone can hear it.
        heard = self._stamps_ns or time.monotonic() - self._started > latency.DISCOVERY_S
        if heard or not self._driver.in_flight:
            clocked = now_ns or self._lockstep or self._stamps_ns
            for outcome in self._driver.poll(now_ns / SECOND_NS if clocked else None):
                self._settle(outcome)
        if not (self._link and self._link.up and self._driver.in_flight):
            self._link_timer.cancel()

    def _housekeeping(self) -> None:
        self._release()
        self._serve_link()
        state = self._driver.armed, self._link.problem if self._link else ""
        if state != self._said or time.monotonic() >= self._diagnostics_due:
            if self._link and self._said and state[1] != self._said[1]:
                self.get_logger().info(f"link: {state[1] or 'up'}")
            self._said = state
            self._diagnose()

    def _diagnose(self) -> None:
        driver, link, last = self._driver, self._link, self._last
        level: Severity = "ok"
        summary, self._was_up = "armed", self._was_up or bool(link and link.up)
        if link and not self._was_up and time.monotonic() - self._started < CONNECTING_S:
            level, summary = "warn", f"connecting: {link.problem}"
        elif link and not link.up:
            level, summary = "error", f"link down: {link.problem}"
        elif last and last.status == "refused":
            level, summary = "warn", f"refused: {last.reason}"
        elif not driver.armed:
            level, summary = "warn", "disarmed"
        values = {
            "armed": driver.armed,
            "fired": self._counts["fired"],
            "refused": self._counts["refused"],
            "reason": last and last.reason,
            "cause": last and last.cause,
            "last_burn_s": driver.last_burn_s,
            "propellant_kg": driver.propellant_kg,
            **({"link_up": link.up, **link.counters} if link else {}),
        }
        name, pairs = self.get_fully_qualified_name(), key_values(values)
        self._diagnostics.publish(status_message(self._now_ns(), name, level, summary, pairs))
        self._diagnostics_due = time.monotonic() + DIAGNOSTICS_PERIOD_S

    def _on_arming(self, armed: bool, _request: Any, response: Any) -> Any:
        if armed:
            self._driver.arm()
        else:
            self._driver.disarm()
        response.success, response.message = True, "armed" if armed else "disarmed"
        self.get_logger().info(response.message)
        return response


def _is_late(fix: Any, newest: Any, now_ns: int) -> bool:
    """Whether a fix was overtaken on its way. One stamped ahead of the clock overtakes nothing."""
    return stamp_of(fix.header) < stamp_of(newest.header) <= now_ns


def main() -> int:
    return run_node(ThrusterDriverNode)


if __name__ == "__main__":
    sys.exit(main())
