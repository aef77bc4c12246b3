"""One `Guidance`, on stamps in place of scenario times. The node and the replay both run it."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from ...guidance.controller import Guidance
from ...guidance.messages import Decision, Latency
from ...orbit.arrays import Array
from ...scenario import Scenario, scenario_from_dict, scenario_to_dict
from ...thruster.setup import burn_timing
from ..messages.frames import Frames
from ..messages.status import CommandRecord, Provenance
from ..messages.timeline import SECOND_NS, Timeline
from ..runtime.latency import chosen_latency
from .inputs import Observed
from .state_file import SavedState

FORMAT = 1
MOST_UNREPORTED = 100
_HILL, _LOCKSTEP, _AFRESH = Frames(), Latency(), SavedState()


@dataclass(frozen=True)
class Configuration:
    """All that a `Guidance` starts from. `id` tells it from those before and after a restart."""

    scenario: Scenario
    frames: Frames = _HILL
    latency: Latency = _LOCKSTEP
    saved: SavedState = _AFRESH
    #: As it was at the start. It may change at any time, so each step's provenance has it too.
    covariance_sigmas: float = 3.0
    id: int = 0

    @classmethod
    def chosen(cls, scenario: Scenario, settings: Mapping[str, Any]) -> "Configuration":
        """From the guidance node's parameters."""
        latency = chosen_latency(settings, scenario.timing.sample_period_s)
        return cls(
            scenario, Frames.chosen(settings), latency, _AFRESH, settings["covariance_sigmas"]
        )

    def to_json(self) -> str:
        parts = {name: asdict(getattr(self, name)) for name in ("frames", "latency", "saved")}
        parts["scenario"] = scenario_to_dict(self.scenario)
        return json.dumps({"format": FORMAT, **vars(self), **parts})

    @classmethod
    def from_json(cls, text: str) -> "Configuration":
        try:
            data = json.loads(text)
            if data["format"] != FORMAT:
                raise ValueError(f"it has format {data['format']!r}")
            return cls(
                scenario_from_dict(data["scenario"]),
                Frames(**data["frames"]),
                Latency(**data["latency"]),
                SavedState(**data["saved"]),
                data["covariance_sigmas"],
                data["id"],
            )
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"guidance's configuration cannot be read: {error}") from None


class StampedGuidance:
    """`timeline` is None until time 0 is known. Making one waits for its planners to start."""

    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration
        scenario, saved = configuration.scenario, configuration.saved
        self.timeline: Timeline | None = None
        last_burn_s = None
        if saved.origin_ns is not None:
            self.timeline = Timeline(scenario.timing.sample_period_s, saved.origin_ns)
            if saved.last_burn_ns is not None:
                last_burn_s = self.timeline.seconds(saved.last_burn_ns)
        self._guidance = Guidance(
            scenario,
            burn_timing=burn_timing(scenario),
            latency=configuration.latency,
            last_burn_s=last_burn_s,
            snapshot=saved.snapshot,
        )
        if saved.aborting:
            self._guidance.abort()
        for worker in self._guidance.workers:
            worker.wait_ready()
        self._unreported: list[int] = []
        self._reported_ns: float = -math.inf
        self._reports_ns: list[int] = []
        self._commands = 0
        self._captured: bool | None = None

    @property
    def awaits_report(self) -> bool:
        return bool(self._unreported)

    def snapshot(self) -> dict[str, Any]:
        return self._guidance.snapshot()

    def expect_answers(self, counts: Sequence[int]) -> None:
        """In a replay, take the background planners' answers at the steps that took them."""
        for worker, count in zip(self._guidance.workers, counts, strict=False):
            worker.replay_answers = count

    def decide(
        self, sample: int, seen: Observed, extra_lead_s: float
    ) -> tuple[Decision, Provenance]:
        assert self.timeline is not None
        guidance, time_s = self._guidance, sample * self.timeline.period_s
        if seen.captured is not None and seen.captured != self._captured:
            guidance.report_capture(seen.captured)
            self._captured = seen.captured
        decision = guidance.step(
            time_s,
            seen.fix,
            seen.tracks,
            seen.nominal_mps,
            extra_lead_s=extra_lead_s,
            input_fault=seen.fault,
        )
        if decision.burns:
            self._unreported.append(self.timeline.sample_ns(sample))
            del self._unreported[:-MOST_UNREPORTED]
        provenance = Provenance(
            self.configuration.id,
            seen.stamps_ns,
            tuple(self._reports_ns),
            self._commands,
            tuple(worker.answers for worker in guidance.workers),
            extra_lead_s,
            seen.covariance_sigmas,
            seen.captured,
            seen.fault,
        )
        self._reports_ns.clear()
        return with_alerts(decision, seen.alerts), provenance

    def report(self, stamp_ns: int, delta_v_mps: Array) -> int | None:
        """Take a driver's report. Returns the stamp of its burn, if it is news.

        Another's driver may stamp it a little off, or echo coasts.
        """
        if self.timeline is None:
            return None
        near_ns, burn_ns = 0.49 * self.timeline.period_s * SECOND_NS, stamp_ns
        own = [each_ns for each_ns in self._unreported if abs(each_ns - stamp_ns) <= near_ns]
        if own:
            burn_ns = own[0]
            self._unreported = [each_ns for each_ns in self._unreported if each_ns > burn_ns]
        elif not delta_v_mps.any() or abs(stamp_ns - self._reported_ns) <= near_ns:
            return None
        self._reported_ns = burn_ns
        self._reports_ns.append(stamp_ns)
        self._guidance.report_fired(self.timeline.seconds(burn_ns), delta_v_mps)
        return burn_ns

    def command(self, name: str, position_m: tuple[float, ...] | None = None) -> CommandRecord:
        """One of the operator's five commands, or `set_goal` with its position."""
        self._commands += 1
        arguments = () if position_m is None else (position_m,)
        accepted, response = getattr(self._guidance, name)(*arguments)
        return CommandRecord(
            name, bool(accepted), response, self.configuration.id, self._commands, position_m
        )

    def close(self) -> None:
        self._guidance.close()


def with_alerts(decision: Decision, alerts: tuple[str, ...]) -> Decision:
    """A decision with alerts of the node's own, which make it at least a warning."""
    if not alerts:
        return decision
    return replace(
        decision,
        alerts=decision.alerts + alerts,
        severity="error" if decision.severity == "error" else "warn",
    )
