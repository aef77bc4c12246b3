"""How long things take in real time, and what that allows for on a clock of a given rate."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from ...guidance.messages import Latency
from ...scenario import Scenario
from ...thruster.setup import burn_timing

# In seconds of real time: for guidance, the driver and some retries on the link; for a burn's
# report to come back; and for the planner to revise a plan.
LEAD_S, SETTLE_S, PLANNING_S = 0.25, 0.25, 0.3
# Through cFS, for the lead and for the report alike. Its command ingest wakes twice a second, so
# this leaves room for a lost packet and its retry.
CFS_S = 2.0
# Nodes that miss each other's first greetings meet at the next, which Fast DDS sends every 3 s.
DISCOVERY_S = 3.2


def free_running(rate: float) -> Latency:
    """The allowances for a clock that runs at `rate` times real time and waits for nobody."""
    return Latency(LEAD_S * rate, SETTLE_S * rate, PLANNING_S * rate)


def stepped(period_s: float) -> Latency:
    """The allowances for a simulated clock that waits for each command."""
    return Latency(lead_s=period_s, settle_s=period_s / 2)


def clock_rate(settings: Mapping[str, Any]) -> float:
    """How many times real time a node's clock runs; 0 if it is stepped."""
    return float(settings["clock_rate"]) if settings["use_sim_time"] else 1.0


def chosen_latency(settings: Mapping[str, Any], period_s: float) -> Latency:
    """The allowances that guidance's parameters ask for, or else those that suit its clock."""
    if settings["lockstep"]:
        return Latency()
    rate = clock_rate(settings)
    usual = free_running(rate) if rate else stepped(period_s)
    chosen = {field.name: float(settings[field.name]) for field in fields(Latency)}
    return replace(usual, **{name: value for name, value in chosen.items() if value})


def report_window_s(scenario: Scenario, rate: float, settle_s: float) -> float:
    """How long after its stamp a free-running plant still flies a burn from that stamp."""
    longest_s = burn_timing(scenario).longest_s(scenario)
    return longest_s + 2 * max(SETTLE_S * rate, settle_s) if rate else 0.0


def overload(rate: float, symptom: str) -> str:
    """What a node says when it finds that it is behind a running clock."""
    if rate == 1:
        return f"this machine cannot hold real time: {symptom}; raise lead_s, or shed other load"
    return f"this machine cannot hold the rate of {rate:.3g} times real time: {symptom}; lower it"
