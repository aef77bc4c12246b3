"""Fly the paper's scenario at each of the authors' dwell times, and audit every run.

    python -m benchmarks.paper_sweep [--shared FOLDER] [--dwell S ...]

FOLDER holds published/runs.csv. Prints fuel and arrival for the authors, for our
paper law under each kind of bounds, and for our planned law. Exits 1 if the audit finds a fault,
or if with `published` bounds we miss the 123 m that the authors reached.
"""

import argparse
import csv
import math
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from audit import audit_folder
from itcbf_guidance.orbit.arrays import norm
from itcbf_guidance.scenario import load_scenario
from itcbf_guidance.sim.loop import simulate

from .published_decisions import PUBLISHED

NEAR_M = 123.0
PUBLISHED_BOUNDS = "Paper law, `published`"
LAWS = {
    PUBLISHED_BOUNDS: ["guidance.law=paper", "guidance.bounds=published"],
    "Paper law, `derived`": ["guidance.law=paper", "guidance.bounds=derived"],
    "Planned law": ["guidance.law=planned"],
}


@dataclass(frozen=True)
class Flown:
    """A run as the audit saw it, and the least range that it reached."""

    findings: dict
    nearest_m: float

    @property
    def cell(self) -> str:
        fuel, miss = self.findings["delta_v_mps"], self.findings["final_hill_state"][:3]
        if self.findings["arrived"]:
            return f"{fuel:.2f} m/s, arrives at {self.findings['end_time_s']:.0f} s"
        return _short_of_goal(fuel, math.hypot(*miss))


def _short_of_goal(fuel_mps: float, range_m: float) -> str:
    return f"{fuel_mps:.2f} m/s, ends at {range_m:,.{2 if range_m < 10 else 0}f} m"


def fly(dwell_s: str, settings: list[str]) -> Flown:
    """One run, and the audit of its folder."""
    common = [f"timing.dwell_time_s={dwell_s}", "guidance.subintervals=10"]
    scenario = load_scenario("paper", [*common, *settings])
    with tempfile.TemporaryDirectory() as folder:
        run = simulate(scenario, out=Path(folder, "run"))
        findings = audit_folder(Path(folder, "run"))
    return Flown(findings, float(norm(run.trajectory.hill[:, :3]).min()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shared", type=Path, default=PUBLISHED.parent, metavar="FOLDER")
    parser.add_argument("--dwell", nargs="+", metavar="S", help="only these dwell times")
    args = parser.parse_args()
    runs = args.shared / "published" / "runs.csv"
    if not runs.is_file():
        parser.error(f"{args.shared} needs published/runs.csv")
    rows = csv.DictReader(runs.read_text().splitlines())
    authors = {row["dwell_time_s"]: row for row in rows if row["bound"] == "psi_star"}
    if unknown := set(args.dwell or ()) - set(authors):
        parser.error(f"the authors flew {', '.join(authors)} s, and not {', '.join(unknown)}")

    lines, faults = (
        [f"| ΔT, s | Authors | {' | '.join(LAWS)} |", "|---" * (2 + len(LAWS)) + "|"],
        [],
    )
    for dwell_s in tqdm(args.dwell or authors, unit="dwell", disable=None):
        theirs = authors[dwell_s]
        ours = {name: fly(dwell_s, settings) for name, settings in LAWS.items()}
        cell = _short_of_goal(float(theirs["total_delta_v_mps"]), float(theirs["final_range_m"]))
        lines.append(f"| {dwell_s} | {cell} | {' | '.join(run.cell for run in ours.values())} |")
        for name, run in ours.items():
            faults += [f"{name}, {dwell_s} s: {fault}" for fault in run.findings["faults"]]
        nearest_m = ours[PUBLISHED_BOUNDS].nearest_m
        if theirs["threshold_time_s"] and nearest_m > NEAR_M:
            faults.append(f"{PUBLISHED_BOUNDS}, {dwell_s} s: no nearer than {nearest_m:.0f} m")
    passed = f"No fault, and within {NEAR_M:.0f} m wherever the authors were."
    print(*lines, "", *(faults or [passed]), sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
