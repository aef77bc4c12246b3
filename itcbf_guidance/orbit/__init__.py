"""Orbital mechanics: arrays in, arrays out, SI units."""
