"""Compare the paper's law, under `published` bounds, with the authors' runs decision by decision.

    python -m benchmarks.published_decisions [FOLDER]

FOLDER holds the authors' decisions_*.csv. Exits 1 unless every coast-or-burn decision agrees and
90% of burns are within 2% + 1 cm/s of theirs, or are feasible and cost less.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from itcbf_guidance.laws.paper.burn import cost
from itcbf_guidance.laws.paper.conditions import Conditions
from itcbf_guidance.laws.paper.encounter import Encounter
from itcbf_guidance.laws.paper.law import PaperLaw
from itcbf_guidance.orbit.arrays import Array, norm
from itcbf_guidance.orbit.hill import to_hill
from itcbf_guidance.scenario import Scenario, load_scenario

PUBLISHED = Path(__file__).resolve().parents[2] / "shared" / "published"
SUBINTERVALS = {"psi": 1, "psi_star": 10}
COLUMNS = {
    "opportunities": "Opportunities",
    "agreed": "Decisions that agree",
    "burns": "Burns",
    "close": "Within 2% + 1 cm/s",
    "cheaper": "Else feasible and cheaper",
    "safer": "Else neither is feasible, and ours violates less",
}


def published_scenario(bound: str, dwell_s: str) -> Scenario:
    """The paper's scenario, as the authors flew it with `psi` or `psi_star`."""
    settings = f"timing.dwell_time_s={dwell_s}", f"guidance.subintervals={SUBINTERVALS[bound]}"
    return load_scenario("paper", ["guidance.law=paper", "guidance.bounds=published", *settings])


def encounters(scenario: Scenario, path: Path) -> Iterator[tuple[Encounter, Array]]:
    """Each opportunity of a decisions file, and the authors' impulse on the Hill axes."""
    first = Encounter.at_start(scenario)
    for time_s, x, y, vx, vy, ux, uy in np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2):
        flown = first.after(np.zeros(3), time_s)
        chaser = to_hill(flown.target, np.array([x, y, 0, vx, vy, 0]) - flown.target)
        yield replace(flown, chaser=chaser), flown.axes @ [ux, uy, 0]


def compare(path: Path) -> Counter[str]:
    """Counts of each of `COLUMNS` in one file."""
    bound, dwell_s = path.stem.removeprefix("decisions_").rsplit("_", 1)
    law, counts = PaperLaw(published_scenario(bound, dwell_s)), Counter[str]()
    for encounter, theirs in encounters(law.scenario, path):
        counts["opportunities"] += 1
        counts["agreed"] += (law.reason_to_burn(encounter) is not None) == bool(theirs.any())
        if not theirs.any():
            continue
        counts["burns"] += 1
        ours = law.burns(encounter)[0]
        stability, safety = Conditions(law.scenario, law.lyapunov, encounter, True).evaluate(
            theirs[None]
        )
        if norm(ours.impulse_mps - theirs) <= 0.02 * norm(theirs) + 0.01:
            counts["close"] += 1
        elif not ours.violation_m and ours.cost < cost(theirs[None], stability)[0]:
            counts["cheaper"] += 1
        elif 0 < ours.violation_m < safety.max():
            counts["safer"] += 1
    return counts


def matched(counts: Counter[str]) -> float:
    return (counts["close"] + counts["cheaper"]) / counts["burns"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=PUBLISHED)
    folder = parser.parse_args().folder
    paths = sorted(folder.glob("decisions_*.csv"), key=lambda path: (len(path.name), path.name))
    if not paths:
        parser.error(f"{folder} has no decisions_*.csv")
    runs = {path.stem.removeprefix("decisions_"): compare(path) for path in paths}
    runs["all"] = total = sum(runs.values(), Counter[str]())
    print("| Run |", " | ".join(COLUMNS.values()), "| Close or cheaper |")
    print("|---" * (len(COLUMNS) + 2) + "|")
    for name, counts in runs.items():
        cells = " | ".join(str(counts[column]) for column in COLUMNS)
        print(f"| {name} | {cells} | {matched(counts):.1%} |")
    agreed = total["agreed"] == total["opportunities"]
    return 0 if agreed and matched(total) >= 0.9 else 1


if __name__ == "__main__":
    sys.exit(main())
