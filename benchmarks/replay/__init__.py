"""Whole searches replayed on recorded fits, where a live run would be too slow to tell luck from gain."""
