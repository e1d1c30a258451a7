"""Sensitivity, comparison and the report."""
