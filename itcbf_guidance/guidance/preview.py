"""The open-loop plan for a scenario, from its true first state."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..laws.base import Proposal
from ..laws.follow import contact_time_s
from ..laws.planned import plan_to_goal
from ..safety.forecast import Forecast
from ..safety.gate import check
from ..safety.situation import Situation, reference_for
from ..safety.values import BurnTiming, Estimate, Schedule, Tracks
from ..scenario.model import Errors, Scenario


@dataclass(frozen=True, eq=False)
class Plan:
    """Burns to the goal, and the gate's verdict on flying them with no errors at all.

    `margins` are the least of each constraint, in m or m/s.
    """

    schedule: Schedule
    arrival_s: float
    margins: Mapping[str, float]
    certified: bool


def first_situation(scenario: Scenario) -> Situation:
    """Time 0, knowing the chaser's state and every obstacle that is detected by then."""
    orbit, obstacles = scenario.orbit, scenario.obstacles
    ids = [index for index, obstacle in enumerate(obstacles) if obstacle.detected_at_s <= 0]
    seen = [obstacles[index] for index in ids]
    tracks = Tracks(
        0.0,
        np.reshape([obstacle.position_m + obstacle.velocity_mps for obstacle in seen], (-1, 6)),
        np.array([obstacle.radius_m for obstacle in seen], float),
        np.array(ids, int),
        np.array([obstacle.motion == "hill_fixed" for obstacle in seen], bool),
        passive_safety_s=np.array([obstacle.passive_safety_s for obstacle in seen], float),
    )
    reference = reference_for(scenario, 0.0, orbit.target_state())
    estimate = Estimate(
        0.0, np.array(scenario.chaser.position_m + scenario.chaser.velocity_mps, float)
    )
    return Situation(
        scenario, reference, 0.0, estimate, Forecast(reference, tracks, scenario.errors)
    )


def plan(scenario: Scenario, burn_timing: BurnTiming | None = None) -> Plan:
    """What the `planned` law would set out to fly. Raises `NoTransfer` if it finds no way."""
    situation = replace(first_situation(scenario), burn_timing=burn_timing or BurnTiming())
    transfer = plan_to_goal(situation)
    # With errors, no plan is safe to the end without corrections, so it is judged without them.
    ideal = first_situation(replace(scenario, errors=Errors()))
    arrival, burns = transfer.arrival, transfer.schedule
    by_s = contact_time_s(ideal, arrival, burns) if arrival.by_contact else None
    proposal = Proposal(burns, arrival.time_s, "the whole plan", contact_by_s=by_s)
    verdict = check(ideal, proposal, looks_ahead=False)
    return Plan(burns, arrival.time_s, verdict.margins, verdict.holds)
