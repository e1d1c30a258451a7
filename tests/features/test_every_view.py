import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pipelines.features.band_powers import BandPowerView
from pipelines.features.bands import BandView
from pipelines.features.cross_power import CrossPowerView
from pipelines.features.pca import PcaView
from pipelines.features.raw import RawView
from pipelines.features.rhythm import NarrowRhythmView, RhythmView
from pipelines.features.scalogram import ScalogramView
from pipelines.features.spectrum import SpectrumView
from pipelines.features.stft import StftView
from pipelines.features.waveform import WaveformView
from pipelines.features.wavelet_packets import WaveletPacketView
from tests.features.signals import excerpt, noise

VIEWS = [
    BandView(),
    PcaView(),
    BandPowerView(),
    BandPowerView(bands="bandarabadi"),
    CrossPowerView(),
    *(ScalogramView(wavelet=wavelet) for wavelet in ("morlet", "morse", "bump")),
    RawView(),
    RawView(rate=100),
    RhythmView(),
    NarrowRhythmView(),
    SpectrumView(),
    SpectrumView(low_hz=1, high_hz=64),
    StftView(),
    WaveformView(),
    WaveformView(samples=256),
    WaveletPacketView(),
]
every_view = pytest.mark.parametrize("view", VIEWS, ids=repr)


def assert_same_frames(frames, expected):
    assert frames.shape == expected.shape
    np.testing.assert_allclose(frames, expected, rtol=2e-3, atol=2e-3 * np.abs(expected).max())


@every_view
@pytest.mark.parametrize(("rate", "channels"), [(64, 2), (173.61, 1), (256, 18), (399.61, 3), (2048, 2)])
def test_frames_are_finite_and_the_same_however_the_recording_is_cut(view, rate, channels):
    samples = noise(channels, rate, 7)
    whole = view.compute(excerpt(samples, rate))
    pieces = [view.compute(excerpt(samples, rate, start, stop)) for start, stop in ((0, 1), (1, 4), (4, 7))]
    assert len(whole) == 7
    assert np.isfinite(whole).all()
    assert_same_frames(np.concatenate(pieces), whole)


@every_view
@pytest.mark.parametrize("gain", [0, 1e4])
def test_flat_and_huge_signals_give_finite_frames(view, gain):
    assert np.isfinite(view.compute(excerpt(noise(2, 256, 2) * gain, 256))).all()


@every_view
def test_an_amplifier_offset_changes_nothing(view):
    samples = noise(2, 256, 3)
    assert_same_frames(view.compute(excerpt(samples + 500, 256)), view.compute(excerpt(samples, 256)))


@every_view
def test_a_second_of_18_channels_takes_at_most_20_kb(view):
    assert view.compute(excerpt(noise(18, 512, 1), 512)).nbytes <= 20_000


def test_views_load_without_torch():
    modules = ", ".join(sorted({type(view).__module__ for view in VIEWS}))
    program = f"import sys, {modules}; print('torch' in sys.modules)"
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", program], cwd=root, text=True).strip() == "False"
