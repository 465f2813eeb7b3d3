"""The paper's window: every vehicle's moves, slot by slot, for requests that are foreseen."""
