"""Questions about a case or a feeder, most of which take many runs."""
