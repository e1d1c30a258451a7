"""One folder layout a module: which files there are, whose they are, and where their seizures lie."""
