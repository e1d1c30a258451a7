"""What a model was trained on, and whether a new recording is like it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipelines.protocol.segments import Segment
from pipelines.store.fingerprints import source_files

BAND_EDGES_HZ = (1, 4, 8, 13, 25, 40)
PIECES, PIECE_SECONDS = 6, 4  # read of each recording
MOST_PROFILED = 40  # training recordings
HASH_DIGITS = 16
# All in log10. A recording is unlike the training data only if it lies this far outside their range.
LEVEL_MARGIN, SPECTRUM_MARGIN = 0.5, 1.0
WRONG_UNIT = 2.0  # from their median; the steps between units are 3
FLAT_POWER = 1e-3  # of the median channel's


class Profile(NamedTuple):
    """A recording's typical channel, from a few short pieces."""

    level: float  # log10 of its RMS in microvolts, within the bands
    spectrum: NDArray[np.float64]  # log10 of each band's share of the power
    flat: tuple[str, ...]  # the channels that are flat in every piece


def _band_powers(samples: NDArray[np.float32], rate: float) -> NDArray[np.float64]:
    taper = np.hanning(samples.shape[1] + 2)[1:-1]
    spectra = np.abs(np.fft.rfft((samples - samples.mean(axis=1, keepdims=True)) * taper)) ** 2
    hz = np.fft.rfftfreq(len(taper), 1 / rate)
    bands = [spectra[:, (hz >= low) & (hz < high)].sum(axis=1) for low, high in pairwise(BAND_EDGES_HZ)]
    return np.stack(bands, axis=1) * 2 / (len(taper) * np.sum(taper**2))


def _pieces(segments: Sequence[Segment]) -> Iterator[NDArray[np.float64]]:
    ends = np.cumsum([segment.seconds for segment in segments])
    for place in (np.arange(PIECES) + 0.5) * ends[-1] / PIECES:
        index = int(np.searchsorted(ends, place))
        segment, rate = segments[index], segments[index].recording.sampling_rate
        start = max(min(segment.stop - (ends[index] - place), segment.stop - PIECE_SECONDS), segment.start)
        stop = min(start + PIECE_SECONDS, segment.stop)
        if signal := segment.recording.signal:
            yield _band_powers(signal.read(round(start * rate), round(stop * rate)), rate)


def profile_of(segments: Sequence[Segment]) -> Profile | None:
    """Of segments with the same channels. None if there is no signal in any of them."""
    powers = np.array(list(_pieces(segments)))
    total = powers.sum(axis=-1)
    if not (total > 0).any():
        return None
    live = total > FLAT_POWER * np.median(total[total > 0])
    shares = np.log10(np.median(powers[live] / total[live][:, None], axis=0) + 1e-9)
    flat = (name for name, used in zip(segments[0].recording.channels, live.any(axis=0), strict=True) if not used)
    return Profile(float(np.log10(np.median(total[live])) / 2), shares, tuple(filter(None, flat)))


@dataclass(frozen=True)
class TrainingData:
    """What a fitted model remembers of its recordings. It holds no name and no signal."""

    files: list[str]  # the first digits of each file's SHA-256
    levels: list[float]  # the lowest, the median and the highest `Profile.level`; empty if all were flat
    spectra: list[list[float]]  # the lowest and the highest of each band

    @classmethod
    def of(cls, segments: Sequence[Segment], hashes: Mapping[Path, str]) -> "TrainingData":
        by_files = defaultdict(list)
        for segment in segments:
            by_files[source_files(segment.recording)].append(segment)
        recordings = list(by_files.values())
        rows = np.unique(np.linspace(0, len(recordings) - 1, MOST_PROFILED).round().astype(int))
        profiles = list(filter(None, (profile_of(recordings[row]) for row in rows)))
        # Headers can be equal between recordings, so only the file with the samples stands for one.
        files = sorted({hashes[main][:HASH_DIGITS] for paths in by_files for main in _signal_files(paths)})
        if not profiles:
            return cls(files, [], [])
        levels = np.quantile([each.level for each in profiles], [0, 0.5, 1])
        spectra = np.quantile([each.spectrum for each in profiles], [0, 1], axis=0)
        return cls(files, levels.round(2).tolist(), spectra.round(2).tolist())

    def joined(self, other: "TrainingData") -> "TrainingData":
        """The record of both. The median level is the other's."""
        files = sorted({*self.files, *other.files})
        if not (self.levels and other.levels):
            return TrainingData(files, self.levels or other.levels, self.spectra or other.spectra)
        levels = [min(self.levels[0], other.levels[0]), other.levels[1], max(self.levels[2], other.levels[2])]
        both = np.array([self.spectra, other.spectra])
        return TrainingData(files, levels, [both[:, 0].min(axis=0).tolist(), both[:, 1].max(axis=0).tolist()])

    def holds(self, paths: Sequence[Path], hashes: Mapping[Path, str]) -> bool:
        return any(hashes[path][:HASH_DIGITS] in self.files for path in _signal_files(paths))

    def differences(self, profile: Profile) -> Iterator[str]:
        """How a recording is unlike them, as remarks that a list of recordings can follow."""
        if not self.levels:
            return
        lowest, median, highest = self.levels
        size, usual = "larger" if profile.level > median else "smaller", f"about {10**median:.2g} microvolts"
        if abs(profile.level - median) > WRONG_UNIT and not lowest <= profile.level <= highest:
            times = 10 ** round(abs(profile.level - median))
            yield f"The unit is probably wrong: the signal is {times:,} times {size} than in training ({usual}), in"
        elif not lowest - LEVEL_MARGIN <= profile.level <= highest + LEVEL_MARGIN:
            yield f"The signal is much {size} than any in training ({usual}), in"
        for (low, high), share, least, most in zip(
            pairwise(BAND_EDGES_HZ), profile.spectrum, *self.spectra, strict=True
        ):
            if not least - SPECTRUM_MARGIN <= share <= most + SPECTRUM_MARGIN:
                amount = "more" if share > most else "less"
                yield f"The spectrum has much {amount} power from {low} to {high} Hz than any in training, in"


def _signal_files(paths: Sequence[Path]) -> list[Path]:
    return [path for path in paths if path.suffix.lower() not in (".hea", ".vhdr", ".vmrk", ".lay")]
