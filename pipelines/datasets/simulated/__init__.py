"""Seeded simulated cohorts, written as ordinary files. They exercise the pipeline and say nothing about patients."""

from pipelines.datasets.simulated.detection import Cohort as Cohort
from pipelines.datasets.simulated.detection import write_cohort as write_cohort
from pipelines.datasets.simulated.prediction import PredictionCohort as PredictionCohort
from pipelines.datasets.simulated.prediction import write_prediction_cohort as write_prediction_cohort
