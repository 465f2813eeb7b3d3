"""Public data sets: where each comes from, where it is kept, and how it is fetched."""
