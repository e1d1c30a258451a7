"""The errors that reach a user as one message, without a traceback."""

import difflib
from collections.abc import Iterable
from pathlib import Path


class InputError(ValueError):
    """A user's mistake. The message names the file or option, the value, and what would be right."""


class StudyError(RuntimeError):
    """A failure with a known cause that is not the user's input, such as a full disk."""


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    names = sorted(valid)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:30]) + (f" and {len(names) - 30} more" if len(names) > 30 else "")
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid: {listed or 'none'}.")


def changed_meanwhile(path: Path) -> InputError:
    return InputError(f"{path} has changed while it was in use. Once it stays as it is, run the same command again.")
