"""One reader for each kind of input file. A reader knows its formats and nothing of the case."""
