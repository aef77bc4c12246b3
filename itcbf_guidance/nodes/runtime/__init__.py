"""What every node shares: its process, its parameters and its allowances for latency."""
