"""Results, their audit and their report."""
