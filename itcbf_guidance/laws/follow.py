"""Following a transfer: when to correct it, and how much of it to commit to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..orbit.arrays import norm
from ..safety.situation import Situation
from ..safety.spread import PIECE_RAD
from ..safety.tube import Tube
from ..safety.values import Schedule
from ..scenario.model import Goal
from .base import Proposal
from .continuation import Continuer, review_window_s, screen
from .planning.arrival import Arrival
from .planning.room import correction_lag_s, expected_errors
from .planning.transfer import Transfer, revise_transfer

_PATH_POINTS = 120


class Follower:
    """Turns a transfer into proposals, and revises it when the state or the tracks call for it."""

    def __init__(
        self, situation: Situation, transfer: Transfer, deadline_s: float | None = None
    ) -> None:
        self._deadline_s = deadline_s
        self._continuer, self.lost = Continuer(), False
        self._tracks_s = situation.forecast.start_s
        self._adopt(situation, transfer)

    def propose(
        self, situation: Situation, reason: str, later_s: Sequence[float] = ()
    ) -> Proposal | None:
        """The next part of the transfer with a continuation, if the gate will accept one.

        The transfer is corrected first if need be, to arrive at one of `later_s` if it must.
        `lost` is set if there is no such transfer any more.
        """
        if self._deadline_s is not None:
            dwell, arrival_s = situation.scenario.timing.dwell_time_s, self.transfer.arrival.time_s
            slipped = (min(arrival_s + count * dwell, self._deadline_s) for count in (1, 2, 3))
            later_s = [situation.on_grid(time_s, up=False) for time_s in slipped]
        self.lost = self._needs_revision(situation) and not self._revise(situation, later_s)
        if self.lost:
            return None
        for _ in range(2):
            if contact := self._contact(situation):
                return contact
            proposal = self._leg(situation, reason)
            verdict = screen(situation, proposal)
            if not verdict.holds and situation.forecast.start_s > self._tracks_s:
                # Sharper tracks may have moved an obstacle into the way.
                self._tracks_s = situation.forecast.start_s
                if self._revise(situation, ()):
                    proposal = self._leg(situation, reason)
                    verdict = screen(situation, proposal)
            secured = self._continuer.secure(situation, proposal, verdict)
            committed = situation.time_s > (proposal.last_safe_abort_s or np.inf)
            stuck = secured is None or (committed and situation.opportunity_s <= situation.time_s)
            if not stuck or self.planned_s == situation.time_s:
                break
            if not self._revise(situation, () if secured else later_s):
                self.lost = secured is None
                break
        return secured

    def finished(self, situation: Situation) -> bool:
        """Whether the time of arrival has passed."""
        return situation.time_s > self.transfer.arrival.time_s

    def _adopt(self, situation: Situation, transfer: Transfer) -> None:
        self.transfer, self.planned_s = transfer, situation.time_s
        self._revision, self._tracks_s = situation.forecast.revision, situation.forecast.start_s
        burns, end_s = transfer.schedule, transfer.arrival.time_s
        self._expected = situation.fly(burns, end_s + situation.scenario.timing.sample_period_s)
        times = np.linspace(situation.time_s, end_s, _PATH_POINTS)
        self._path_m = self._expected.nodes(times).states[:, :3]

    def _revise(self, situation: Situation, later_s: Sequence[float]) -> bool:
        arrival_s, first_s = self.transfer.arrival.time_s, situation.opportunity_s
        times = [time_s for time_s in (arrival_s, *later_s) if time_s >= max(first_s, arrival_s)]
        origin = self._expected.state(min(situation.time_s, arrival_s))
        revised = revise_transfer(situation, self.transfer, origin, list(dict.fromkeys(times)))
        if revised:
            self._adopt(situation, revised)
        return revised is not None

    def _needs_revision(self, situation: Situation) -> bool:
        now, arrival, burns = situation.time_s, self.transfer.arrival, self.transfer.schedule
        if now == self.planned_s:
            return False
        if arrival.by_contact and now > arrival.last_safe_abort_s(situation):
            # The last leg is not touched, unless the chaser has been turned back from it.
            closing = (
                situation.state[3:] @ arrival.state[3:] / (arrival.state[3:] @ arrival.state[3:])
            )
            return bool(closing < 0.5 and not len(burns.between(now)))
        overdue = len(burns.between(now, situation.opportunity_s)) > 0
        if overdue or now > arrival.time_s or situation.forecast.revision != self._revision:
            return True
        drift = situation.state - self._expected.state(now)
        frames = situation.reference.frames(np.array([now, arrival.time_s]))
        miss = frames.basis[1] @ frames.inverse[0] @ drift
        goal, lag = arrival.goal, correction_lag_s(situation)
        worry = max(
            norm(miss[:3]) / goal.position_tolerance_m, norm(miss[3:]) / goal.speed_tolerance_mps
        )
        if worry < 0.1:
            return False
        if len(burns.between(now, now + 1e-3)) or arrival.time_s - now < 3 * lag:
            return True
        # Between burns, noise alone must not cause one: wait until the drift outgrows it.
        noise, _ = expected_errors(situation, float(norm(situation.state[:3])))
        return bool(norm(drift[:3]) + lag * norm(drift[3:]) > noise)

    def _leg(self, situation: Situation, reason: str) -> Proposal:
        """The transfer up to the next review, with the rest of it as the continuation."""
        now, timing, arrival = situation.time_s, situation.scenario.timing, self.transfer.arrival
        burns = self.transfer.schedule.between(situation.opportunity_s)
        period = timing.sample_period_s
        window_s = min(
            review_window_s(situation), max((arrival.time_s - now) / 3, timing.dwell_time_s)
        )
        stops = [now + window_s, *burns.between(now + period).times_s[:1]]
        last_safe_s = arrival.last_safe_abort_s(situation) if arrival.by_contact else None
        if last_safe_s is not None:
            stops.append(
                last_safe_s + period if now <= last_safe_s else now + (arrival.time_s - now) / 5
            )
        rest_s = timing.dwell_time_s if len(burns.between(now, now + period)) else period
        review_s = situation.on_grid(max(min(stops), now + rest_s, situation.opportunity_s))
        return Proposal(
            burns.between(now, review_s + situation.lookahead_s),
            review_s,
            reason,
            plan=burns,
            path_m=self._path_m,
            replanned=self.planned_s == now,
            last_safe_abort_s=last_safe_s,
            arrival_s=arrival.time_s,
        )

    def _contact(self, situation: Situation) -> Proposal | None:
        """Past the last safe point, the rest of the transfer, if it surely makes good contact."""
        now, arrival = situation.time_s, self.transfer.arrival
        if not arrival.by_contact or now <= arrival.last_safe_abort_s(situation):
            return None
        leg = self._leg(situation, "committed to contact")
        burns = self.transfer.schedule.between(situation.opportunity_s)
        by_s = contact_time_s(situation, arrival, burns)
        if not np.isfinite(by_s):
            return None
        review_s = min([by_s, *burns.between(now + 1e-3).times_s[:1]])
        proposal = replace(leg, schedule=burns, review_s=review_s, contact_by_s=by_s)
        return proposal if screen(situation, proposal).holds else None


def settling_s(situation: Situation, goal: Goal, deadline_s: float) -> float:
    """How long to combine fixes before planning, when one alone says too little of the velocity."""
    scenario = situation.scenario
    distance = float(norm(situation.state[:3] - goal.position_m))
    natural_mps = 2 * np.pi * distance / scenario.orbit.period_s
    if situation.estimate.velocity_error_mps < 0.01 * natural_mps + goal.speed_tolerance_mps:
        return 0.0
    wait_s = max(scenario.timing.dwell_time_s, 30 * scenario.timing.sample_period_s)
    return min(wait_s, 0.03 * (deadline_s - situation.time_s))


def contact_time_s(situation: Situation, arrival: Arrival, burns: Schedule) -> float:
    """When the hindmost possible chaser will be through the port, which the proof must reach."""
    now = situation.time_s
    time_s = max(arrival.time_s, now)
    tube = Tube(
        situation,
        burns,
        situation.fly(burns, time_s),
        situation.reference.grid(now, time_s + 1e-3, PIECE_RAD),
    )
    speed = float(norm(arrival.state[3:]))
    short_m = (arrival.state[:3] - tube.positions[-1]) @ arrival.state[3:] / speed
    closing_mps = max(tube.velocities[-1] @ arrival.state[3:] / speed, speed / 2)
    late_s = (short_m + 1.2 * tube.position_error_m[-1] + 1e-3) / closing_mps
    return max(time_s + late_s + 0.03 * abs(late_s), now + 1e-3, *(burns.times_s + 1e-3))
