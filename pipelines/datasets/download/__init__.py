"""Fetching public datasets, resumably and verified."""

from pipelines.datasets.download.catalogue import Offer, offer
from pipelines.datasets.download.run import Downloaded, download

__all__ = ["Downloaded", "Offer", "download", "offer"]
