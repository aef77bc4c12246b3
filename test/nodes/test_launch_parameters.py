"""What the launchers make of parameter files and arguments. None of it needs ROS."""

from pathlib import Path

import pytest
import yaml

from itcbf_guidance.cli.launch import LAUNCH_ARGUMENTS, launch_file_processes
from itcbf_guidance.nodes.launching.parameter_files import NODES, chosen_parameters
from itcbf_guidance.nodes.settings import DRIVER, GUIDANCE, PLANT, defaults
from itcbf_guidance.scenario import ScenarioError

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def file(tmp_path):
    def write(sections):
        path = tmp_path / "parameters.yaml"
        path.write_text(
            yaml.dump({node: {"ros__parameters": values} for node, values in sections.items()})
        )
        return path

    return write


@pytest.fixture
def hil(tmp_path):
    def parameters(**arguments):
        given = {name: default for name, (default, _) in LAUNCH_ARGUMENTS.items()}
        given |= {"scenario": str(ROOT / "examples" / "bench.yaml"), "out": str(tmp_path / "run")}
        given |= {"link": "udp://127.0.0.1:1234?bind=2234", "rate": "1", **arguments}
        return {each.name: each.parameters for each in launch_file_processes(given)}

    return parameters


@pytest.mark.parametrize(
    ("arguments", "lead_s", "settle_s"),
    [
        ({}, None, None),
        ({"lead_s": "2.0"}, 2, None),
        ({"headers": "cfs_le"}, 2, 2),
        ({"headers": "cfs_be", "plant": "false", "rate": "7"}, 2, 2),
        ({"headers": "cfs_le", "rate": "3", "lead_s": "5"}, 5, 6),
    ],
)
def test_the_lead_is_the_one_given_or_one_that_suits_the_link(hil, arguments, lead_s, settle_s):
    nodes = hil(**arguments)
    assert nodes[GUIDANCE].get("lead_s") == nodes[DRIVER].get("lead_s") == lead_s
    assert nodes[GUIDANCE].get("settle_s") == nodes.get(PLANT, nodes[GUIDANCE]).get("settle_s")
    assert nodes[GUIDANCE].get("settle_s") == settle_s


def test_an_argument_goes_before_the_file_and_the_launchs_own_before_both(hil, file, capsys):
    path = file({GUIDANCE: {"lead_s": 3.0, "planning_s": 4, "axes": "lvlh", "state_file": "mine"}})
    nodes = hil(params_file=str(path), lead_s="1e0", command_apid="0xB0")
    assert (nodes[GUIDANCE]["lead_s"], nodes[GUIDANCE]["planning_s"]) == (1, 4)
    assert [nodes[node]["axes"] for node in NODES] == ["lvlh"] * 3
    assert nodes[DRIVER]["command_apid"] == 0xB0
    assert nodes[GUIDANCE]["state_file"].endswith("guidance.json")
    assert "sets guidance_node's state_file itself" in capsys.readouterr().err


def test_a_file_may_serve_two_chasers_and_other_nodes(file):
    sections = {f"/{name}/{GUIDANCE}": {"chaser_frame": name} for name in ("one", "two")}
    path = file({**sections, "/**": {"chaser_frame": "any", "theirs": 1}, "camera": {"fps": 3}})
    inherited = {"covariance_sigmas": 4, "chaser_frame": "inherited", "robot": "x"}
    for namespace, frame in ("/one", "one"), ("two", "two"), ("three", "any"):
        chosen = chosen_parameters(path, {}, namespace, inherited)
        assert chosen[GUIDANCE] == {"chaser_frame": frame, "covariance_sigmas": 4}
        assert chosen[DRIVER] == {"chaser_frame": frame}


def test_the_shipped_file_and_a_dump_change_nothing(file):
    dump = file(
        {f"/{node}": defaults(node) | {"start_type_description_service": True} for node in NODES}
    )
    for path in ROOT / "launch" / "parameters.yaml", dump:
        assert chosen_parameters(path) == {node: {} for node in NODES}


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({GUIDANCE: {"lead": 2.0}}, "did you mean 'lead_s'"),
        ({"/**": {"lead_s": "soon"}}, "lead_s must be a number"),
        ({GUIDANCE: {"relative_frame": "a"}, DRIVER: {"relative_frame": "b"}}, "must agree"),
        ({"/**": {"chaser_frame": "/hill"}}, "three different names"),
    ],
)
def test_a_mistake_in_the_file_is_named_before_anything_starts(
    hil, file, tmp_path, sections, cause
):
    with pytest.raises(ScenarioError, match=cause):
        hil(params_file=str(file(sections)))
    assert not (tmp_path / "run").exists()
