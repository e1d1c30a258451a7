"""Seizure times from tables, events files and the recordings themselves."""
