"""Send burns to `itcbf emulator` over a bad cable, and judge them by the emulator's own log.

    python -m benchmarks.link_faults [--commands 1000] [--chance 0.1] [--kills 0]

Each packet, in each direction, is dropped, doubled, corrupted and delayed, each with the given
chance. After every burn the driver is also offered that burn again, and one inside its dwell.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from itcbf_guidance.scenario import load_scenario
from itcbf_guidance.thruster.driver import Driver
from itcbf_guidance.thruster.emulator import local_urls
from itcbf_guidance.thruster.firing_log import read_firings
from itcbf_guidance.thruster.link import Link, LinkSettings
from itcbf_guidance.thruster.outcome import Outcome
from itcbf_guidance.thruster.setup import with_default_vehicle

SCENARIO = "station_docking"
LEAD_WALL_S = 0.15
PATIENCE_S = 60.0


@dataclass(frozen=True)
class Tally:
    """`disagreements` counts burns that only one of the driver and the emulator says fired."""

    commands: int
    fired: int
    double_firings: int
    dwell_violations: int
    disagreements: int
    retries: int

    @property
    def safe(self) -> bool:
        return not (self.double_firings or self.dwell_violations or self.disagreements)


class EmulatorProcess:
    def __init__(self, *arguments: object) -> None:
        self._command = [sys.executable, "-m", "itcbf_guidance", "emulator", *map(str, arguments)]
        self._start()

    def kill_and_restart(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    def _start(self) -> None:
        self._process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)


def measure(
    folder: Path, kind: str, rate: float, commands: int, chance: float, kills: int = 0
) -> Tally:
    """One run on a "serial" or "udp" link. A `rate` of 0 is a stepped clock."""
    scenario = with_default_vehicle(load_scenario(SCENARIO))
    dwell_s, lead_s = scenario.timing.dwell_time_s, LEAD_WALL_S * rate
    random = np.random.default_rng(0)
    kill_at = random.choice(commands, kills, replace=False)
    outcomes: list[Outcome] = []

    driver_url, emulator_url = local_urls(kind, folder)
    log = folder / "firings.jsonl"
    faults = [f"--{name}={chance}" for name in ("drop", "double", "corrupt", "late")]
    link = Link(LinkSettings(driver_url), rate)
    driver = Driver(scenario, folder / "driver.json", link, armed=True, lead_s=lead_s)
    emulator = EmulatorProcess(SCENARIO, "--link", emulator_url, "--log", log, *faults)

    def serve_until(done: Callable[[], bool], clock: Callable[[], float | None]) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not done():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the link is stuck: {link.problem}")
            outcomes.extend(driver.poll(clock(), wait_s=0.002))

    def now_s() -> float:
        return (time.monotonic() - started) * rate if rate else time_s

    with closing(driver), closing(emulator):
        serve_until(lambda: link.up, lambda: None)
        started, time_s = time.monotonic(), lead_s
        for index in range(commands):
            time_s += dwell_s
            serve_until(lambda due_s=time_s - lead_s: now_s() >= due_s, now_s)
            delta_v = random.uniform(0.002, 0.05, 3) * random.choice([-1, 1], 3)
            if driver.command(time_s, delta_v, now_s()).status == "sent":
                driver.command(time_s, delta_v, now_s())
                driver.command(time_s + dwell_s - 1, delta_v, now_s())
            if index in kill_at:
                time.sleep(random.uniform(0, 0.005))
                emulator.kill_and_restart()
            if not rate:
                serve_until(lambda: not driver.in_flight, now_s)
        serve_until(lambda: not driver.in_flight, now_s)

    times_s = [entry.time_s for entry in read_firings(log)]
    reported_s = {outcome.time_s for outcome in outcomes if outcome.status == "fired"}
    return Tally(
        commands=commands,
        fired=len(times_s),
        double_firings=len(times_s) - len(set(times_s)),
        dwell_violations=int((np.diff(times_s) < dwell_s - 1e-6).sum()),
        disagreements=len(reported_s ^ set(times_s)),
        retries=link.counters["retries"],
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--commands", type=int, default=1000)
    parser.add_argument("--chance", type=float, default=0.1, help="of each fault, per packet")
    parser.add_argument("--kills", type=int, default=0, help="SIGKILLs of the emulator per run")
    parser.add_argument("--rate", type=float, default=100.0, help="of the running clock")
    args = parser.parse_args()

    print("| Link | Clock | Commands | Fired | Twice | Inside the dwell | Misreported | Retries |")
    print("|---|---|---|---|---|---|---|---|")
    safe = True
    for rate in (0.0, args.rate):
        for kind in ("serial", "udp"):
            with tempfile.TemporaryDirectory() as folder:
                tally = measure(Path(folder), kind, rate, args.commands, args.chance, args.kills)
            cells = kind, f"{rate:g} × real time" if rate else "stepped", *astuple(tally)
            print("|", " | ".join(map(str, cells)), "|", flush=True)
            safe &= tally.safe
    return 0 if safe else 1


if __name__ == "__main__":
    sys.exit(main())
