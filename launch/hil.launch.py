"""Dock with a thruster controller in the loop. The driver fires nothing until `arm` is called."""

from itcbf_guidance.cli.launch import LAUNCH_ARGUMENTS, launch_file_processes
from itcbf_guidance.nodes.launching.actions import launch_description
from launch import LaunchDescription

ARGUMENTS = {
    "scenario": (None, "A scenario file with a vehicle section."),
    "link": ("", "A serial device, a pyserial URL, or udp://PEER:PORT?bind=PORT. It is needed."),
    "baud": ("", "A serial link's bits per second; the driver's default if empty."),
    "headers": ("", "ccsds (if empty); or cfs_le or cfs_be, which also lengthen the lead."),
    "command_apid": ("", "The APID of packets to the controller; the driver's default if empty."),
    "telemetry_apid": ("", "The APID of packets from it; the driver's default if empty."),
    "plant": ("true", "False to bring your own states and tracks, on the wall clock."),
    "rate": ("1", "How many times real time the plant's clock runs; 0 for lockstep."),
    **LAUNCH_ARGUMENTS,
}


def generate_launch_description() -> LaunchDescription:
    return launch_description(ARGUMENTS, launch_file_processes)
