"""Where to build which chargers."""
