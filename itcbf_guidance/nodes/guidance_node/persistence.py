"""Guidance as a process needs it: on stamps, and with a memory that outlives a kill."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...guidance.controller import Guidance
from ...guidance.messages import Decision, Latency
from ...orbit.arrays import Array
from ...scenario import Scenario
from ...thruster.setup import burn_timing
from ..messages.timeline import SECOND_NS, Timeline
from .inputs import Observed
from .state_file import SavedState


def inhibited(time_s: float, reason: str, alerts: tuple[str, ...] = ()) -> Decision:
    """A decision for when guidance itself cannot be asked."""
    return Decision(
        time_s, np.zeros(3), "inhibited", reason, False, time_s, math.inf, alerts=alerts
    )


class PersistentGuidance:
    """Stores each burn before anyone hears of it. `timeline` is None until time 0 is known.

    A `named` state file always describes this run. Any other is the node's default one, and is
    believed only if the first fix could belong to the run that it describes.
    """

    def __init__(self, scenario: Scenario, latency: Latency, state_file: Path, named: bool) -> None:
        self.scenario, self.latency = scenario, latency
        self.timeline: Timeline | None = None
        self._state_file = state_file
        self._found = SavedState.load(state_file)
        self._saved = self._found if named else SavedState()
        self._unreported: list[int] = []
        self._reported_ns: float = -math.inf
        if self._saved.origin_ns is not None:
            self.timeline = Timeline(scenario.timing.sample_period_s, self._saved.origin_ns)
        self._found.store(state_file)  # A file that cannot be written is refused now, not mid-run.
        self._guidance = self._new_guidance()

    @property
    def awaits_report(self) -> bool:
        return bool(self._unreported)

    def start(self, origin_ns: int, now_ns: int) -> Timeline:
        """Put time 0 at `origin_ns`, unless a run that is still going on has it elsewhere."""
        timing, found = self.scenario.timing, self._found
        saved = replace(self._saved, origin_ns=origin_ns)
        ahead_ns = now_ns + round(self.latency.lead_s * SECOND_NS)
        flown_ns = math.inf if found.origin_ns is None else now_ns - found.origin_ns
        # Otherwise the clock has started over, and the file is from another simulation.
        if flown_ns > 0 and (found.last_burn_ns or 0) <= ahead_ns:
            saved = replace(saved, last_burn_ns=found.last_burn_ns)
            if flown_ns <= timing.duration_s * SECOND_NS:
                saved = replace(found, aborting=found.aborting or saved.aborting)
        assert saved.origin_ns is not None
        self.timeline = Timeline(timing.sample_period_s, saved.origin_ns)
        changed = saved.last_burn_ns is not None or saved.aborting != self._saved.aborting
        self._remember(saved)
        if changed:
            self.restart(self.latency)
        return self.timeline

    def restart(self, latency: Latency) -> None:
        """Go on with a new Guidance, which knows only what a restarted process would."""
        self._guidance.close()
        self.latency = latency
        self._unreported.clear()
        self._guidance = self._new_guidance()

    def decide(self, sample: int, seen: Observed, extra_lead_s: float = 0.0) -> Decision:
        assert self.timeline is not None
        time_s, stamp_ns = sample * self.timeline.period_s, self.timeline.sample_ns(sample)
        decision = self._guidance.step(
            time_s, seen.fix, seen.tracks, seen.nominal_mps, seen.inhibit, extra_lead_s
        )
        saved = self._saved
        if decision.mode in ("aborting", "aborted"):
            saved = replace(saved, aborting=True)
        if decision.burns:
            saved = replace(saved, last_burn_ns=stamp_ns)
        problem = self._remember(saved)
        if decision.burns and problem:
            self._guidance.report_fired(time_s, np.zeros(3))
            return inhibited(time_s, problem, (problem,))
        if decision.burns:
            self._unreported = [*self._unreported[-99:], stamp_ns]
        if seen.alerts:
            decision = replace(decision, alerts=decision.alerts + seen.alerts)
        return decision

    def report(self, stamp_ns: int, delta_v_mps: Array) -> None:
        """Take a driver's report. Another's driver may stamp it a little off, or echo coasts."""
        if self.timeline is None:
            return
        near_ns = 0.49 * self.timeline.period_s * SECOND_NS
        own = [burn_ns for burn_ns in self._unreported if abs(burn_ns - stamp_ns) <= near_ns]
        if own:
            stamp_ns = own[0]
            self._unreported = [burn_ns for burn_ns in self._unreported if burn_ns > stamp_ns]
        elif not delta_v_mps.any() or abs(stamp_ns - self._reported_ns) <= near_ns:
            return
        self._reported_ns = stamp_ns
        self._guidance.report_fired(self.timeline.seconds(stamp_ns), delta_v_mps)
        if delta_v_mps.any() and (
            self._saved.last_burn_ns is None or stamp_ns > self._saved.last_burn_ns
        ):
            self._remember(replace(self._saved, last_burn_ns=stamp_ns))

    def order(self, abort: bool) -> tuple[bool, str]:
        """Abort or resume. Returns whether guidance accepted, and its words."""
        accepted, message = self._guidance.abort() if abort else self._guidance.resume()
        if accepted and (problem := self._remember(replace(self._saved, aborting=abort))):
            message = f"{message}; but {problem}"
        return accepted, message

    def close(self) -> None:
        self._guidance.close()

    def _new_guidance(self) -> Guidance:
        last_burn_s = None
        if self.timeline is not None and self._saved.last_burn_ns is not None:
            last_burn_s = self.timeline.seconds(self._saved.last_burn_ns)
        guidance = Guidance(
            self.scenario,
            burn_timing=burn_timing(self.scenario),
            latency=self.latency,
            last_burn_s=last_burn_s,
        )
        if self._saved.aborting:
            guidance.abort()
        return guidance

    def _remember(self, saved: SavedState) -> str:
        """Adopt a memory and store it. Returns what went wrong, if anything did."""
        if saved != self._saved:
            self._saved = saved
            try:
                saved.store(self._state_file)
            except OSError as error:
                return f"the state cannot be stored: {error}"
        return ""
