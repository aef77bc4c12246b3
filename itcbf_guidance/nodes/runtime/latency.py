"""How long things take in real time, and what that allows for on a clock of a given rate."""

from ...guidance.messages import Latency
from ...scenario import Scenario
from ...thruster.setup import burn_timing

# In seconds of real time: for guidance, the driver and some retries on the link; for a burn's
# report to come back; and for the planner to revise a plan.
LEAD_S, SETTLE_S, PLANNING_S = 0.25, 0.25, 0.3
# Nodes that miss each other's first greetings meet at the next, which Fast DDS sends every 3 s.
DISCOVERY_S = 3.2


def free_running(rate: float) -> Latency:
    """The allowances for a clock that runs at `rate` times real time and waits for nobody."""
    return Latency(LEAD_S * rate, SETTLE_S * rate, PLANNING_S * rate)


def stepped(period_s: float) -> Latency:
    """The allowances for a simulated clock that waits for each command."""
    return Latency(lead_s=period_s, settle_s=period_s / 2)


def report_window_s(scenario: Scenario, rate: float) -> float:
    """How long after its stamp a free-running plant still flies a burn from that stamp."""
    return burn_timing(scenario).longest_s(scenario) + 2 * SETTLE_S * rate if rate else 0.0
