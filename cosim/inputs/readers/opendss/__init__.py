"""OpenDSS models: their scripts are read as data, and only what defines a circuit reaches the engine."""
