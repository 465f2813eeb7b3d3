"""Controllers, and the interface through which each of them drives the world."""
