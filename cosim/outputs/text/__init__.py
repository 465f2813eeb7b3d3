"""Results in plain words, for the console, a notebook and the top of a report."""
