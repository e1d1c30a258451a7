"""Resampling a stretch of a long signal so that it equals the same stretch of the resampled whole."""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

_ZERO_CROSSINGS = 16  # of the low-pass filter, on each side


def read_resampled(
    read: Callable[[int, int], NDArray[np.float32]], stored_samples: int, ratio: float, start: int, stop: int
) -> NDArray[np.float32]:
    """Samples `start` to `stop` at `ratio` times the stored rate. The first and last values extend the signal."""
    fraction = (
        Fraction(ratio).limit_denominator(20_000) if ratio < 1 else 1 / Fraction(1 / ratio).limit_denominator(30_000)
    )
    up, down = fraction.numerator, fraction.denominator
    if up == down:
        return _read_extended(read, stored_samples, start, stop)
    from scipy.signal import resample_poly

    margin = _ZERO_CROSSINGS * max(up, down) // up + down // up + 4
    # Starting on a multiple of `down` keeps every output sample on the same phase of the filter.
    first = (start * down // up - margin) // down * down
    stored = _read_extended(read, stored_samples, first, stop * down // up + margin)
    skip = start - first * up // down
    resampled = resample_poly(stored, up, down, axis=1, window=_low_pass(up, down))
    return resampled[:, skip : skip + stop - start].astype(np.float32)


def _read_extended(
    read: Callable[[int, int], NDArray[np.float32]], samples: int, start: int, stop: int
) -> NDArray[np.float32]:
    if start >= 0 and stop <= samples:
        return read(start, stop)
    positions = np.clip(np.arange(start, stop), 0, samples - 1)
    return read(int(positions[0]), int(positions[-1]) + 1)[:, positions - positions[0]]


@lru_cache(maxsize=8)
def _low_pass(up: int, down: int) -> NDArray[np.float64]:
    from scipy.signal import firwin

    longer = max(up, down)
    taps = firwin(2 * _ZERO_CROSSINGS * longer + 1, 0.95 / longer, window=("kaiser", 7.0))
    # Each phase passes a constant exactly; otherwise an amplifier's offset of millivolts would become a tone.
    phases = np.arange(len(taps)) % up
    return taps / (np.bincount(phases, taps)[phases] * up)
