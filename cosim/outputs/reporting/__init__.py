"""report.html, and the same plots as files for a paper."""
