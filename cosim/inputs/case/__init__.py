"""From a case.toml and the files it names to a checked `Case`."""
