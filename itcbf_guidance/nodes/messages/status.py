"""What travels as the keys of a DiagnosticArray: decisions, the operator's commands and ticks."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ...guidance.messages import Decision, MissionStatus, Visit
from .reading import MessageError

DELTA_V_KEYS = ("delta_v_x_mps", "delta_v_y_mps", "delta_v_z_mps")
_UNREADABLE = KeyError, TypeError, ValueError


def status_values(message: Any) -> dict[str, str]:
    return {pair.key: pair.value for status in message.status for pair in status.values}


@dataclass(frozen=True)
class Provenance:
    """All that timing decided about one step of guidance, so that a replay can repeat it.

    configuration: the `id` of the configuration in force.
    stamps_ns: by topic, the stamp of the last message read.
    reports_ns: the stamps of the driver's reports since the step before.
    commands: how many commands this configuration had been given.
    planner_answers: how many answers each background planner had given, by the step's end.
    """

    configuration: int = 0
    stamps_ns: Mapping[str, int] = field(default_factory=dict)
    reports_ns: tuple[int, ...] = ()
    commands: int = 0
    planner_answers: tuple[int, ...] = ()
    extra_lead_s: float = 0.0
    covariance_sigmas: float = 3.0
    captured: bool | None = None
    fault: str | None = None


def decision_values(decision: Decision) -> dict[str, object]:
    """What an operator reads. Vectors are on the Hill axes, like the scenario's."""
    mission = decision.mission
    return {
        "mode": decision.mode,
        "state": decision.state,
        "reason": decision.reason,
        "time_s": float(decision.time_s),
        **dict(zip(DELTA_V_KEYS, decision.delta_v_mps.tolist(), strict=True)),
        "certified": bool(decision.certified),
        "certified_until_s": float(decision.certified_until_s),
        "time_to_next_opportunity_s": max(0.0, decision.next_opportunity_s - decision.time_s),
        "last_safe_abort_s": decision.last_safe_abort_s,
        "leg": mission.leg,
        "staying": bool(mission.staying),
        "waiting_for": mission.waiting_for,
        "time_to_go_s": mission.time_to_go_s,
        "delta_v_to_go_mps": mission.delta_v_to_go_mps,
        "arrived": bool(mission.arrived),
        "solve_time_s": decision.solve_time_s,
        "replanned": bool(decision.replanned),
        **{f"margin {constraint}": float(least) for constraint, least in decision.margins.items()},
        **{f"alert {number}": text for number, text in enumerate(decision.alerts, start=1)},
    }


def record_values(decision: Decision, provenance: Provenance) -> dict[str, object]:
    """What only a run's record and a replay need besides."""
    visits, goal = decision.mission.visits, decision.mission.goal_state
    return {
        "severity": decision.severity,
        "visits": json.dumps([vars(visit) for visit in visits]) if visits else None,
        "goal_state": goal and json.dumps(goal),
        "provenance": json.dumps(vars(provenance), separators=(",", ":")),
    }


def read_decision(values: Mapping[str, str], time_s: float | None = None) -> Decision:
    """A decision, but for its margins and plan. Given `time_s`, every time is moved to match."""
    try:
        own_s = float(values["time_s"])
        time_s = own_s if time_s is None else time_s
        return Decision(
            time_s=time_s,
            delta_v_mps=np.array([float(values[key]) for key in DELTA_V_KEYS]),
            mode=values["mode"],  # type: ignore[arg-type]
            reason=values["reason"],
            certified=values["certified"] == "true",
            certified_until_s=float(values["certified_until_s"]) + (time_s - own_s),
            next_opportunity_s=time_s + float(values["time_to_next_opportunity_s"]),
            solve_time_s=float(values["solve_time_s"]),
            replanned=values["replanned"] == "true",
            alerts=tuple(text for key, text in values.items() if key.startswith("alert ")),
            state=values.get("state", ""),
            severity=values.get("severity", "ok"),  # type: ignore[arg-type]
            mission=_read_mission(values, time_s - own_s),
        )
    except _UNREADABLE as error:
        raise MessageError(f"is not one of guidance's decisions ({error!r})") from None


