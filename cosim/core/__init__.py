"""What every other part shares: the clock, faults, the system's description and checkpoints."""
