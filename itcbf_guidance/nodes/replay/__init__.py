"""Guidance run again on a recorded bag. Nothing here needs ROS."""
