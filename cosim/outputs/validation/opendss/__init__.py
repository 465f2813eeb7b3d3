"""Replay a run whose feeder is an OpenDSS model."""
