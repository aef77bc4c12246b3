"""The fuel of a long hold at waypoints of `iss_mission`, beside the least that drag demands.

    python -m benchmarks.holds [WAYPOINT ...] [--orbits N] [--runs N]

The chaser starts on the waypoint, with the errors and zones that apply there. The runs cycle
through random, biased and adversarial errors. Drag along the track changes the orbit's energy, and
only burns can change it back, so the least fuel is the push times the time. Exits 1 if a hold is
cut short, leaves its radius, or has an uncertified decision.
"""

import argparse
import functools
import sys
from dataclasses import replace

import numpy as np

from itcbf_guidance import Scenario, load_scenario
from itcbf_guidance.orbit.arrays import norm
from itcbf_guidance.scenario.model import Chaser

from . import flights

DRAWS = ("random", "bias", "adversarial")


def holding(mission: Scenario, name: str, hold_s: float) -> Scenario:
    """The stay at one waypoint of a mission, which ends just after the chaser is cleared."""
    names = [waypoint.name for waypoint in mission.waypoints]
    index, timing = names.index(name), mission.timing
    waypoint = replace(mission.waypoints[index], hold_s=hold_s, wait_for_go=False, errors=None)
    zones = [zone for zone in mission.obstacles if zone.until not in names[:index]]
    return replace(
        mission,
        chaser=Chaser(waypoint.position_m, waypoint.velocity_mps),
        waypoints=(replace(waypoint, duration_s=10 * timing.dwell_time_s),),
        obstacles=tuple(replace(zone, until=None) for zone in zones),
        errors=mission.errors_after(index),
        timing=replace(timing, duration_s=hold_s + 11 * timing.dwell_time_s),
    )


def fly(args: argparse.Namespace, case: tuple[str, int]) -> tuple[str, bool]:
    """A row of the table, and whether the hold was kept."""
    name, seed = case
    mission = load_scenario("iss_mission", [f"truth.error_draw={DRAWS[seed % len(DRAWS)]}"])
    scenario = holding(mission, name, round(args.orbits * mission.orbit.period_s))
    run, faults = flights.fly(scenario, seed, args.audit)
    visit = run.waypoints[0] if run.waypoints else None
    if faults or visit is None or visit.left_s is None:
        return f"{name}, seed {seed}: {'; '.join(faults) or 'the hold was cut short'}", False
    burns = [b.applied_mps for b in run.impulses if visit.reached_s <= b.time_s < visit.left_s]
    fuel_mps, waypoint = float(norm(np.reshape(burns, (-1, 3))).sum()), scenario.waypoints[0]
    least_mps = abs(scenario.truth.acceleration_mps2[1]) * (visit.left_s - visit.reached_s)
    held = run.trajectory.hill[run.trajectory.time_s <= visit.left_s, :3]
    furthest_m = norm(held - waypoint.position_m).max()
    cells = [f"`{name}`", scenario.truth.error_draw, f"{furthest_m:.2f} of {waypoint.radius_m:g}"]
    cells += [str(len(burns)), f"{fuel_mps:.3f}", f"{least_mps:.3f}", f"{fuel_mps / least_mps:.1f}"]
    return f"| {' | '.join(cells)} |", not run.uncertified_decisions


def main() -> int:
    pinned = [w.name for w in load_scenario("iss_mission").waypoints if w.motion == "hill_fixed"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("waypoints", nargs="*", default=["ahead", "close"], metavar="WAYPOINT")
    parser.add_argument("--orbits", type=float, default=10.0)
    parser.add_argument("--runs", type=int, default=len(DRAWS), help="at each waypoint")
    flights.add_arguments(parser)
    args = parser.parse_args()
    if not (set(args.waypoints) <= set(pinned) and args.orbits > 0 and args.runs > 0):
        parser.error(f"the counts must be positive, and the waypoints among {', '.join(pinned)}")
    cases = [(name, seed) for name in args.waypoints for seed in range(args.runs)]
    rows = flights.on_every_core(functools.partial(fly, args), cases, args.workers)
    print("| Hold | Errors | Furthest, m | Burns | Fuel, m/s | Drag, m/s | Fuel ÷ drag |")
    print("|---" * 7 + "|", *(row for row, _ in rows), sep="\n")
    return int(not all(kept for _, kept in rows))


if __name__ == "__main__":
    sys.exit(main())
