"""The planned law's cost, in units of one `solve_ivp` flow measured in the same run.

    python -m benchmarks.guidance_speed

The unit is the call that the baseline of solve_speed.py makes: one orbit, 45 s, 11 times. Exits 1
unless a sample with no replan costs under 1 unit, a cold plan under 2,000, and the whole process
`itcbf simulate paper` runs at 2,000 times real time.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from itcbf_guidance import load_scenario, plan, simulate
from itcbf_guidance.scenario.shipped import shipped_scenarios

from .solve_peers import integrate


def median_s(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def unit_s(repeats: int = 500) -> float:
    orbit = load_scenario("paper").orbit
    state, times = orbit.target_state(), np.linspace(0, 45, 11)
    return median_s(lambda: integrate(orbit.mu_m3ps2, state, times), repeats)


def real_time_ratio() -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "itcbf_guidance", "simulate", "paper", "--force"]
        wall_s = median_s(
            lambda: subprocess.run([*command, "--out", folder], check=True, capture_output=True), 5
        )
        return json.loads(Path(folder, "run.json").read_text())["end_time_s"] / wall_s


def main() -> int:
    print("| Scenario | Unit, µs | Median sample, units | 99th percentile | Cold plan, units |")
    print("|---" * 5 + "|")
    passed = True
    for name in shipped_scenarios():
        scenario, unit = load_scenario(name), unit_s()
        cold = median_s(lambda: plan(scenario), 3) / unit  # noqa: B023  (called at once)
        samples = [row.solve_time_s for row in simulate(scenario).decisions if not row.replanned]
        median, slow = np.percentile(samples, (50, 99)) / unit
        print(
            f"| `{name}` | {1e6 * unit:.0f} | {median:.2f} | {slow:.1f} | {cold:,.0f} |", flush=True
        )
        passed &= median < 1 and cold < 2000
    ratio = real_time_ratio()
    print(f"\n`itcbf simulate paper`, as a whole process: {ratio:,.0f} × real time")
    return int(not (passed and ratio >= 2000))


if __name__ == "__main__":
    sys.exit(main())
