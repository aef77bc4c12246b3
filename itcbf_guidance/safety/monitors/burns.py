"""The burns that have been commanded or heard of, and whether the thrusters can be relied on."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...orbit.arrays import Array
from ...scenario.model import Errors, Scenario
from ..alerts import Alerts
from ..values import TIME_TOLERANCE_S, BurnTiming, Schedule

#: One bad burn is an event, which a new certificate answers. This many in a row are a state.
_FAULTS_IN_A_ROW = 2


@dataclass(eq=False)
class Burn:
    """`impulse_mps` is the command, which the error bounds are about, unless a report broke them.

    status: `unseen` is a burn with no report that the fixes show not to have fired.
    """

    time_s: float
    impulse_mps: Array
    errors: Errors
    status: Literal["commanded", "reported", "unseen"] = "commanded"


class BurnLog:
    """Recent burns, in order. `fault` says why the next one cannot be counted on, if it cannot."""

    def __init__(
        self, scenario: Scenario, timing: BurnTiming, settle_s: float, alerts: Alerts
    ) -> None:
        self._half_sample_s = scenario.timing.sample_period_s / 2
        self._timing, self._settle_s, self._alerts = timing, settle_s, alerts
        self.burns: list[Burn] = []
        self.faults_in_a_row = 0
        self.fault: str | None = None

    def since(self, time_s: float) -> list[Burn]:
        """The burns that a fix at `time_s` does not show yet."""
        burns, start_s = self.burns, time_s - TIME_TOLERANCE_S
        if not burns or burns[-1].time_s < start_s:
            return []
        return [burn for burn in burns if burn.time_s >= start_s and burn.status != "unseen"]

    def pending(self, time_s: float) -> Schedule:
        burns = self.since(time_s)
        impulses = np.reshape([burn.impulse_mps for burn in burns], (-1, 3))
        return Schedule(np.array([burn.time_s for burn in burns]), impulses)

    def add(self, burn: Burn, forget_before_s: float) -> None:
        kept = [*(old for old in self.burns if old.time_s >= forget_before_s), burn]
        self.burns = sorted(kept, key=lambda burn: burn.time_s)

    def hides(self, time_s: float) -> bool:
        """Whether a fix at this time may show a burn only in part."""
        # In lockstep a fix at the burn's own time comes before it. Otherwise nobody can say.
        lead_s = -TIME_TOLERANCE_S if self._settle_s else TIME_TOLERANCE_S
        for burn in reversed(self.burns):
            if burn.time_s + lead_s < time_s:
                length_s = self._timing.duration_s(math.hypot(*burn.impulse_mps)) + self._settle_s
                return bool(time_s < burn.time_s + length_s - TIME_TOLERANCE_S)
        return False

    def awaiting_report(self, time_s: float) -> Burn | None:
        near = (burn for burn in self.burns if abs(burn.time_s - time_s) < self._half_sample_s)
        return next((burn for burn in near if burn.status == "commanded"), None)

    def report(self, burn: Burn, fired_mps: Array) -> None:
        """Take the driver's word on a commanded burn; zero means that it did not fire."""
        errors, size = burn.errors, math.hypot(*burn.impulse_mps)
        allowed = errors.impulse_mps + errors.impulse_fraction * size + 1e-9
        burn.status = "reported"
        if not fired_mps.any():
            self.burns.remove(burn)
            self.failed(f"the burn at {burn.time_s:g} s did not fire")
        elif math.dist(fired_mps, burn.impulse_mps) > allowed:
            burn.impulse_mps = fired_mps
            self.failed(
                f"the burn at {burn.time_s:g} s missed its command by more than `errors` allows"
            )
        else:
            self.confirmed()

    def confirmed(self) -> None:
        self.faults_in_a_row, self.fault = 0, None

    def failed(self, text: str, lasting: bool = False) -> None:
        self._alerts.invalidate(text)
        self.faults_in_a_row += 1
        if lasting or self.faults_in_a_row >= _FAULTS_IN_A_ROW:
            self.fault = f"{text}, and no burn is counted on until one fires as commanded"

    def assume_fired(self, since_s: float) -> None:
        """The fixes that denied these burns are in doubt themselves."""
        for burn in self.burns:
            if burn.status == "unseen" and burn.time_s >= since_s - TIME_TOLERANCE_S:
                burn.status = "reported"
