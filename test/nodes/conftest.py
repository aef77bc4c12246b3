"""A ROS domain of the test's own, with a probe in it."""

import pytest


@pytest.fixture
def bench(tmp_path):
    from ros_bench import open_bench

    with open_bench(tmp_path) as opened:
        yield opened


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """The folder of a short mission, flown in lockstep with a bag."""
    from ros_bench import PAUSE, open_bench

    pytest.importorskip("mcap", reason="needs the record extra")
    with open_bench(tmp_path_factory.mktemp("recorded")) as bench:
        scenario = bench.scenario(waypoints=[PAUSE], errors={"position_m": 0.01})
        launch = bench.itcbf("launch", scenario, "--record", "--namespace", "a/b", "--out", "run")
        assert bench.status(launch) == 0
    return bench.folder / "run"
