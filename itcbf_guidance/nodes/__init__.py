"""The ROS 2 nodes and what starts them. No other layer imports rclpy."""

import signal

#: What asks a node, or its launcher, for a clean exit.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
