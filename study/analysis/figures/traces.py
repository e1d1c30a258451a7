"""The EEG itself, a page at a time: channels in their chains, negative up, with a line at every second."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from pipelines.datasets.recording import Recording
from pipelines.metrics.events import Episode, Kind
from study.analysis.figures.canvas import (
    BLUE,
    INK,
    PALE_ORANGE,
    RED,
    WIDE_INCHES,
    Picture,
    blank,
    finish,
    house_style,
    label,
)
from study.analysis.markup import count

PAGE_SECONDS, FILTER_MARGIN_SECONDS = 10, 3
PASSBAND_HZ, MAINS_HZ = (1, 70), (50, 60)
PAGES_OF_A_KIND = 3
MOST_CHANNELS = 40
MICROVOLTS_A_ROW = (20, 50, 100, 150, 200, 300, 500, 1000, 2000, 5000)
TITLES: dict[Kind, str] = {
    "false alarm": "The worst false alarms",
    "missed": "Missed seizures",
    "found": "The surest hits",
}


def _filtered(recording: Recording, start: float, stop: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Times, and samples under the usual display filters."""
    assert recording.signal is not None
    rate = recording.sampling_rate
    first = max(round((start - FILTER_MARGIN_SECONDS) * rate), 0)
    last = min(round((stop + FILTER_MARGIN_SECONDS) * rate), recording.samples)
    low, high = PASSBAND_HZ
    sections = [signal.butter(1, low, "highpass", fs=rate, output="sos")] if rate > 2 * low else []
    sections += [signal.butter(4, high, fs=rate, output="sos")] if rate > 2 * high else []
    sections += [signal.tf2sos(*signal.iirnotch(hz, 20, rate)) for hz in MAINS_HZ if rate > 2 * hz]
    samples = recording.signal.read(first, last)[:MOST_CHANNELS].astype(float)
    if sections:
        samples = signal.sosfiltfilt(np.vstack(sections), samples, padlen=min(last - first - 1, round(rate)))
    times = np.arange(first, last) / rate
    shown = (times >= start) & (times <= stop)
    return times[shown], samples[:, shown]


def _rows(channels: Sequence[str]) -> NDArray[np.float64]:
    """Each channel's height, with a space where one bipolar chain ends and the next begins."""
    breaks = ["-" in above and above.split("-")[-1] != below.split("-")[0] for above, below in pairwise(channels)]
    return -np.cumsum([0, *(1 + 0.5 * each for each in breaks)])


def _colour(channel: str) -> str:
    """Blue for the left of the scalp, which has the odd numbers, and red for the right."""
    sides = {int(end[-1]) % 2 for end in channel.split("-") if end[-1:].isdecimal()}
    return INK if len(sides) != 1 else BLUE if sides == {1} else RED


def _page(recording: Recording, episode: Episode, name: str, marks: Sequence[str]) -> Picture:
    start = max(min(episode.peak - PAGE_SECONDS // 2, int(recording.seconds) - PAGE_SECONDS), 0)
    (times, samples), channels = _filtered(recording, start, start + PAGE_SECONDS), recording.channels[:MOST_CHANNELS]
    wanted = 2 * np.quantile(np.abs(samples), 0.97)
    microvolts, rows = next((each for each in MICROVOLTS_A_ROW if each >= wanted), wanted), _rows(channels)
    figure = blank(WIDE_INCHES, 1.5 + 0.24 * (1 - rows[-1]), left=0.9, bottom=0.5, top=0.6)
    axes = figure.add_subplot()
    for onset, end in recording.seizures:
        axes.axvspan(onset, end, color=PALE_ORANGE, alpha=0.35, lw=0)
    for channel, row, values in zip(channels, rows, samples, strict=True):
        axes.plot(times, row - values / microvolts, color=_colour(channel), lw=0.5)
    axes.plot([start + 0.05] * 2, [rows[-1] - 1.9, rows[-1] - 0.9], color=INK, lw=1.5)
    axes.text(start + 0.12, rows[-1] - 1.4, f"{microvolts:,.0f} \u00b5V", va="center", fontsize=8)
    axes.set_yticks(rows, [label(channel, 12) for channel in channels], fontsize=8)
    axes.set(xlim=(start, start + PAGE_SECONDS), ylim=(rows[-1] - 2, 1), xticks=range(start, start + PAGE_SECONDS + 1))
    part = f" (first {len(channels)} of {len(recording.channels)} channels)" * (channels != recording.channels)
    axes.set_xlabel(f"Seconds from the start of the recording{part}")
    axes.grid(axis="x", color="#d5dbe1", lw=0.6)
    title = f"{label(episode.recording, 40)}: {episode.kind}, {episode.onset:,} to {episode.end:,} s"
    return finish(figure, name, f"{title}, highest probability {episode.probability:.2f}", marks)


def _chosen(episodes: Sequence[Episode], kind: Kind) -> list[Episode]:
    """The surest first, or the most plainly missed; each recording once before any is shown again."""
    ranked = sorted(episodes, key=lambda each: each.probability, reverse=kind != "missed")
    firsts = list({each.recording: each for each in reversed(ranked)}.values())
    return sorted(ranked, key=lambda each: each not in firsts)[:PAGES_OF_A_KIND]


def trace_pages(
    episodes: Sequence[Episode], recordings: Mapping[str, Recording], marks: Sequence[str]
) -> dict[str, list[Picture]]:
    """A few pages of each kind of episode, under a heading that says how many there are."""
    pages = {}
    with house_style():
        for kind, title in TITLES.items():
            own = [episode for episode in episodes if episode.kind == kind]
            chosen = _chosen(own, kind)
            heading = f"{title}: {len(chosen)} of {count(len(own), 'episode')}" if own else f"{title}: there are none"
            pages[heading] = [
                _page(recordings[each.recording], each, f"{kind}-{number}", marks) for number, each in enumerate(chosen)
            ]
    return pages
