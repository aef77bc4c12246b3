"""A ROS domain of the test's own, with a probe in it."""

import pytest


@pytest.fixture
def bench(tmp_path):
    from ros_bench import open_bench

    with open_bench(tmp_path) as opened:
        yield opened
