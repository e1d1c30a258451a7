"""Tian et al. (2019): deep features of three views, classified by a multi-view TSK fuzzy system."""
