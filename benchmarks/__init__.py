"""Measurements of speed and scale. Run each as `python -m benchmarks.NAME`."""
