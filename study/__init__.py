"""Tune EEG seizure models and judge them on subjects they have never seen. The Python API is `study.api`."""

__version__ = "0.3.0"
__all__ = ["__version__"]
