"""Barriers, their bounds between samples, error growth and the certificate."""
