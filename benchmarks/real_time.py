"""Fly five minutes in real time, and measure missed samples, timer jitter and latency.

    python -m benchmarks.real_time

The first burn is made to fail, so that the five minutes include replanning. Times are taken by a
listener in another process, as a user's own node would see them. The plant gives one fix a sample,
so the time from the newest fix to the command is mostly the sample period less the lead.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.launched import launched
from itcbf_guidance.nodes.messages import topics
from itcbf_guidance.nodes.messages.reading import stamp_of
from itcbf_guidance.nodes.messages.status import status_values
from itcbf_guidance.nodes.messages.timeline import Timeline
from itcbf_guidance.scenario import load_scenario

STARTUP_S = 120.0


@dataclass(frozen=True)
class Result:
    """`seconds` has a series of real times for each figure."""

    samples: int
    missed: int
    late: int
    plans: int
    seconds: dict[str, list[float]]


def measure(scenario: str, span_s: float, rate: float, out: Path, flags: Sequence[str]) -> Result:
    """Listen from the first command until `span_s` of scenario time has passed."""
    timeline = Timeline(load_scenario(scenario).timing.sample_period_s)
    fixes: dict[int, float] = {}
    commands: dict[int, float] = {}
    decisions: dict[int, dict[str, str]] = {}

    def sample(message: Any) -> int:
        return timeline.first_sample_from(stamp_of(message.header))

    listeners = {
        topics.RELATIVE_STATE: lambda m: fixes.setdefault(sample(m), time.monotonic()),
        topics.COMMAND: lambda m: commands.setdefault(sample(m), time.monotonic()),
        topics.DECISION: lambda m: decisions.setdefault(sample(m), status_values(m)),
    }
    arguments = [scenario, "--rate", str(rate), "--set", "faults.missed_burns=[1]", *flags]
    count, deadline = (
        round(span_s / timeline.period_s),
        time.monotonic() + STARTUP_S + span_s / rate,
    )
    with launched([*arguments, "--out", str(out)], listeners) as launch:
        while not (commands and max(fixes, default=0) >= min(commands) + count):
            if launch.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError("the run ended or stalled before the measurement did")
            launch.listen()
    samples = range(min(commands), min(commands) + count)
    heard = [k for k in samples if k in commands and k in fixes and k in decisions]
    spare_s = [fixes[k] - commands[k] for k in heard]
    newest = [max((at for at in fixes.values() if at < commands[k]), default=None) for k in heard]
    return Result(
        samples=count,
        missed=sum(k not in commands for k in samples),
        late=sum(spare < 0 for spare in spare_s),
        plans=sum(decisions[k]["replanned"] == "true" for k in heard),
        seconds={
            "Timer jitter": [float(decisions[k]["timer_jitter_s"]) / rate for k in heard],
            "Guidance's step": [float(decisions[k]["solve_time_s"]) for k in heard],
            "Newest fix to command": [
                commands[k] - at for k, at in zip(heard, newest, strict=True) if at is not None
            ],
            "Command to its firing time": spare_s,
        },
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenario", default="station_docking")
    parser.add_argument("--seconds", type=float, default=300.0)
    parser.add_argument("--emulator", choices=("serial", "udp"), default="serial")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--emulator", args.emulator]
        result = measure(args.scenario, args.seconds, 1.0, Path(folder), flags)
    print(
        f"\n{result.samples} samples, {result.missed} missed, {result.late} late, "
        f"{result.plans} new plans\n\n| ms | Least | Median | 99% | Most |\n|---|---|---|---|---|"
    )
    for name, series in result.seconds.items():
        figures = 1e3 * np.percentile(series, [0, 50, 99, 100])
        print(f"| {name} |", " | ".join(f"{figure:.1f}" for figure in figures), "|")
    return int(bool(result.missed or result.late) or result.plans < 2)


if __name__ == "__main__":
    sys.exit(main())
