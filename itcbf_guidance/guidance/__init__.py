"""The estimator, the dwell clock, the modes and the gate."""
