"""The control law of the paper's section IV."""

from collections.abc import Iterator

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.situation import Situation
from ...safety.values import TIME_TOLERANCE_S, Schedule
from ...scenario.model import Scenario
from ..base import Proposal
from .burn import Burn, solve_burn
from .conditions import Conditions
from .encounter import Encounter
from .lyapunov import Lyapunov

# After a refusal the barriers are raised by these parts of the distance flown in a dwell time.
_STANDOFFS = (0.002, 0.02, 0.1)


class PaperLaw:
    """Coast while V falls fast enough and a coast is safe; otherwise solve for a burn."""

    looks_ahead = False

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.lyapunov = scenario, Lyapunov(scenario.orbit)

    def propose(self, situation: Situation) -> Iterator[Proposal]:
        """Equation 18's answer, and then others in case the gate refuses it."""
        now, encounter = situation.time_s, _encounter(situation)
        overdue = self.is_overdue(now, situation.last_burn_s)
        reason = "the maximum dwell time has passed" if overdue else self.reason_to_burn(encounter)
        if reason is None:
            yield self._proposal(now, np.zeros(3), "V is falling and a coast is safe")
            reason = "the gate refused a coast"

        best, *others = self.burns(encounter, overdue)
        if best.violation_m:
            problem = (
                f"no burn keeps every barrier; the best leaves ψ_h at {best.violation_m:.3g} m"
            )
            yield self._proposal(now, best.impulse_mps, reason, problem)
            return
        yield self._proposal(now, best.impulse_mps, reason)
        speed = float(norm(encounter.chaser[3:]) + norm(best.impulse_mps))
        for part in _STANDOFFS:
            wider = self.burns(encounter, overdue, part * speed)[0]
            if wider.violation_m:
                break
            yield self._proposal(now, wider.impulse_mps, f"{reason}, and the gate wants more room")
        for burn in others:
            if not burn.violation_m:
                yield self._proposal(now, burn.impulse_mps, reason)

    def is_overdue(self, time_s: float, last_burn_s: float) -> bool:
        """Whether σ has reached Corollary 1's ΔT_max (equation 13f). At time 0, σ is ΔT."""
        limit_s = self.scenario.guidance.max_dwell_time_s
        since_s = time_s - max(last_burn_s, -self.scenario.timing.dwell_time_s)
        return limit_s is not None and since_s > limit_s - TIME_TOLERANCE_S

    def reason_to_burn(self, encounter: Encounter) -> str | None:
        """Why equation 18a does not coast, or None if it does."""
        stable, safe = Conditions(self.scenario, self.lyapunov, encounter, burning=False).hold()
        if not safe:
            return "a coast would break a barrier"
        return None if stable else "V would fall too slowly"

    def burns(
        self, encounter: Encounter, overdue: bool = False, standoff_mps: float = 0.0
    ) -> list[Burn]:
        """Local minima of the burn problem, best first; the first is u*."""
        conditions = Conditions(
            self.scenario, self.lyapunov, encounter, True, overdue, standoff_mps
        )
        return solve_burn(conditions, self.scenario.thruster)

    def _proposal(
        self, time_s: float, impulse_mps: Array, reason: str, problem: str | None = None
    ) -> Proposal:
        schedule, timing = Schedule.single(time_s, impulse_mps), self.scenario.timing
        span_s = timing.dwell_time_s if len(schedule) else timing.sample_period_s
        return Proposal(schedule, time_s + span_s, reason, problem=problem)


def _encounter(situation: Situation) -> Encounter:
    scenario, tracks = situation.scenario, situation.tracks
    return Encounter(
        gravity=scenario.orbit.field,
        target=situation.target,
        chaser=situation.state,
        goal_m=np.array(scenario.goal.position_m, float),
        obstacles=tracks.states,
        radius_m=tracks.radius_m,
        pinned=np.asarray(tracks.hill_fixed, bool),
    )
