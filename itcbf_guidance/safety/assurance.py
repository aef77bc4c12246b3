"""The one place where a decision becomes `certified`."""

from collections.abc import Mapping
from dataclasses import dataclass

from .certificate import certify_present
from .gate import Gate
from .monitors.contact import ContactMonitor
from .observer import Observer
from .values import TIME_TOLERANCE_S


@dataclass(frozen=True, eq=False)
class Assurance:
    """Whether a sample's action is certified and until when; if not, the `cause`."""

    certified: bool
    until_s: float
    margins: Mapping[str, float]
    cause: str = ""


def assess(gate: Gate, observer: Observer, time_s: float, inhibited: bool) -> Assurance:
    """A decision is certified only while nothing that guidance can see contradicts the
    assumptions, and only for burns that it will really fire.
    """
    held, period = gate.held, observer.scenario.timing.sample_period_s
    until_s, margins, cause = held.until_s, held.margins, observer.contradiction
    if cause is None and (observer.needs_recheck or not gate.covers(time_s)):
        cause = held.cause or "no certificate covers this sample"
    if cause is None and (inhibited or observer.burns.fault):
        # The proof holds up to the first burn that cannot be counted on, and no further.
        until_s = min(until_s, gate.next_burn_s(time_s))
        if until_s < min(held.until_s, time_s + period - TIME_TOLERANCE_S):
            cause = (
                "a burn that the certificate needs is withheld"
                if inhibited
                else observer.burns.fault
            )
    if cause is None and not gate.unbroken and gate.fires_at(time_s):
        present = certify_present(observer.situation())
        if not present.holds:
            cause, margins = present.cause, {**margins, **present.margins}
    gate.unbroken = cause is None
    if cause is None:
        return Assurance(True, until_s, margins)
    return Assurance(False, time_s, margins, cause)


def assess_capture(
    gate: Gate, observer: Observer, contact: ContactMonitor | None, time_s: float
) -> Assurance:
    """At a port nothing is fired, and nothing is claimed but that the chaser is still there."""
    if contact is not None and contact.contradiction:
        return Assurance(False, time_s, {}, contact.contradiction)
    return Assurance(True, time_s + observer.scenario.timing.sample_period_s, gate.held.margins)
