import re
import sys

import pytest
import yaml

pytest.importorskip("rclpy", reason="needs ROS 2")

from ros_bench import HILL, ROOT

from itcbf_guidance.nodes.messages import cloud, topics
from itcbf_guidance.nodes.settings import SETTINGS


def test_the_integration_example_docks(bench):
    page = (ROOT / "docs" / "integration.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"^`([\w.]+)`:\n\n```\w+\n(.*?)^```", page, re.M | re.S):
        (bench.folder / name).write_text(text, encoding="utf-8")
    guidance = bench.start("guidance_node", scenario="hop.yaml", use_sim_time=True)
    plant = bench.run(sys.executable, "my_plant.py")
    assert bench.status(plant) == 0
    assert "arrived" in bench.output(plant)
    assert "contradict" not in bench.output(guidance)
    assert "ERROR" not in bench.output(guidance)


def test_every_parameter_and_topic_is_documented():
    pages = (ROOT / "docs" / name for name in ("nodes.md", "replay.md"))
    page = "".join(each.read_text(encoding="utf-8") for each in pages)
    names = [topic.name for topic in vars(topics).values() if isinstance(topic, topics.Topic)]
    names += [*topics.OPERATOR_SERVICES, *cloud.OPTIONAL_FIELDS]
    names += [name for settings in SETTINGS.values() for name in settings]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_the_rviz_view_shows_the_markers_in_their_frame():
    view = yaml.safe_load((ROOT / "config" / "docking.rviz").read_text())["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == HILL.relative
    assert topics.MARKERS.name in [d["Topic"]["Value"] for d in view["Displays"] if "Topic" in d]
