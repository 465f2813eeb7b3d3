"""From the user's files to a checked case, and to what a controller may be told of its future."""
