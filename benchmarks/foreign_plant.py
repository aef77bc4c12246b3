"""Dock someone else's plant: best-effort, LVLH, frames of its own, and late Gaussian fixes.

    python -m benchmarks.foreign_plant [--rate R] [--seed N]

The plant is Hill's equations on the CCSDS LVLH axes, and builds its messages with none of this
package's code. It runs on the wall clock, or with --rate on a /clock that waits for nobody. Each
fix comes after a delay of its own, so they overtake each other.
"""

import argparse
import heapq
import json
import math
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from scipy.linalg import expm

from itcbf_guidance.nodes.launching.supervisor import local_environment, unused_domain

from .launched import local_node

SIGMA_M, SIGMA_MPS, SIGMAS = 0.004, 0.0002, 4.0
DELAY_S = 0.1, 0.3
# The port is at the origin and faces aft, which is -y on the Hill axes and -x on the LVLH ones.
SCENARIO: dict[str, Any] = {
    "format": 1,
    "orbit": {"semi_major_axis_m": 6_795_000},
    "chaser": {"position_m": [0.2, -8, 0.3]},
    "timing": {"sample_period_s": 1, "dwell_time_s": 10, "duration_s": 200},
    "goal": {
        "position_tolerance_m": 0.1,
        "speed_tolerance_mps": 0.04,
        "closing_speed_mps": [0.05, 0.10],
    },
    "constraints": {"corridor": {"axis": [0, -1, 0], "half_angle_deg": 15, "range_m": 50}},
    "thruster": {"min_impulse_mps": 0.001, "max_impulse_mps": 0.5},
    "errors": {
        "position_m": SIGMAS * SIGMA_M,
        "velocity_mps": SIGMAS * SIGMA_MPS,
        "impulse_mps": 0.0001,
        "impulse_fraction": 0.01,
        "acceleration_mps2": 1e-6,
    },
}
START_LVLH = np.array([-8.0, -0.3, -0.2, 0, 0, 0])
FRAME, EPOCH_NS = "/station/lvlh", 1_790_000_000 * 10**9
# In real time: this plant's step, and the most that its /clock makes up after a stall.
STEP_S, LONGEST_LEAP_S, PATIENCE_S = 0.02, 0.1, 120.0


@dataclass
class Result:
    """The contact, and a count of guidance's decisions by state."""

    closing_mps: float = math.nan
    offset_m: float = math.nan
    sideways_mps: float = math.nan
    burns: int = 0
    late_burns: int = 0
    overtaken_fixes: int = 0
    errors: list[str] = field(default_factory=list)
    states: Counter[str] = field(default_factory=Counter)

    @property
    def docked(self) -> bool:
        return (
            0.05 <= self.closing_mps <= 0.10 and self.offset_m <= 0.1 and self.sideways_mps <= 0.04
        )


