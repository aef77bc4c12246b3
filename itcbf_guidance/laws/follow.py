"""Following a transfer: when to correct it, and how much of it to commit to."""

import math
from dataclasses import replace

import numpy as np

from ..orbit.arrays import norm
from ..safety.barriers.obstacles import blames_an_obstacle
from ..safety.situation import Situation
from ..scenario.model import Goal
from .base import Proposal
from .continuation import Continuer, review_window_s, screen
from .docking.route import is_trackable
from .docking.way_out import with_way_out
from .planning.dispersion import correction_lag_s, dispersion
from .planning.room import SATURATED, largest_burn_mps
from .planning.transfer import Transfer, revise_transfer
from .planning.trim import trimmed

_PATH_POINTS = 120
#: A predicted miss under this part of the goal's tolerances needs no correction.
_NEGLIGIBLE = 0.1
#: Within this many lags of the arrival any larger miss is corrected, since time is running out.
_FINAL_LAGS = 3
#: A burn's error is told from noise when it is this many times the velocity's dispersion.
_EVIDENT = 2.0
#: An arrival may slip by up to this many dwells at a time.
_SLIP_DWELLS = 3
#: A review comes within this part of the time to go, and of an orbit.
_OF_TIME_TO_GO, _OF_AN_ORBIT = 1 / 3, 1 / 6
#: A correction that waits for this part of the time to go costs hardly any more.
_SOON = 0.08
#: A review waits for a burn that is due within this many times the usual time.
_STRETCH = 1.35
#: Planning waits for more fixes while the velocity's bound is over this part of the speed that
#: would cover the distance in a radian. It waits for so many, within this part of the time.
_UNSETTLED, _SETTLING_FIXES, _MOST_SETTLING = 0.01, 30, 0.03


