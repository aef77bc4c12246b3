"""Monte Carlo campaigns: dispersed runs of one scenario, on this machine or a cluster."""
