"""The topics, and our values to and from their ROS messages."""