class Follower:
    """Turns a transfer into proposals, and revises it when the state or the tracks call for it.

    The arrival may slip, as far as `deadline_s`.
    """

    def __init__(self, situation: Situation, transfer: Transfer, deadline_s: float) -> None:
        self._continuer, self._deadline_s, self.lost = Continuer(), deadline_s, False
        self._tracks_s = -math.inf
        self._adopt(situation, transfer)

    def propose(self, situation: Situation, reason: str) -> Proposal | None:
        """The next part of the transfer with a continuation, if the gate will accept one.

        The transfer is corrected first if need be. `lost` is set if that cannot be done.
        """
        due = self._needs_revision(situation)
        trimming = due and self._trim(situation)
        self.lost = due and not trimming and not self._revise(situation)
        if self.lost:
            return None
        secured = self._secured(situation, reason)
        if secured is None and (trimming or self.planned_s != situation.time_s):
            self.lost = not self._revise(situation)
            secured = None if self.lost else self._secured(situation, reason)
        return secured

    def finished(self, situation: Situation) -> bool:
        """Whether the time of arrival has passed."""
        return situation.time_s > self.transfer.arrival.time_s

    def _secured(self, situation: Situation, reason: str) -> Proposal | None:
        proposal = self._leg(situation, reason)
        verdict = screen(situation, proposal)
        if not verdict.holds:
            self._quiet_since_s = situation.time_s
            if blames_an_obstacle(verdict.cause) and situation.forecast.start_s > self._tracks_s:
                # Sharper tracks may have moved an obstacle into the way.
                self._tracks_s = situation.forecast.start_s
                self._revise(situation, may_slip=False)
            sooner = self._leg(situation, reason)
            if sooner.replanned != proposal.replanned or sooner.review_s < proposal.review_s:
                proposal, verdict = sooner, screen(situation, sooner)
        if not verdict.holds and is_trackable(situation):
            flown = proposal.schedule.between(situation.time_s, proposal.review_s)
            if secured := with_way_out(situation, replace(proposal, schedule=flown))[0]:
                return secured
        return self._continuer.secure(situation, proposal, verdict)

    def _adopt(self, situation: Situation, transfer: Transfer) -> None:
        self.transfer = transfer
        self.planned_s = self._quiet_since_s = situation.time_s
        self._revision, self._tracks_s = situation.forecast.revision, situation.forecast.start_s
        burns, end_s = transfer.schedule, transfer.arrival.time_s
        self._expected = situation.fly(burns, end_s + situation.scenario.timing.sample_period_s)
        times = np.linspace(situation.time_s, end_s, _PATH_POINTS)
        self._path_m = self._expected.nodes(times).states[:, :3]

    def _trim(self, situation: Situation) -> bool:
        """Rejoin the transfer at its next burn, if nothing but the chaser's state has changed."""
        now, transfer = situation.time_s, self.transfer
        ending = transfer.arrival.time_s - now < _FINAL_LAGS * correction_lag_s(situation)
        overdue = len(transfer.schedule.between(now, situation.opportunity_s)) > 0
        if ending or overdue or situation.forecast.revision != self._revision:
            return False
        drift = situation.state - self._expected.state(now)
        if burns := trimmed(situation, transfer.schedule.between(now), drift):
            tracks_s = self._tracks_s
            self._adopt(situation, replace(transfer, schedule=burns))
            self._tracks_s = tracks_s
        return burns is not None

    def _revise(self, situation: Situation, may_slip: bool = True) -> bool:
        arrival_s, dwell = self.transfer.arrival.time_s, situation.scenario.timing.dwell_time_s
        latest_s = max(situation.on_grid(self._deadline_s, up=False), arrival_s)
        slips = range(_SLIP_DWELLS + 1 if may_slip else 1)
        times = sorted({situation.on_grid(min(arrival_s + n * dwell, latest_s)) for n in slips})
        times = [time_s for time_s in times if time_s >= situation.opportunity_s]
        origin = self._expected.state(min(situation.time_s, arrival_s))
        revised = revise_transfer(situation, self.transfer, origin, times)
        if revised:
            self._adopt(situation, revised)
        return revised is not None

    def _needs_revision(self, situation: Situation) -> bool:
        now, arrival, burns = situation.time_s, self.transfer.arrival, self.transfer.schedule
        if now == self.planned_s:
            return False
        overdue = len(burns.between(now, situation.opportunity_s)) > 0
        if overdue or now > arrival.time_s or situation.forecast.revision != self._revision:
            return True
        if now > arrival.last_burn_s:
            return False
        drift = situation.state - self._expected.state(now)
        frames = situation.reference.frames(np.array([now, arrival.time_s]))
        miss = norm((frames.basis[1] @ frames.inverse[0] @ drift).reshape(2, 3))
        if (miss < _NEGLIGIBLE * arrival.allowed).all():
            return False
        lag_s = correction_lag_s(situation)
        if arrival.time_s - now < _FINAL_LAGS * lag_s:
            return True
        if len(burns.between(now, now + 1e-3)):
            return not self._is_mid_train(situation)
        if len(burns.between(now, now + lag_s)):
            return False
        # Between burns, noise alone must not cause one: wait until the drift outgrows it.
        noise_m, noise_mps = dispersion(situation, situation.state[:3])
        if self.planned_s <= situation.last_burn_s and norm(drift[3:]) > _EVIDENT * noise_mps:
            return True
        return bool(norm(drift[:3]) + lag_s * norm(drift[3:]) > noise_m)

    def _is_mid_train(self, situation: Situation) -> bool:
        """Whether the burn now due has no thrust to spare, and another soon follows to trim it."""
        now, dwell = situation.time_s, situation.scenario.timing.dwell_time_s
        soon_s = max(1.5 * dwell, _SOON * (self.transfer.arrival.time_s - now))
        ahead = self.transfer.schedule.between(now, now + soon_s)
        saturated = norm(ahead.impulses_mps[0]) > SATURATED * largest_burn_mps(situation)
        return bool(saturated and len(ahead) > 1)

    def _leg(self, situation: Situation, reason: str) -> Proposal:
        """The transfer up to the next review, with the rest of it as the continuation."""
        now, timing, arrival = situation.time_s, situation.scenario.timing, self.transfer.arrival
        burns, period = (
            self.transfer.schedule.between(situation.opportunity_s),
            timing.sample_period_s,
        )
        burning = len(burns.between(now, now + period)) > 0
        # A coast that has kept to the plan for some time is trusted for as long again.
        quiet_s = 0.0 if burning else now - max(self._quiet_since_s, situation.last_burn_s)
        quiet_s = min(quiet_s, _OF_AN_ORBIT * situation.scenario.orbit.period_s)
        window_s = min(
            max(review_window_s(situation), quiet_s),
            max(_OF_TIME_TO_GO * (arrival.time_s - now), timing.dwell_time_s),
        )
        if burning:
            # A burn's error is often cheapest to undo at once, if it will be plain by then.
            error_mps = situation.scenario.errors.impulse_fraction * norm(burns.impulses_mps[0])
            if error_mps > _EVIDENT * dispersion(situation, situation.state[:3])[1]:
                window_s = timing.dwell_time_s
        next_s = burns.between(now + period, now + _STRETCH * window_s).times_s[:1]
        stop_s = next_s[0] if len(next_s) else now + window_s
        rest_s = timing.dwell_time_s if burning else period
        review_s = situation.on_grid(max(stop_s, now + rest_s, situation.opportunity_s))
        return Proposal(
            burns.between(now, review_s + situation.lookahead_s),
            review_s,
            reason,
            plan=burns,
            path_m=self._path_m,
            replanned=self.planned_s == now,
            arrival_s=arrival.time_s,
        )


def settling_s(situation: Situation, goal: Goal, deadline_s: float) -> float:
    """How long to combine fixes before planning, when one alone says too little of the velocity."""
    scenario = situation.scenario
    distance = float(norm(situation.state[:3] - goal.position_m))
    natural_mps = 2 * math.pi * distance / scenario.orbit.period_s
    if situation.estimate.velocity_error_mps < _UNSETTLED * natural_mps + goal.speed_tolerance_mps:
        return 0.0
    wait_s = max(scenario.timing.dwell_time_s, _SETTLING_FIXES * scenario.timing.sample_period_s)
    return min(wait_s, _MOST_SETTLING * (deadline_s - situation.time_s))
