"""Scores of predictions, their intervals, and the operating point at which they are taken."""
