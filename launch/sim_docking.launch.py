"""Dock in simulation: the plant, guidance and the thruster driver, as `itcbf launch` does."""

from itcbf_guidance.cli.launch import LAUNCH_ARGUMENTS, launch_file_processes
from itcbf_guidance.nodes.launching.actions import launch_description
from launch import LaunchDescription

ARGUMENTS = {
    "scenario": ("paper", "A scenario file, or the name of a shipped one."),
    "rate": ("", "Run the clock free at this many times real time; lockstep if empty."),
    **LAUNCH_ARGUMENTS,
}


def generate_launch_description() -> LaunchDescription:
    return launch_description(ARGUMENTS, launch_file_processes)
