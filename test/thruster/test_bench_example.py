"""examples/bench.yaml, which docs/hardware_bench.md tells users to copy."""

import json
from pathlib import Path

import numpy as np

SCENARIO = Path(__file__).resolve().parents[2] / "examples" / "bench.yaml"


def test_it_arrives_on_finite_burns_within_the_allowed_error(itcbf, tmp_path):
    assert itcbf("simulate", SCENARIO, "--out", "run").returncode == 0
    impulses = json.loads((tmp_path / "run" / "run.json").read_text())["impulses"]
    assert impulses
    for impulse in impulses:
        commanded = np.array(impulse["commanded_mps"])
        error = np.linalg.norm(commanded - impulse["applied_mps"])
        assert error <= 0.0004 + 0.02 * np.linalg.norm(commanded) + 1e-12
        # 20 N along each axis, on 400 kg.
        on_time_s = 20 * np.abs(commanded).max()
        assert abs(impulse["burn_duration_s"] - 0.01 - on_time_s) < 0.006


def test_a_setup_that_cannot_be_flown_is_refused_before_the_run(itcbf, tmp_path):
    done = itcbf("simulate", SCENARIO, "--set", "thruster.max_impulse_mps=2", "--out", "run")
    assert done.returncode == 2
    assert "outlasts the dwell" in done.stderr
    assert not (tmp_path / "run").exists()
