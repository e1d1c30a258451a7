"""The published methods measured on one dataset. `python -m benchmarks.papers --help` explains the command."""
