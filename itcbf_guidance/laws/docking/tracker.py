"""Flying a glideslope: a hop at a time, each with its way out, and then the last burn."""

import math
from dataclasses import replace

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.barriers.obstacles import blames_an_obstacle
from ...safety.gate import check
from ...safety.situation import Situation
from ...safety.values import Schedule
from ..base import Proposal
from ..candidates import flyable
from ..planning.arrival import is_reached
from .budget import budget_for
from .contact import contact_time_s, last_burns
from .glideslope import glideslope_to
from .hops import Hop
from .route import Route, blocked_m, ending_s, slack, time_to_glide_s
from .way_out import with_way_out

#: Guidance never hovers at the port: it gives up after being stopped this often by the gate, or
#: after this many last hops, which only a fault can make it fly again.
_MOST_STOPS, _MOST_LAST_HOPS = 4, 3
#: A stop is made once the chaser is within this share of the goal's position tolerance.
_THERE = 0.5
#: So many of the likeliest last burns are put to the gate.
_LAST_BURNS_TRIED = 2


class Tracker:
    """Proposes the hops of a route's glideslope. `problem` says why, once it has given up."""

    def __init__(self, route: Route, deadline_s: float) -> None:
        assert route.glideslope and route.glide_to
        self._route, self._glideslope = route, route.glideslope
        self._goal, self._deadline_s = route.glide_to, deadline_s
        self._stops = self._last_hops = 0
        self._refusal = ""
        self.problem: str | None = None
        self.has_flown = False

    def propose(self, situation: Situation) -> Proposal | None:
        """The next hop or the last burn, if the gate will accept one."""
        along_m = self._glideslope.approach.resolve(situation.state[:3])[0]
        self._keep_time(situation, along_m)
        dwells = self._glideslope.time_left_s(along_m) / situation.scenario.timing.dwell_time_s
        if self._goal.closing_speed_mps and dwells <= 0.5:
            proposal = self._contact(situation) or self._creep(situation, along_m)
        elif situation.opportunity_s > situation.time_s:
            proposal = self._secured(situation, np.zeros(3), situation.opportunity_s)
        else:
            proposal = self._stop(situation) or self._hop(situation, dwells)
        if proposal is None:
            # The last way out is still held, and once it has slowed the chaser a hop may pass.
            braking = self.has_flown and dwells > 2 and 0 < self._stops <= _MOST_STOPS
            self.problem = None if braking else self._cause()
            return None
        self.has_flown = True
        left_s = self._glideslope.time_left_s(along_m)
        proposal = self._shown(situation, proposal, situation.time_s + left_s)
        if (proposal.arrival_s or 0.0) <= self._deadline_s or proposal.contact_by_s is not None:
            return proposal
        if self._stops and self._goal.closing_speed_mps:
            # The gate has stopped the chaser, and has left no time for another try.
            self.problem = self._cause()
            return None
        return replace(proposal, problem="the corridor will be flown too late for the deadline")

    def after_transfer(self, situation: Situation, proposal: Proposal, entry_s: float) -> Proposal:
        """A proposal of the transfer that joins the glideslope at `entry_s`, and the rest."""
        times_s = self._route.times_s
        assert times_s is not None
        return self._shown(situation, proposal, entry_s + times_s[-1] - times_s[0])

    @property
    def obstructed(self) -> bool:
        """Whether the gate's last refusal was for an obstacle, which may yet move on."""
        return blames_an_obstacle(self._refusal)

    def has_ended(self, situation: Situation) -> bool:
        return is_reached(situation, self._goal)

    def is_near_port(self, situation: Situation) -> bool:
        """Whether the chaser is within two hops of the last safe point."""
        along_m = self._glideslope.approach.resolve(situation.state[:3])[0]
        near = self._glideslope.time_left_s(along_m) < 2 * situation.scenario.timing.dwell_time_s
        return near and self._goal.closing_speed_mps is not None

    def _shown(self, situation: Situation, proposal: Proposal, end_s: float) -> Proposal:
        """`proposal` with the rest of the route, whose glideslope will end at `end_s`."""
        route, now = self._route, situation.time_s
        assert route.times_s is not None and route.path_m is not None
        near = proposal.plan or proposal.schedule.between(now, proposal.review_s)
        rested_s = max(
            [proposal.review_s, *(near.times_s + situation.scenario.timing.dwell_time_s)]
        )
        ahead_m = route.path_m[route.times_s > now]
        begun_m = situation.state[None, :3] if proposal.path_m is None else proposal.path_m
        return replace(
            proposal,
            plan=near + route.schedule.between(rested_s),
            path_m=np.vstack([begun_m, ahead_m, self._goal.position_m]),
            arrival_s=end_s + ending_s(self._glideslope.approach, self._goal),
            last_safe_abort_s=self._last_safe_s(situation, end_s),
        )

    def is_blocked(self, situation: Situation) -> bool:
        """Whether the tracks now put an obstacle on the rest of the route."""
        times_s, path_m = self._route.times_s, self._route.path_m
        assert times_s is not None and path_m is not None
        ahead = times_s > situation.time_s
        times_s = np.append(situation.time_s, times_s[ahead])
        path_m = np.vstack([situation.state[:3], path_m[ahead]])
        return blocked_m(situation, self._glideslope.approach, times_s, path_m) < math.inf

    def _last_safe_s(self, situation: Situation, end_s: float) -> float | None:
        """The end of the glideslope, less the time by which errors might yet bring it forward."""
        if not self._goal.closing_speed_mps:
            return None
        glideslope = self._glideslope
        along_m = min(float(norm(situation.state[:3] - self._goal.position_m)), glideslope.start_m)
        early_s = glideslope.early_s(along_m) if end_s > situation.time_s else 0.0
        return situation.on_grid(end_s - early_s, up=False)

    def _keep_time(self, situation: Situation, along_m: float) -> None:
        """Choose the cruise again if the run has fallen behind."""
        approach = self._glideslope.approach
        span_s = time_to_glide_s(approach, self._goal, self._deadline_s - situation.time_s)
        passed = self._glideslope.time_left_s(along_m) < 0 and not self._goal.closing_speed_mps
        if passed or self._glideslope.time_left_s(along_m) > span_s:
            self._glideslope = glideslope_to(approach, self._goal, along_m, span_s)

    def _hop(self, situation: Situation, dwells: float) -> Proposal | None:
        """The glideslope's own hop; or else the same reviewed sooner, a slower one, a stop."""
        now, dwell = situation.time_s, situation.scenario.timing.dwell_time_s
        docking = self._goal.closing_speed_mps is not None
        self._last_hops += docking and dwells < 1.5 and situation.last_burn_s > -math.inf
        if self._last_hops > 2 * _MOST_LAST_HOPS:
            self._refusal = self._refusal or "the last hop was interrupted again and again"
            return None
        spare = slack(self._glideslope, self._goal, situation.state, self._deadline_s - now)
        impulse, length_s = self._glideslope.hop(situation, now, situation.state, spare)
        for review_s in dict.fromkeys((length_s, min(length_s, dwell))):
            if proposal := self._secured(situation, impulse, now + review_s):
                return proposal
        if docking and dwells < 2 and (proposal := self._contact(situation)):
            return proposal
        for throttle in (0.5, 0.0):
            self._stops += not throttle
            impulse, length_s = self._glideslope.hop(situation, now, situation.state, 0.0, throttle)
            if self._stops <= _MOST_STOPS and (
                proposal := self._secured(situation, impulse, now + length_s)
            ):
                return proposal
        return None

    def _stop(self, situation: Situation) -> Proposal | None:
        """At a goal that is no port, the burn that comes to rest there."""
        goal, state, timing = self._goal, situation.state, situation.scenario.timing
        there = norm(state[:3] - goal.position_m) < _THERE * goal.position_tolerance_m
        if goal.closing_speed_mps or not there:
            return None
        impulse = flyable(-state[3:], situation.scenario.thruster)
        # The sooner the fixes are looked at, the less the chaser has drifted from the goal.
        wait_s = situation.burn_timing.duration_s(float(norm(impulse))) + 2 * timing.sample_period_s
        return self._secured(situation, impulse, situation.time_s + float(wait_s))

    def _contact(self, situation: Situation) -> Proposal | None:
        approach = self._glideslope.approach
        found = last_burns(situation, approach, budget_for(approach).closing_mps)
        self._refusal = "the errors leave no room in the contact conditions"
        for burns in found[:_LAST_BURNS_TRIED]:
            if math.isfinite(by_s := contact_time_s(situation, burns)):
                proposal = Proposal(burns, by_s, "committed to contact", contact_by_s=by_s)
                verdict = check(situation, proposal, looks_ahead=True)
                if verdict.holds:
                    return proposal
                self._refusal = verdict.cause
        return None

    def _creep(self, situation: Situation, along_m: float) -> Proposal | None:
        """Coast on while a way out is left, since contact is easier to prove from nearer.

        A chaser that began too near the port for a last hop moves out to make one.
        """
        now, approach, refusal = situation.time_s, self._glideslope.approach, self._refusal
        closing_mps, timing = -float(situation.state[3:] @ approach.axis), approach.timing
        proposal = None
        if closing_mps > self._glideslope.speed_mps[0] / 2 or situation.opportunity_s > now:
            quarter_s = along_m / max(closing_mps, self._glideslope.speed_mps[0]) / 4
            for step_s in (quarter_s, 0.0):
                review_s = max(now + step_s, now + timing.sample_period_s, situation.opportunity_s)
                proposal = proposal or self._secured(situation, np.zeros(3), review_s)
        if proposal is None and not self._last_hops and self._stops < _MOST_STOPS:
            run_up_m = self._glideslope.end_m + self._glideslope.speed_mps[0] * timing.dwell_time_s
            step_m = min(run_up_m - along_m, self._glideslope.speed_mps[0] * timing.dwell_time_s)
            hop = Hop(situation, approach, now, situation.state, timing.dwell_time_s)
            target_m = approach.point_m(along_m + step_m)
            impulse = hop.padded(hop.steer(target_m), target_m, 1.0)
            proposal = self._secured(situation, impulse, now + timing.dwell_time_s)
            self._stops += closing_mps > 0
        self._refusal = refusal
        return proposal

    def _secured(self, situation: Situation, impulse: Array, review_s: float) -> Proposal | None:
        burn = Schedule.single(situation.time_s, impulse)
        proposal = Proposal(burn, situation.on_grid(review_s), "flying the corridor")
        secured, refusal = with_way_out(situation, proposal)
        self._refusal = refusal or self._refusal
        return secured

    def _cause(self) -> str:
        if not self._goal.closing_speed_mps:
            return f"no hop along the corridor leaves a way out ({self._refusal})"
        budget = budget_for(self._glideslope.approach)
        if budget.closes or self.obstructed:
            return f"good contact cannot be proved from here ({self._refusal})"
        return f"good contact cannot be proved: {budget.cause}"
