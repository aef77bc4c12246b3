"""The example of docs/basilisk.md: our guidance and driver, with Basilisk as the truth."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from itcbf_guidance.scenario import load_scenario

pytest.importorskip("Basilisk", reason='needs Basilisk: pip install ".[basilisk]"')

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture
def basilisk_world(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    import basilisk_world

    return basilisk_world


def test_the_nodes_dock_a_basilisk_spacecraft(bench):
    bench.start("guidance_node", scenario="station_docking", use_sim_time=True)
    bench.start("thruster_driver_node", scenario="station_docking", use_sim_time=True)
    command = [sys.executable, EXAMPLES / "basilisk_plant.py", "station_docking"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    verdict = json.loads(done.stdout)
    assert verdict["docked"] and verdict["dwell_kept"]
    assert len(verdict["margins"]) == 6
    assert min(verdict["margins"].values()) >= 0
    assert 0.7 < verdict["delta_v_mps"] < 3


def test_the_judge_sees_a_crash(basilisk_world):
    start = ["chaser.position_m=[1, -25, 0]", "chaser.velocity_mps=[0, 1, 0]"]
    scenario = load_scenario("station_docking", start)
    world = basilisk_world.World(scenario)
    for _ in range(6):
        world.fly_one_sample(np.zeros(3))
    np.testing.assert_allclose(world.history()[-1, 0], world.hill(1), atol=1e-9)
    margins = basilisk_world.Port(scenario).margins(world.history())
    broken = {name for name, margin in margins.items() if margin < 0}
    assert broken == {"corridor", "speed limit", "contact offset", "contact closing speed"}
    assert not any("simHelpers" in name or "simIncludeGravBody" in name for name in sys.modules)
