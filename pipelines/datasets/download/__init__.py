"""Fetching public datasets, resumably and verified."""
