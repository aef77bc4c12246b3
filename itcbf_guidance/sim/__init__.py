"""The simulated world: plant, sensors, judge, the closed loop and campaigns."""
