"""Re-check a results folder from its files alone. Nothing here uses `transport` or `grids`."""
