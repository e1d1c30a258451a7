"""Seeded simulated cohorts, written as ordinary files. They exercise the pipeline and say nothing about patients."""

from pipelines.datasets.simulated.detection import Cohort, write_cohort
from pipelines.datasets.simulated.prediction import PredictionCohort, write_prediction_cohort

__all__ = ["Cohort", "PredictionCohort", "write_cohort", "write_prediction_cohort"]
