"""What a local Ray's workers import before they are given any work."""

import importlib
import os
from unittest import mock

from pipelines.garbage_collection import collect_rarely

collect_rarely()
# Or each worker's libraries would start a thread for every core. The fitter raises the limit to its share.
with mock.patch.dict(os.environ, OMP_NUM_THREADS=os.environ.get("OMP_NUM_THREADS", "1")):
    for module in ("study.execution.worker", "study.execution.fitter", "zarr"):
        importlib.import_module(module)
