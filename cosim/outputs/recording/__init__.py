"""Writing a run's tables and summary as it goes."""
