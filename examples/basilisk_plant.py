"""Be the plant for a running guidance node and driver node, with Basilisk as the truth.

    python examples/basilisk_plant.py [SCENARIO]

It talks through the public topics alone, and takes only the scenario reader from the package.
It prints its verdict as JSON, and exits with 0 if the chaser docked with no violation.
See docs/basilisk.md.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable

import numpy as np
import rclpy
from basilisk_world import STEP_S, Port, World
from geometry_msgs.msg import Point, Vector3, Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from itcbf_guidance.scenario import Scenario, ScenarioError, load_scenario

PATIENCE_S = 60.0
# Nodes that miss each other's first greetings meet at a later one; Fast DDS sends one every 3 s.
DISCOVERY_S = 6.5
TRACK_FIELDS = ("x", "y", "z", "vx", "vy", "vz", "radius")


class BasiliskPlant(Node):
    """Steps /clock a sample at a time, and waits for each sample's command and burn."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__("basilisk_plant")
        self._scenario = scenario
        self._random = np.random.default_rng(0)
        self._commands: dict[int, np.ndarray] = {}
        self._fired: dict[int, np.ndarray] = {}
        self._ticks = self.create_publisher(Clock, "/clock", 10)
        self._target = self.create_publisher(Odometry, "target_state", 10)
        self._tracks = self.create_publisher(PointCloud2, "obstacle_tracks", 10)
        self._chaser = self.create_publisher(Odometry, "relative_state", 10)
        self._listen("delta_v_command", self._commands)
        self._listen("delta_v_fired", self._fired)

    def wait_for_nodes(self) -> None:
        def connected() -> bool:
            inputs = self._target, self._tracks, self._chaser
            return (
                all(publisher.get_subscription_count() for publisher in inputs)
                and self._ticks.get_subscription_count() >= 2
                and self.count_publishers("delta_v_fired") > 0
            )

        self._wait(connected, "guidance_node and thruster_driver_node, with use_sim_time")
        # Both nodes have met this one, but perhaps not each other, and a burn is sent only once.
        met = time.monotonic() + DISCOVERY_S
        self._wait(lambda: time.monotonic() > met, "the nodes to find each other")

    def exchange(self, time_s: float, world: World) -> np.ndarray:
        """Publish one sample, and return the delta-v that the thrusters give at it."""
        now, errors = Time(nanoseconds=round(time_s * 1e9)), self._scenario.errors
        hill, eci = (Header(stamp=now.to_msg(), frame_id=frame) for frame in ("hill", "eci"))
        position, velocity = world.hill(1)
        distance = np.linalg.norm(position)
        position += self._noise(errors.position_m + errors.position_fraction * distance)
        velocity += self._noise(errors.velocity_mps + errors.velocity_per_s * distance)
        tracks = [
            (*np.concatenate(world.hill(body)), obstacle.radius_m)
            for body, obstacle in enumerate(self._scenario.obstacles, start=2)
        ]
        self._target.publish(odometry(eci, *world.inertial(0)))
        self._tracks.publish(cloud(hill, tracks))
        self._chaser.publish(odometry(hill, position, velocity))
        self._ticks.publish(Clock(clock=now.to_msg()))

        self._wait(lambda: now.nanoseconds in self._commands, f"the command for {time_s} s")
        if not self._commands.pop(now.nanoseconds).any():
            return np.zeros(3)
        self._wait(lambda: now.nanoseconds in self._fired, f"the burn at {time_s} s")
        fired = self._fired.pop(now.nanoseconds)
        return fired + self._noise(errors.impulse_fraction * np.linalg.norm(fired))

    def _noise(self, bound: float) -> np.ndarray:
        """An error that stays within 87% of a bound on its norm."""
        return bound * self._random.uniform(-0.5, 0.5, 3)

    def _listen(self, topic: str, heard: dict[int, np.ndarray]) -> None:
        def keep(message: Vector3Stamped) -> None:
            stamp, vector = Time.from_msg(message.header.stamp), message.vector
            heard[stamp.nanoseconds] = np.array([vector.x, vector.y, vector.z])

        self.create_subscription(Vector3Stamped, topic, keep, 10)

    def _wait(self, done: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not done():
            if time.monotonic() > deadline:
                raise TimeoutError(f"gave up waiting for {what}; /diagnostics may say why")
            rclpy.spin_once(self, timeout_sec=0.1)


def odometry(header: Header, position: np.ndarray, velocity: np.ndarray) -> Odometry:
    """The orientation is left level, so the twist is on the header's axes too."""
    message = Odometry(header=header)
    message.pose.pose.position = Point(**dict(zip("xyz", position.tolist(), strict=True)))
    message.twist.twist.linear = Vector3(**dict(zip("xyz", velocity.tolist(), strict=True)))
    return message


def cloud(header: Header, rows: list[tuple[float, ...]]) -> PointCloud2:
    fields = [
        PointField(name=name, offset=8 * index, datatype=PointField.FLOAT64, count=1)
        for index, name in enumerate(TRACK_FIELDS)
    ]
    data = np.array(rows, "<f8").tobytes()
    shape = {"height": 1, "width": len(rows), "point_step": 8 * len(fields), "row_step": len(data)}
    return PointCloud2(header=header, fields=fields, data=data, **shape)


def check_supported(scenario: Scenario) -> None:
    steps = scenario.timing.sample_period_s / STEP_S
    if (
        scenario.goal.closing_speed_mps is None
        or scenario.constraints.behind_target
        or scenario.waypoints
        or any(
            o.motion != "orbit" or o.passive_safety_s or o.semi_axes_m for o in scenario.obstacles
        )
        or abs(steps - round(steps)) > 1e-9
    ):
        raise ScenarioError(
            "this example judges only a docking by contact among free-falling spheres, "
            f"with no waypoints, and a sample period that is a multiple of {STEP_S} s"
        )


def dock(scenario: Scenario, plant: BasiliskPlant) -> dict[str, object]:
    world, port, timing = World(scenario), Port(scenario), scenario.timing
    burns: dict[float, float] = {}
    plant.wait_for_nodes()
    for sample in range(int(timing.duration_s / timing.sample_period_s)):
        time_s = sample * timing.sample_period_s
        delta_v = plant.exchange(time_s, world)
        if delta_v.any():
            burns[time_s] = float(np.linalg.norm(delta_v))
        world.fly_one_sample(delta_v)
        if port.reached(world.hill(1)[0]):
            break
    margins = port.margins(world.history())
    rested = all(np.diff(list(burns)) >= timing.dwell_time_s - 1e-6)
    return {
        "docked": "contact offset" in margins and min(margins.values()) >= 0 and rested,
        "end_time_s": time_s + timing.sample_period_s,
        "burns": len(burns),
        "delta_v_mps": sum(burns.values()),
        "dwell_kept": rested,
        "margins": margins,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario", nargs="?", default="station_docking")
    try:
        scenario = load_scenario(parser.parse_args().scenario)
        check_supported(scenario)
    except ScenarioError as error:
        parser.error(str(error))
    rclpy.init(args=[])
    try:
        verdict = dock(scenario, BasiliskPlant(scenario))
    finally:
        rclpy.try_shutdown()
    print(json.dumps(verdict, indent=2))
    return 0 if verdict["docked"] else 1


if __name__ == "__main__":
    sys.exit(main())