def read_provenance(values: Mapping[str, str]) -> Provenance | None:
    try:
        return Provenance(**json.loads(values["provenance"])) if "provenance" in values else None
    except _UNREADABLE as error:
        raise MessageError(f"has a provenance that cannot be read ({error!r})") from None


def _read_mission(values: Mapping[str, str], shift_s: float) -> MissionStatus:
    def number(key: str) -> float | None:
        return float(values[key]) if key in values else None

    def visit(name: str, reached_s: float, left_s: float | None) -> Visit:
        return Visit(name, reached_s + shift_s, None if left_s is None else left_s + shift_s)

    return MissionStatus(
        leg=values.get("leg", MissionStatus.leg),
        staying=values.get("staying") == "true",
        waiting_for=values.get("waiting_for", ""),  # type: ignore[arg-type]
        time_to_go_s=number("time_to_go_s"),
        delta_v_to_go_mps=number("delta_v_to_go_mps"),
        arrived=values.get("arrived") == "true",
        visits=tuple(visit(**entry) for entry in json.loads(values.get("visits", "[]"))),
        goal_state=tuple(json.loads(values.get("goal_state", "[]"))) or None,
    )


@dataclass(frozen=True)
class CommandRecord:
    """A command of the operator's, and guidance's answer.

    `number` counts from 1 within the `configuration`; it is 0 if the node itself refused.
    `position_m` is the Hill position of a `set_goal`.
    """

    command: str
    accepted: bool
    response: str
    configuration: int = 0
    number: int = 0
    position_m: tuple[float, ...] | None = None

    def values(self) -> dict[str, object]:
        return {**asdict(self), "position_m": self.position_m and json.dumps(self.position_m)}

    @classmethod
    def read(cls, values: Mapping[str, str]) -> "CommandRecord":
        try:
            return cls(
                values["command"],
                values["accepted"] == "true",
                values["response"],
                int(values["configuration"]),
                int(values["number"]),
                tuple(json.loads(values.get("position_m", "[]"))) or None,
            )
        except _UNREADABLE as error:
            raise MessageError(f"is not the record of a command ({error!r})") from None


@dataclass(frozen=True)
class Tick:
    """The plant's word on what makes up a sample, so that the order of arrival cannot matter.

    fix_ns, tracks_ns: the newest stamps that were sent at this sample; None if none was.
    commands: what the simulated operator says at this sample.
    captured: the port signals capture.
    repeated: the plant has waited long, and has sent the sample again.
    wants_report: it has the decision to burn, and still no report of the burn.
    """

    stamp_ns: int
    fix_ns: int | None = None
    tracks_ns: int | None = None
    commands: tuple[str, ...] = ()
    captured: bool = False
    repeated: bool = False
    wants_report: bool = False

    def values(self) -> dict[str, object]:
        flags = {flag: getattr(self, flag) or None for flag in _FLAGS}
        stamps = {"fix_ns": self.fix_ns, "tracks_ns": self.tracks_ns}
        return {**stamps, "commands": " ".join(self.commands) or None, **flags}

    @classmethod
    def read(cls, stamp_ns: int, values: Mapping[str, str]) -> "Tick":
        try:
            fix_ns, tracks_ns = (
                int(values[key]) if key in values else None for key in ("fix_ns", "tracks_ns")
            )
        except ValueError as error:
            raise MessageError(f"is not a tick ({error!r})") from None
        commands = tuple(values.get("commands", "").split())
        flags = (values.get(flag) == "true" for flag in _FLAGS)
        return cls(stamp_ns, fix_ns, tracks_ns, commands, *flags)


_FLAGS = ("captured", "repeated", "wants_report")
