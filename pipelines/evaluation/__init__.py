"""Tasks, splits, metrics and events."""
