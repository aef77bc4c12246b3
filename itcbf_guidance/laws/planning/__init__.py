"""Trajectory optimisation by sequential convex programming. Its answers are only proposals."""
