"""Kill guidance, the driver and the emulator at random times, and read the emulator's own log.

    python -m benchmarks.restarts [--rate 20]

Each process is killed in a docking of its own, and `itcbf launch` restarts it. A kill comes at its
random time, or just after a burn is commanded shortly before that, when there is most to lose.
"""

import argparse
import os
import random
import signal
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from benchmarks.launched import child_pid, launched
from itcbf_guidance.nodes.launching.description import EMULATOR, EMULATOR_LOG
from itcbf_guidance.nodes.messages import topics
from itcbf_guidance.nodes.messages.reading import xyz
from itcbf_guidance.nodes.settings import DRIVER, GUIDANCE
from itcbf_guidance.report.record import read_run
from itcbf_guidance.scenario import load_scenario
from itcbf_guidance.thruster.firing_log import read_firings

VICTIMS = (GUIDANCE, DRIVER, EMULATOR)
STALLED_S = 120.0


@dataclass(frozen=True)
class Result:
    kills: int
    outcome: str
    firings: int
    doubled: int
    shortest_gap_s: float
    dwell_s: float
    not_flown: int
    delta_v_mps: float

    @property
    def passed(self) -> bool:
        rested = self.shortest_gap_s >= self.dwell_s - 1e-6
        return self.outcome == "arrived" and rested and not self.doubled


def fly_with_kills(
    scenario: str,
    victims: Sequence[str],
    out: Path,
    flags: Sequence[str],
    seed: int = 0,
    within: float = 0.9,
) -> Result:
    """One docking, in which each of `victims` is killed once, in order.

    The kills come `within` this part of the duration. Lockstep does not wait for the killer, so
    the rest of the run must last long enough for it to catch up.
    """
    timing, draw = load_scenario(scenario).timing, random.Random(seed)
    times_s = sorted(draw.uniform(0, within * timing.duration_s) for _ in victims)
    pending = list(zip(times_s, victims, strict=True))
    now_s, moved_at, burning = -1.0, time.monotonic(), False

    def on_clock(message: Any) -> None:
        nonlocal now_s, moved_at
        if message.clock.sec > now_s:
            now_s, moved_at = message.clock.sec, time.monotonic()

    def on_command(message: Any) -> None:
        nonlocal burning
        burning = bool(xyz(message.vector).any())

    listeners = {topics.CLOCK: on_clock, topics.COMMAND: on_command}
    with launched([scenario, "--out", str(out), *flags], listeners) as launch:
        while launch.process.poll() is None and time.monotonic() - moved_at < STALLED_S:
            burning = False
            launch.listen()
            early_s = timing.duration_s / len(victims) if burning else 0.0
            due = pending and now_s >= max(pending[0][0] - early_s, 0.0)
            if due and (pid := child_pid(launch.process.pid, pending[0][1])):
                os.kill(pid, signal.SIGKILL)
                pending.pop(0)
                while launch.process.poll() is None and Path(f"/proc/{pid}").exists():
                    launch.listen()
    run, firings = read_run(out), read_firings(out / EMULATOR_LOG)
    fired_s = [entry.time_s or 0.0 for entry in firings]
    return Result(
        kills=len(victims) - len(pending),
        outcome=run.outcome if run.complete else "stalled",
        firings=len(firings),
        doubled=len(firings) - len({entry.number for entry in firings}),
        shortest_gap_s=min((b - a for a, b in pairwise(fired_s)), default=float("inf")),
        dwell_s=timing.dwell_time_s,
        not_flown=sum(time_s <= run.end_time_s for time_s in fired_s) - len(run.impulses),
        delta_v_mps=run.total_delta_v_mps,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenario", default="station_docking")
    parser.add_argument("--kills", type=int, default=20, help="of each process")
    parser.add_argument("--victim", choices=VICTIMS, action="append", help="all three by default")
    parser.add_argument("--emulator", choices=("serial", "udp"), default="serial")
    parser.add_argument("--rate", help="as for itcbf launch; lockstep by default")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="keep the runs in this folder")
    args = parser.parse_args()
    flags = ["--emulator", args.emulator, *(["--rate", args.rate] if args.rate else [])]
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.out or Path(scratch)
        results = {
            name: fly_with_kills(
                args.scenario, [name] * args.kills, folder / name, flags, args.seed
            )
            for name in args.victim or VICTIMS
        }
    print("\n| Killed | Kills | Outcome | Firings | Doubled | Not flown | Least gap, s | Δv, m/s |")
    print("|---" * 8 + "|")
    for name, r in results.items():
        cells = name, r.kills, r.outcome, r.firings, r.doubled, r.not_flown
        print("|", " | ".join(map(str, cells)), f"| {r.shortest_gap_s:g} | {r.delta_v_mps:.3f} |")
    return int(not all(r.passed and r.kills == args.kills for r in results.values()))


if __name__ == "__main__":
    sys.exit(main())
