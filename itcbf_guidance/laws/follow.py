"""Following a transfer: when to correct it, and how much of it to commit to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..safety.situation import Situation
from .base import Proposal
from .continuation import Continuer, review_window_s, screen
from .planning.room import correction_lag_s, expected_errors
from .planning.transfer import Transfer, revise_transfer

_PATH_POINTS = 120


class Follower:
    """Turns a transfer into proposals, and revises it when the state or the tracks call for it."""

    def __init__(self, situation: Situation, transfer: Transfer) -> None:
        self._continuer = Continuer()
        self._adopt(situation, transfer)

    def update(self, situation: Situation, later_s: Sequence[float]) -> bool:
        """Correct the transfer if need be, arriving at one of `later_s` if it must. False if lost."""
        return not self._needs_revision(situation) or self._revise(situation, later_s)

    def propose(self, situation: Situation, reason: str) -> Proposal | None:
        """The next part of the transfer with a continuation, if the gate will accept one."""
        for _ in range(2):
            if contact := self._contact(situation):
                return contact
            proposal = self._leg(situation, reason)
            verdict = screen(situation, proposal)
            secured = self._continuer.secure(situation, proposal, verdict)
            committed = situation.time_s > (proposal.last_safe_abort_s or np.inf)
            stuck = secured is None or (committed and situation.opportunity_s <= situation.time_s)
            if not stuck or self.planned_s == situation.time_s or not self._revise(situation, ()):
                break
        return secured

    def _adopt(self, situation: Situation, transfer: Transfer) -> None:
        self.transfer, self.planned_s = transfer, situation.time_s
        self._revision = situation.forecast.revision
        burns, end_s = transfer.schedule, transfer.arrival.time_s
        self._expected = situation.fly(burns, end_s + situation.scenario.timing.sample_period_s)
        times = np.union1d(np.linspace(situation.time_s, end_s, _PATH_POINTS), burns.times_s)
        done = np.searchsorted(self._expected.burn_times_s, times)
        self._path_m = self._expected.states(times, situation.reference.frames(times), done)[:, :3]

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
            return not len(burns.between(now)) and now > arrival.time_s + correction_lag_s(
                situation
            )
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
        )

    def _contact(self, situation: Situation) -> Proposal | None:
        """Past the last safe point, the rest of the transfer, if it surely makes good contact."""
        now, arrival = situation.time_s, self.transfer.arrival
        if not arrival.by_contact or now <= arrival.last_safe_abort_s(situation):
            return None
        leg = self._leg(situation, "committed to contact")
        burns = self.transfer.schedule.between(situation.opportunity_s)
        time_s = max(arrival.time_s, now)
        state = situation.fly(burns, time_s).state(time_s)
        inward: Array = unit(arrival.state[3:])
        speed = float(norm(arrival.state[3:]))
        # Twice the tolerance past the plane, an error small enough to pass has crossed it too.
        beyond_m = 2 * arrival.goal.position_tolerance_m + (arrival.state[:3] - state[:3]) @ inward
        estimate = situation.estimate
        doubt_m = estimate.position_error_m + estimate.velocity_error_mps * (
            time_s - estimate.time_s
        )
        beyond_m = min(
            beyond_m, beyond_m - 2 * arrival.goal.position_tolerance_m + 3 * doubt_m + 0.01
        )
        by_s = max(time_s + beyond_m / speed, now + 1e-3, *(burns.times_s + 1e-3))
        review_s = min([by_s, *burns.between(now + 1e-3).times_s[:1]])
        proposal = replace(leg, schedule=burns, review_s=review_s, contact_by_s=by_s)
        return proposal if screen(situation, proposal).holds else None
