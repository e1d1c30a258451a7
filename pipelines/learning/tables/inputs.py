"""The named inputs that a table method, or a user's own model, can choose from."""

from typing import Literal

import numpy as np
from pydantic import Field

from pipelines.features.band_powers import BandPowerView
from pipelines.features.bands import BandView
from pipelines.features.pca import PcaView
from pipelines.features.raw import RawView
from pipelines.features.rhythm import RhythmView
from pipelines.features.scalogram import ScalogramView
from pipelines.features.short_time import POWER_FLOOR
from pipelines.features.spectrum import SpectrumView
from pipelines.features.stft import StftView
from pipelines.features.view import View
from pipelines.features.waveform import WaveformView
from pipelines.features.wavelet_packets import WaveletPacketView
from pipelines.learning.method import FitContext
from pipelines.learning.tables.rows import FeatureTable, flat, pooled, training_sample
from pipelines.learning.tables.settings import SampleSettings
from pipelines.store.windows import Windows

InputName = Literal[
    "raw",
    "waveform",
    "fft",
    "stft",
    "scalogram",
    "wavelet_packets",
    "band_powers",
    "relative_powers",
    "rhythm",
    "pca",
    "bands",
    "pca_and_bands",
]
DERIVED_INPUTS = ("relative_powers",)  # which exist only once `table` has made them from their view


class InputSettings(SampleSettings):
    view: InputName = Field("band_powers", description="What the model is given of each window")
    columns: int = Field(1, ge=1, description="Time steps that a window is averaged down to; a waveform keeps all")
    frame_seconds: int = Field(1, ge=1, description="Length of one frame of the pca and bands views")
    raw_rate: int = Field(128, ge=16, le=1024, description="Sampling rate of the raw view, in Hz")

    def chosen_views(self) -> list[View]:
        pca, bands = PcaView(self.frame_seconds), BandView(self.frame_seconds)
        views: dict[InputName, list[View]] = {
            "raw": [RawView(rate=self.raw_rate)],
            "waveform": [WaveformView()],
            "fft": [SpectrumView(low_hz=1, high_hz=64)],
            "stft": [StftView()],
            "scalogram": [ScalogramView()],
            "wavelet_packets": [WaveletPacketView()],
            "band_powers": [BandPowerView()],
            "relative_powers": [BandPowerView(bands="bandarabadi")],
            "rhythm": [RhythmView()],
            "pca": [pca],
            "bands": [bands],
            "pca_and_bands": [pca, bands],
        }
        return views[self.view]

    def table(self, windows: Windows) -> FeatureTable:
        """(windows, columns, channels, features). Two views become one channel, since their channels can differ.

        The raw view is (windows, channels, samples).
        """
        if self.view == "raw":
            frames = windows.take(self.chosen_views()[0], self.window_seconds)
            return frames.transpose(0, 2, 1, 3).reshape(len(frames), frames.shape[2], -1)
        columns = self.window_seconds if self.view == "waveform" else self.columns
        table, *others = [pooled(windows, view, self.window_seconds, columns) for view in self.chosen_views()]
        if others:
            return np.hstack([flat(part) for part in (table, *others)])[:, None, None]
        if self.view == "band_powers":
            return np.log10(table + POWER_FLOOR)
        if self.view == "relative_powers":
            powers = table[..., :-1] + POWER_FLOOR
            return np.log10(powers / powers.sum(axis=-1, keepdims=True))
        return table

    def sample(self, windows: Windows, context: FitContext) -> Windows:
        return training_sample(windows, self, self.table(windows[:1]).size, context)
