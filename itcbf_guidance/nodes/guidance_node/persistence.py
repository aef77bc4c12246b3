"""Guidance whose dwell and place in the mission outlive a kill or a reconfiguration."""

import math
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...guidance.messages import Decision, Latency
from ...orbit.arrays import Array
from ..messages.status import CommandRecord, Provenance
from ..messages.timeline import SECOND_NS, Timeline
from .inputs import Observed
from .stamped import Configuration, StampedGuidance
from .state_file import SavedState, mission_id


def inhibited(time_s: float, reason: str) -> Decision:
    """A decision for when guidance itself cannot be asked."""
    idle = Decision(time_s, np.zeros(3), "inhibited", reason, False, time_s, math.inf)
    return replace(idle, state="inhibited", severity="warn")


@dataclass(frozen=True)
class Storage:
    """Where the state is kept, and how far what is found there is believed.

    named: the user chose the file, so it describes this run. The node's default one is believed
        only if the first fix could belong to the run that it describes.
    simulated: the clock may have started over since the file was written.
    last_burn_ns: a burn that this process commanded while it was keeping another file.
    """

    path: Path
    named: bool = False
    simulated: bool = True
    last_burn_ns: int | None = None


class PersistentGuidance:
    """Stores each burn, and each step of the mission, before anyone hears of it."""

    def __init__(self, configuration: Configuration, storage: Storage) -> None:
        self.scenario, self._chosen, self._storage = configuration.scenario, configuration, storage
        self._mission = mission_id(self.scenario)
        loaded = SavedState.load(storage.path)
        loaded.store(storage.path)  # A file that cannot be written is refused now, not mid-run.
        self._found = self._applicable(loaded)
        believed = storage.named and loaded.origin_ns is not None
        self.saved = self._found if believed else SavedState()
        if storage.named:
            self.saved = replace(self.saved, aborting=self._found.aborting)
        self._stored = loaded
        try:
            self._guidance = self._new_guidance(configuration.latency)
        except ValueError as error:
            raise ValueError(f"{storage.path}: {error}") from None

    @property
    def timeline(self) -> Timeline | None:
        """None until time 0 is known."""
        return self._guidance.timeline

    @property
    def latency(self) -> Latency:
        return self._guidance.configuration.latency

    @property
    def configuration(self) -> Configuration:
        return self._guidance.configuration

    @property
    def awaits_report(self) -> bool:
        return self._guidance.awaits_report

    def start(self, origin_ns: int, now_ns: int) -> Timeline:
        """Put time 0 at `origin_ns`, unless a run that is still going on has it elsewhere."""
        timing, found, before = self.scenario.timing, self._found, self.saved
        saved = replace(before, origin_ns=origin_ns)
        # No driver takes a burn that is further ahead than this.
        ahead_ns = now_ns + round((self.latency.lead_s + timing.dwell_time_s) * SECOND_NS)
        flown_ns = math.inf if found.origin_ns is None else now_ns - found.origin_ns
        started_over = flown_ns <= 0 or (found.last_burn_ns or 0) > ahead_ns
        if not (started_over and self._storage.simulated):
            saved = replace(saved, last_burn_ns=found.last_burn_ns)
            if flown_ns <= timing.duration_s * SECOND_NS:
                saved = replace(found, aborting=found.aborting or before.aborting)
        assert saved.origin_ns is not None
        self._save(saved)
        if replace(saved, origin_ns=None) != before:
            self.restart(self.latency)
        else:
            self._guidance.timeline = Timeline(timing.sample_period_s, saved.origin_ns)
        assert self.timeline is not None
        return self.timeline

    def restart(self, latency: Latency) -> None:
        """Go on with a new Guidance, which knows only what a restarted process would."""
        self._guidance.close()
        self._guidance = self._new_guidance(latency)

    def decide(
        self, sample: int, seen: Observed, extra_lead_s: float = 0.0
    ) -> tuple[Decision, Provenance]:
        assert self.timeline is not None
        stamp_ns = self.timeline.sample_ns(sample)
        decision, provenance = self._guidance.decide(sample, seen, extra_lead_s)
        saved = self._with_place(self.saved)
        problem = self._save(replace(saved, last_burn_ns=stamp_ns) if decision.burns else saved)
        if problem:
            if decision.burns:
                self._guidance.report(stamp_ns, np.zeros(3))
                decision = replace(inhibited(decision.time_s, problem), mission=decision.mission)
            decision = replace(decision, alerts=(*decision.alerts, problem), severity="error")
        return decision, provenance

    def report(self, stamp_ns: int, delta_v_mps: Array) -> None:
        """Take a driver's report; zero means that the burn did not fire."""
        burn_ns, last_ns = self._guidance.report(stamp_ns, delta_v_mps), self.saved.last_burn_ns
        if burn_ns is not None and delta_v_mps.any() and (last_ns is None or burn_ns > last_ns):
            self._save(replace(self.saved, last_burn_ns=burn_ns))

    def command(self, name: str, position_m: tuple[float, ...] | None = None) -> CommandRecord:
        record = self._guidance.command(name, position_m)
        if record.accepted and (problem := self._save(self._with_place(self.saved))):
            return replace(record, response=f"{record.response}; but {problem}")
        return record

    def close(self) -> None:
        self._guidance.close()

    def _applicable(self, loaded: SavedState) -> SavedState:
        """What a file says of this mission. Of another mission's, the dwell still holds."""
        burns_ns = [
            ns for ns in (loaded.last_burn_ns, self._storage.last_burn_ns) if ns is not None
        ]
        found = replace(loaded, last_burn_ns=max(burns_ns, default=None))
        if found.mission in (None, self._mission):
            return found
        return SavedState(found.origin_ns if self._storage.named else None, found.last_burn_ns)

    def _with_place(self, saved: SavedState) -> SavedState:
        snapshot = self._guidance.snapshot()
        aborting = snapshot["phase"] == "aborting"
        return SavedState(saved.origin_ns, saved.last_burn_ns, aborting, self._mission, snapshot)

    def _new_guidance(self, latency: Latency) -> StampedGuidance:
        return StampedGuidance(
            replace(self._chosen, id=time.time_ns(), latency=latency, saved=self.saved)
        )

    def _save(self, saved: SavedState) -> str:
        """Adopt a state and store it. Returns what went wrong, if anything did."""
        self.saved = saved
        if saved.origin_ns is None:
            # Until the first fix, the file's own run may yet turn out to be this one.
            saved = replace(self._found, aborting=saved.aborting or self._found.aborting)
        if saved != self._stored:
            try:
                saved.store(self._storage.path)
            except OSError as error:
                return f"the state cannot be stored: {error}"
            self._stored = saved
        return ""
