"""Flying the approach corridor in closed form: the error budget, the glideslope, the way out."""
