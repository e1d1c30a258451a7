"""Building a feature store, against MNE's reader with SciPy applied window by window. One core each.

    python -m benchmarks.feature_speed [--seconds 600]

The rival computes each window of the method's reference length, one starting every second, and keeps it in memory.
Ours also compresses and writes its frames. The windows of both are compared, away from the recording's ends.
"""

import argparse
import json
import tempfile
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import mne
import numpy as np
import scipy.fft
import scipy.signal
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from benchmarks.processes import timed
from pipelines.datasets.load import load_dataset
from pipelines.datasets.options import DataOptions
from pipelines.datasets.simulated import Cohort, write_cohort
from pipelines.features.bands import AMPLITUDE_FLOOR, BAND_EDGES_HZ, BandView
from pipelines.features.scalogram import OCTAVES_HZ, REACH_PERIODS, ScalogramView, octave_frequencies, wavelet_response
from pipelines.features.short_time import POWER_FLOOR, STEPS_A_SECOND, step_centres
from pipelines.features.stft import BINS, StftView
from pipelines.features.view import MARGIN_SECONDS, View
from pipelines.store.build import StoreBuild
from pipelines.store.compute import Compute
from pipelines.store.fingerprints import source_files
from pipelines.store.location import Location
from pipelines.store.spans import Span
from pipelines.store.stores import Store

RATE = 256
REPEATS = 3
Array = NDArray[np.float64]
# Takes the whole signal, and a window's first sample and its seconds.
Rival = Callable[[Array, int, int], Array]


def bands(signal: Array, start: int, seconds: int) -> Array:
    frames = signal[:, start : start + seconds * RATE].reshape(len(signal), seconds, RATE)
    amplitude = np.log10(np.maximum(np.abs(scipy.fft.rfft(frames)), AMPLITUDE_FLOOR))
    rows = [amplitude[..., int(np.ceil(low)) : int(high)].mean(axis=-1) for low, high in pairwise(BAND_EDGES_HZ)]
    return np.stack([*rows, frames.std(axis=-1)], axis=-1).swapaxes(0, 1)


def stft(signal: Array, start: int, seconds: int) -> Array:
    length, hop = RATE // 2, RATE // STEPS_A_SECOND
    piece = signal[:, start - hop // 2 : start + seconds * RATE + hop // 2]
    density = scipy.signal.spectrogram(piece, RATE, "blackman", length, length - hop)[2]
    power = density[:, 1 : BINS + 1] * RATE / length
    return np.log10(power + POWER_FLOOR).transpose(2, 0, 1).reshape(seconds, STEPS_A_SECOND, len(signal), BINS)


def _wavelets(lowest_hz: int) -> NDArray[np.complex128]:
    reach = round(REACH_PERIODS / lowest_hz * RATE)
    ratios = scipy.fft.fftfreq(16 * reach, 1 / RATE) / octave_frequencies(lowest_hz, RATE)[:, None]
    shapes = scipy.fft.ifft(wavelet_response("morlet", ratios))[:, np.arange(-reach, reach + 1)]
    return shapes - shapes.mean(axis=1, keepdims=True)


WAVELETS = {lowest_hz: _wavelets(lowest_hz) for lowest_hz in OCTAVES_HZ}


def scalogram(signal: Array, start: int, seconds: int) -> Array:
    octaves = []
    for lowest_hz, wavelets in WAVELETS.items():
        reach = wavelets.shape[1] // 2
        piece = signal[:, None, start - reach : start + seconds * RATE + reach]
        transform = scipy.signal.fftconvolve(piece, wavelets[None], "valid", axes=-1)
        instants = np.arange(seconds)[:, None] * RATE + step_centres(RATE, max(STEPS_A_SECOND, lowest_hz))
        power = np.abs(transform[..., instants]) ** 2
        octaves.append(power.reshape(*power.shape[:3], STEPS_A_SECOND, -1).mean(axis=-1))
    return np.log10(np.concatenate(octaves, axis=1) + POWER_FLOOR).transpose(2, 3, 0, 1)


def measure(data: Path, view: View, rival: Rival, window_seconds: int, seconds: int) -> dict[str, Any]:
    starts = np.arange(MARGIN_SECONDS, seconds - window_seconds - MARGIN_SECONDS)

    def ours() -> Store:
        (recording,) = load_dataset(DataOptions(data=data), data.parent).recordings
        build = StoreBuild(Location(tempfile.mkdtemp(dir=data.parent)), dict.fromkeys(source_files(recording), ""))
        (store,) = build.add([view], [Span(recording, 0, seconds, 0, seconds)])
        build.run(lambda: Compute(1))
        return store

    def theirs() -> list[Array]:
        signal = mne.io.read_raw_edf(next(data.rglob("*.edf")), verbose="error").get_data(units="uV")
        return [rival(signal, int(start) * RATE, window_seconds) for start in starts]

    our_seconds, store = timed(ours, REPEATS)
    their_seconds, expected = timed(theirs, REPEATS)
    windows = store.read()[starts[:, None] + np.arange(window_seconds)]
    return {
        "view": view.name,
        "window_seconds": window_seconds,
        "our_seconds": round(our_seconds, 3),
        "their_seconds": round(their_seconds, 3),
        "speedup": round(their_seconds / our_seconds, 1),
        "largest_difference": float(np.abs(windows - np.array(expected)).max()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=600)
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        data = write_cohort(Path(folder) / "data", Cohort(people=1, recordings=1, seconds=seconds, sampling_rate=RATE))
        for view, rival, window_seconds in (
            (BandView(), bands, 20),
            (StftView(), stft, 3),
            (ScalogramView(), scalogram, 3),
        ):
            print(json.dumps(measure(data, view, rival, window_seconds, seconds)), flush=True)


if __name__ == "__main__":
    main()