class ForeignPlant:
    def __init__(
        self, node: Any, fix_period_s: float, delay_s: tuple[float, float], seed: int
    ) -> None:
        n = math.sqrt(3.986004418e14 / SCENARIO["orbit"]["semi_major_axis_m"] ** 3)
        self._rates = np.eye(6, k=3)
        self._rates[3, 5], self._rates[4, 1] = 2 * n, -n * n
        self._rates[5, 3], self._rates[5, 2] = -2 * n, 3 * n * n
        self._period_ns, self._delay_s = round(fix_period_s * 1e9), delay_s
        self._random, self._state, self.result = np.random.default_rng(seed), START_LVLH, Result()
        self._time_ns = self._next_fix_ns = self._newest_ns = 0
        self._burns: list[tuple[int, tuple[float, float, float]]] = []
        self._on_the_way: list[tuple[float, int, Odometry]] = []
        self.fixes = node.create_publisher(Odometry, "nav/odometry", qos_profile_sensor_data)
        node.create_subscription(Vector3Stamped, "delta_v_command", self._on_command, 100)
        node.create_subscription(DiagnosticArray, "decision", self._on_decision, 100)

    def start(self, now_ns: int) -> None:
        self._time_ns = self._next_fix_ns = now_ns

    def fly_to(self, now_ns: int) -> bool:
        """Returns whether the chaser has yet to reach the port."""
        while self._next_fix_ns <= now_ns and self._state[0] < 0:
            while self._burns and self._burns[0][0] < self._next_fix_ns:
                stamp_ns, delta_v = heapq.heappop(self._burns)
                self._coast(stamp_ns)
                self._state = self._state + np.array([0, 0, 0, *delta_v]) * 1.005
            self._coast(self._next_fix_ns)
            due_ns = self._time_ns + self._random.uniform(*self._delay_s) * 1e9
            heapq.heappush(self._on_the_way, (due_ns, self._time_ns, self._fix()))
            self._next_fix_ns += self._period_ns
        while self._on_the_way and self._on_the_way[0][0] <= now_ns:
            _, stamp_ns, fix = heapq.heappop(self._on_the_way)
            self.result.overtaken_fixes += stamp_ns < self._newest_ns
            self._newest_ns = max(stamp_ns, self._newest_ns)
            self.fixes.publish(fix)
        x, y, z, u, v, w = self._state.tolist()
        if x >= 0:
            self.result.closing_mps, self.result.sideways_mps = u, math.hypot(v, w)
            self.result.offset_m = math.hypot(y - v * x / u, z - w * x / u)
        return x < 0

    def _coast(self, until_ns: int) -> None:
        self._state = expm(self._rates * (until_ns - self._time_ns) / 1e9) @ self._state
        self._time_ns = until_ns

    def _fix(self) -> Odometry:
        fix = Odometry(child_frame_id="visitor/base_link")
        fix.header.stamp, fix.header.frame_id = Time(nanoseconds=self._time_ns).to_msg(), FRAME
        noise = np.repeat([SIGMA_M, SIGMA_MPS], 3) * self._random.standard_normal(6)
        r, v = fix.pose.pose.position, fix.twist.twist.linear
        r.x, r.y, r.z, v.x, v.y, v.z = (self._state + noise).tolist()
        fix.pose.covariance[[0, 7, 14]] = SIGMA_M**2
        fix.twist.covariance[[0, 7, 14]] = SIGMA_MPS**2
        return fix

    def _on_command(self, command: Vector3Stamped) -> None:
        stamp_ns, vector = Time.from_msg(command.header.stamp).nanoseconds, command.vector
        if any(delta_v := (vector.x, vector.y, vector.z)) and command.header.frame_id == FRAME[1:]:
            if stamp_ns < self._time_ns:
                self.result.late_burns += 1
            else:
                self.result.burns += 1
                heapq.heappush(self._burns, (stamp_ns, delta_v))

    def _on_decision(self, decision: DiagnosticArray) -> None:
        (status,) = decision.status
        self.result.states.update(pair.value for pair in status.values if pair.key == "state")
        if status.level == DiagnosticStatus.ERROR:
            self.result.errors.append(status.message)


def guidance_arguments(folder: Path, rate: float | None) -> list[str]:
    """What an integrator would give guidance_node."""
    (scenario := folder / "foreign.yaml").write_text(json.dumps(SCENARIO))
    parameters = {"scenario": scenario, "state_file": folder / "foreign_state.json", "axes": "lvlh"}
    parameters |= {"relative_frame": FRAME[1:], "covariance_sigmas": SIGMAS}
    parameters |= {"use_sim_time": True, "clock_rate": rate} if rate else {}
    flags = [flag for name, value in parameters.items() for flag in ("-p", f"{name}:={value}")]
    return ["--ros-args", "-r", "relative_state:=nav/odometry", *flags]


def dock(node: Any, spin: Callable[[], object], plant: ForeignPlant, rate: float | None) -> Result:
    """Fly from when guidance listens until contact or the deadline."""
    clock = node.create_publisher(Clock, "/clock", qos_profile_sensor_data)
    deadline = time.monotonic() + PATIENCE_S
    while not (plant.fixes.get_subscription_count() and node.count_publishers("delta_v_command")):
        if time.monotonic() > deadline:
            raise TimeoutError("guidance never came")
        spin()
    now_ns, stepped_at = EPOCH_NS if rate else time.time_ns(), time.monotonic()
    end_ns = now_ns + SCENARIO["timing"]["duration_s"] * 10**9
    plant.start(now_ns)
    while now_ns < end_ns and plant.fly_to(now_ns):
        while (elapsed_s := time.monotonic() - stepped_at) < STEP_S:
            spin()
        stepped_at += elapsed_s
        if rate:
            now_ns += round(rate * min(elapsed_s, LONGEST_LEAP_S) * 1e9)
            clock.publish(Clock(clock=Time(nanoseconds=now_ns).to_msg()))
        else:
            now_ns = time.time_ns()
    return plant.result


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rate", type=float, help="publish /clock at this many times real time")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        unused_domain() as domain,
        local_node("foreign_plant", domain) as (node, executor),
    ):
        command = [sys.executable, "-m", "itcbf_guidance.nodes.guidance_node"]
        command += guidance_arguments(Path(folder), args.rate)
        with subprocess.Popen(command, env=local_environment(domain)) as guidance:
            try:
                plant = ForeignPlant(node, 0.1, DELAY_S, args.seed)
                result = dock(node, lambda: executor.spin_once(STEP_S / 2), plant, args.rate)
            finally:
                guidance.terminate()
    print("Docked." if result.docked else "Did not dock.", result)
    return int(not result.docked)


if __name__ == "__main__":
    sys.exit(main())
