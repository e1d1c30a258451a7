"""What an error in a worker means for the study."""

import errno

from pipelines.errors import StudyError
from pipelines.learning.method import FitError


def failure(error: Exception) -> dict[str, str]:
    """Sort an error: `fatal` stops the study and keeps the trial for later; `error` fails this trial alone."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return {"fatal": "The storage's disk is full. Free some space, then run the same command again to go on."}
    if isinstance(error, StudyError):
        return {"fatal": str(error)}
    if isinstance(error, OSError):
        return {"fatal": f"A worker could not use the storage ({error}). Run the same command again to go on."}
    if isinstance(error, MemoryError) or "out of memory" in str(error) or "can't allocate memory" in str(error):
        return {"error": "Out of memory. Narrow the space, or give each trial more of a GPU or more cores."}
    return {"error": str(error) if isinstance(error, FitError) else f"{type(error).__name__}: {error}"}
