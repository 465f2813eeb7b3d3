"""A balanced radial feeder: its AC power flow, DistFlow and the cone relaxation."""
