"""The barriers, bounds and control law of Breeden and Panagou (2023)."""
