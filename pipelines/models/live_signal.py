"""Samples that arrive a piece at a time, read as a recording is."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.derived_signal import DerivedSignal
from pipelines.datasets.dropouts import lost_seconds
from pipelines.datasets.recording import Recording, runs_of, whole_seconds

KEPT_SECONDS = 40  # behind the last second that was judged


class LiveSignal:
    """The latest samples of a recording that is still growing. Each second is judged once, as usable or lost."""

    def __init__(self, like: Recording, traces: int) -> None:
        """`like` is a recording of an array with these traces, whatever its length."""
        assert isinstance(like.signal, DerivedSignal)
        self._like, self._signal, self.rate = like, like.signal, like.signal.groups[0].rate
        self.traces, self._pieces = traces, [np.empty((traces, 0), np.float32)]
        self._dropped = self._received = self.judged = 0

    def append(self, samples: NDArray[np.number]) -> None:
        if samples.size:
            with np.errstate(over="ignore"):
                self._pieces.append(samples.astype(np.float32))
            self._received += samples.shape[1]

    def read(self, traces: list[int], start: int, stop: int) -> NDArray[np.float32]:
        """As `SampleReader.read`. The resampler may begin long before what it needs, and gets zeros there."""
        kept = self._pieces[0][traces, max(start - self._dropped, 0) : max(stop - self._dropped, 0)]
        return np.pad(kept, ((0, 0), (stop - start - kept.shape[1], 0))) if start < self._dropped else kept

    def _signal_so_far(self) -> DerivedSignal:
        samples = int(self._received / self.rate * self._like.sampling_rate + 1e-4)
        groups = tuple(replace(group, samples=self._received) for group in self._signal.groups)
        return replace(self._signal, reader=self, groups=groups, samples=samples)

    def recording(self) -> Recording:
        signal = self._signal_so_far()
        return replace(self._like, samples=signal.samples, signal=signal)

    def judge(self, has_ended: bool) -> list[tuple[int, int]]:
        """The usable runs among the seconds that can now be judged. Until the end, the last waits for its neighbour."""
        whole = int(self._received / self.rate)
        if has_ended:
            whole = max((stop for _, stop in whole_seconds(self.recording().seconds, ())), default=0)
        first, last = self.judged, whole if has_ended else whole - 1
        if last <= first:
            return []
        stale = max(int((first - KEPT_SECONDS) * self.rate) - self._dropped, 0)
        self._pieces = [np.hstack([self._pieces[0][:, stale:], *self._pieces[1:]])]
        self._dropped, self.judged, before = self._dropped + stale, last, max(first - 1, 0)
        lost = lost_seconds(self._signal_so_far(), before, whole)[first - before : last - before]
        return [(first + start, first + stop) for start, stop in runs_of(~lost)]
