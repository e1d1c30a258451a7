"""The seconds in which no channel holds EEG: each is flat, invalid, or at the amplifier's rails.

They are found in the samples as stored, before resampling or subtraction blurs them. A seizure may clip the
amplifier too, so one channel with some signal left is enough to keep a second.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.derived_signal import MAX_MICROVOLTS, DerivedSignal
from pipelines.datasets.findings import listed
from pipelines.datasets.recording import Recording, runs_of, whole_seconds

DROPOUTS_VERSION = 1  # raise it when the rule changes, since what it found is remembered
# A second is lost when this share of its samples is invalid, or equal to its lowest, middle or highest one.
STUCK_SHARE = 0.8
# Fewer will do if they lie at rails this far apart, in microvolts: no seizure swings so far in every channel.
SWINGING_SHARE, SWING = 0.3, 1500
# Next to a lost second, so is one with this share of such samples: the step into a dropout looks like a spike.
EDGE_SHARE, EDGE_SAMPLES = 0.03, 3
FEWEST_SAMPLES = 16  # in a second; with fewer, three values can cover a sound one
BLOCK_SECONDS = 600
MOST_PLACES = 20

Seconds = NDArray[np.int64]


def _by_second(signal: DerivedSignal, trace: int, seconds: Seconds) -> NDArray[np.float32]:
    group = next(group for group in signal.groups if trace in group.indices)
    places = np.rint(seconds * group.rate).astype(np.int64)[:, None] + np.arange(max(int(group.rate), 1))
    places = places.clip(max=group.samples - 1)
    return signal.stored([trace], first := int(places.min()), int(places.max()) + 1)[0][places - first]


def _lost(signal: DerivedSignal, seconds: Seconds, beside: int = 0) -> Seconds:
    """Those of the seconds that every channel has lost. Most are settled by the first channel, and no other is read.

    With `beside`, they are judged as edges of the lost seconds that lie so far after them.
    """
    for recipe in signal.recipes:
        if not len(seconds):
            break
        all_stuck, any_invalid = np.ones(len(seconds), bool), np.zeros(len(seconds), bool)
        for trace, microvolts in recipe:
            samples = _by_second(signal, trace, seconds)
            count, invalid = samples.shape[1], ~(np.abs(samples) < MAX_MICROVOLTS)
            levels = np.sort(_by_second(signal, trace, seconds + beside) if beside else samples)[:, [0, count // 2, -1]]
            stuck = invalid | (samples == levels[:, :1]) | (samples == levels[:, 1:2]) | (samples == levels[:, 2:])
            needed = max(EDGE_SHARE * count, EDGE_SAMPLES) if beside else STUCK_SHARE * count
            with np.errstate(invalid="ignore"):
                swings = (levels[:, 2] - levels[:, 0]) * abs(microvolts) >= SWING
            enough = np.where(swings, min(needed, SWINGING_SHARE * count), needed)
            all_stuck &= (stuck.sum(axis=1) >= enough) & (count >= FEWEST_SAMPLES)
            any_invalid |= invalid.sum(axis=1) >= needed
        seconds = seconds[all_stuck | any_invalid]
    return seconds


def lost_seconds(signal: DerivedSignal, start: int, stop: int) -> NDArray[np.bool_]:
    """Of consecutive seconds. Each depends on itself and on its two neighbours."""
    lost = np.zeros(stop - start, bool)
    for first in range(start, stop, BLOCK_SECONDS):
        lost[_lost(signal, np.arange(first, min(first + BLOCK_SECONDS, stop))) - start] = True
    for first, last in runs_of(lost):
        for edge, beside in ((first - 1, 1), (last, -1)):
            if 0 <= edge < len(lost):
                lost[_lost(signal, np.array([start + edge]), beside) - start] = True
    return lost


def find_dropouts(signal: DerivedSignal) -> list[tuple[int, int]]:
    """The runs of such seconds, outside the recording's gaps."""
    found = []
    for start, stop in whole_seconds(signal.samples / signal.sampling_rate, signal.gaps) if signal.recipes else ():
        found += [(start + first, start + last) for first, last in runs_of(lost_seconds(signal, start, stop))]
    return found


def places(runs: Mapping[str, Sequence[Sequence[float]]]) -> str:
    each = (f"{name} {start:.10g} to {end:.10g} s" for name, own in runs.items() for start, end in own)
    return listed(each, MOST_PLACES)


def signal_warnings(recordings: Sequence[Recording], with_seizures: bool = True) -> Iterator[str]:
    """How much has no usable signal, where, and which seizures cannot be scored for it."""
    if missing := {each.name: runs for each in recordings if (runs := each.without_signal)}:
        seconds = sum(end - start for runs in missing.values() for start, end in runs)
        share = seconds / sum(each.seconds for each in recordings)
        yield (
            f"{seconds:,} s ({share:.2%}) have no usable signal: a gap, or every channel flat, invalid or saturated. "
            f"They are left out, and say nothing about seizures: {places(missing)}."
        )
    if with_seizures and (lost := {each.name: own for each in recordings if (own := each.unscorable_seizures)}):
        total = sum(map(len, lost.values()))
        subject = "1 seizure is" if total == 1 else f"{total} seizures are"
        yield f"{subject} unscorable for lack of signal, and counted as neither found nor missed: {places(lost)}."
