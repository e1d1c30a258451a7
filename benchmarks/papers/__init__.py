"""The measurements of docs/results.md. `python -m benchmarks.papers --help` explains the command."""
