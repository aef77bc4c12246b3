"""Safe impulsive docking guidance under a dwell time."""
