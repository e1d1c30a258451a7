"""One file format a module: what a file holds, and its samples as stored."""
