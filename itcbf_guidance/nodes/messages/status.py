"""Guidance's decisions and the plant's lockstep ticks, carried as DiagnosticArrays."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from ...guidance.messages import Decision
from .convert import MessageError, stamp_of, to_header

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
DELTA_V_KEYS = ("delta_v_x_mps", "delta_v_y_mps", "delta_v_z_mps")


def status_message(
    stamp_ns: int, name: str, level: bytes, summary: str, values: Mapping[str, object]
) -> DiagnosticArray:
    """One status. Numbers are written so that they read back to the last bit."""
    pairs = [
        KeyValue(key=key, value=str(value).lower() if isinstance(value, bool) else str(value))
        for key, value in values.items()
        if value is not None
    ]
    status = DiagnosticStatus(
        level=level, name=name, message=summary, hardware_id="chaser", values=pairs
    )
    return DiagnosticArray(header=to_header(stamp_ns), status=[status])


def status_values(message: DiagnosticArray) -> dict[str, str]:
    return {pair.key: pair.value for status in message.status for pair in status.values}


def decision_message(
    stamp_ns: int, name: str, decision: Decision, timing: Mapping[str, object]
) -> DiagnosticArray:
    if decision.mode == "inhibited":
        level = WARN
    elif not decision.certified:
        level = ERROR
    else:
        level = WARN if decision.alerts or decision.mode != "approach" else OK
    values = {
        "mode": decision.mode,
        "reason": decision.reason,
        "time_s": float(decision.time_s),
        **dict(zip(DELTA_V_KEYS, decision.delta_v_mps.tolist(), strict=True)),
        "certified": bool(decision.certified),
        "certified_until_s": float(decision.certified_until_s),
        "time_to_next_opportunity_s": max(0.0, decision.next_opportunity_s - decision.time_s),
        "last_safe_abort_s": decision.last_safe_abort_s,
        "solve_time_s": decision.solve_time_s,
        "replanned": bool(decision.replanned),
        **{f"margin {constraint}": float(least) for constraint, least in decision.margins.items()},
        **{f"alert {number}": text for number, text in enumerate(decision.alerts, start=1)},
        **timing,
    }
    return status_message(stamp_ns, name, level, f"{decision.mode}: {decision.reason}", values)


def read_decision(message: DiagnosticArray, time_s: float) -> Decision:
    """As much of a decision as a run's record keeps, moved to the reader's own time 0."""
    values = status_values(message)
    try:
        shift_s = time_s - float(values["time_s"])
        return Decision(
            time_s=time_s,
            delta_v_mps=np.array([float(values[key]) for key in DELTA_V_KEYS]),
            mode=values["mode"],  # type: ignore[arg-type]
            reason=values["reason"],
            certified=values["certified"] == "true",
            certified_until_s=float(values["certified_until_s"]) + shift_s,
            next_opportunity_s=time_s + float(values["time_to_next_opportunity_s"]),
            solve_time_s=float(values["solve_time_s"]),
            replanned=values["replanned"] == "true",
            alerts=tuple(text for key, text in values.items() if key.startswith("alert ")),
        )
    except (KeyError, ValueError) as error:
        raise MessageError(f"is not one of guidance's decisions ({error!r})") from None


@dataclass(frozen=True)
class Tick:
    """The plant's word on what makes up a sample, so that the order of arrival cannot matter.

    has_fix: false in a navigation dropout.
    abort: an abort has been ordered at this sample.
    repeated: the plant has waited long, and has sent the sample again.
    wants_report: it has the decision to burn, and still no report of the burn.
    """

    stamp_ns: int
    has_fix: bool = True
    abort: bool = False
    repeated: bool = False
    wants_report: bool = False

    def message(self, name: str) -> DiagnosticArray:
        flags = {flag: getattr(self, flag) for flag in _FLAGS}
        return status_message(self.stamp_ns, name, OK, "sample", flags)

    @classmethod
    def read(cls, message: DiagnosticArray) -> "Tick":
        values = status_values(message)
        return cls(stamp_of(message.header), *(values.get(flag) == "true" for flag in _FLAGS))


_FLAGS = ("has_fix", "abort", "repeated", "wants_report")
