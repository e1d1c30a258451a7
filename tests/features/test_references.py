"""Each transform against SciPy, PyWavelets or plain NumPy."""

from itertools import pairwise

import numpy as np
import pytest
import pywt
import scipy.signal

from pipelines.features.band_powers import BandPowerView
from pipelines.features.bands import BandView
from pipelines.features.cross_power import CrossPowerView
from pipelines.features.pca import PcaView
from pipelines.features.scalogram import ScalogramView
from pipelines.features.spectrum import SpectrumView
from pipelines.features.stft import StftView
from pipelines.features.waveform import WaveformView
from pipelines.features.wavelet_packets import WaveletPacketView
from tests.features.signals import excerpt, noise

RATE = 256
FIRST = 4 * RATE
SAMPLES = noise(4, RATE, 6)
EXCERPT = excerpt(SAMPLES, RATE)
SCALES_HZ = 2 * 2 ** (np.arange(20) / 4)


def second(index):
    return SAMPLES[:, FIRST + index * RATE :][:, :RATE].astype(np.float64)


def assert_log_power(frames, power, tolerance=0.005):
    np.testing.assert_allclose(frames, np.log10(power + 1e-3), atol=tolerance)


def sine(frequency, rate, amplitude=100):
    return (amplitude * np.sin(2 * np.pi * frequency * np.arange(round(10 * rate)) / rate))[None].astype(np.float32)


def test_liu_bands_are_mean_log_amplitudes_and_the_deviation():
    samples = noise(3, 400, 30)
    frame = samples[:, 1600:13600].astype(np.float64)
    amplitude, frequencies = np.log10(np.abs(np.fft.rfft(frame))), np.arange(6001) / 30
    edges = pairwise([0.1, 4, 8, 12, 30, 50, 70, 100, 180])
    rows = [amplitude[:, (frequencies >= low) & (frequencies < high)].mean(axis=1) for low, high in edges]
    expected = np.column_stack([*rows, frame.std(axis=1)])
    np.testing.assert_allclose(BandView(30).compute(excerpt(samples, 400))[0], expected, rtol=1e-4)


def test_liu_pca_is_the_svd_of_a_frame_with_channels_as_observations():
    frame = second(2) - second(2).mean(axis=1, keepdims=True)
    left, singular, _ = np.linalg.svd(frame - frame.mean(axis=0), full_matrices=False)
    scores = PcaView().compute(EXCERPT)[2]
    np.testing.assert_allclose(scores[:, :3], np.log10(np.abs(left * singular))[:, :3], atol=1e-4)
    assert (scores[:, 3] == -1).all()


@pytest.mark.parametrize("window", ["blackman", "hamming", "hann"])
def test_stft_equals_scipys_spectrogram(window):
    _, _, density = scipy.signal.spectrogram(SAMPLES[:, FIRST - 32 :], RATE, window, nperseg=128, noverlap=64)
    frames = StftView(window=window).compute(EXCERPT).reshape(24, 4, 32)
    assert_log_power(frames, 2 * density[:, 1:33, :24].transpose(2, 0, 1))


def test_spectrum_is_the_squared_amplitude_from_4_to_30_hz():
    assert_log_power(SpectrumView().compute(EXCERPT)[1], (2 * np.abs(np.fft.fft(second(1)))[:, 4:31] / RATE) ** 2)


def test_wavelet_packets_equal_those_of_pywavelets():
    frames = WaveletPacketView().compute(EXCERPT)
    for channel, samples in enumerate(second(3)):
        leaves = pywt.WaveletPacket(samples - samples.mean(), "db4", "symmetric", 6).get_level(6, "freq")
        assert_log_power(frames[3, :, channel], np.array([leaf.data[3:7] for leaf in leaves[1:15]]).T ** 2)


def test_morlet_scalogram_equals_the_cwt_of_pywavelets():
    # cmorB-C with B = 2 and C = 6 / 2 pi is the Morlet wavelet of central frequency 6.
    rate, centre = 1024, 6 / (2 * np.pi)
    samples = noise(1, rate, 2)
    scales = centre * rate / SCALES_HZ
    coefficients, _ = pywt.cwt(samples[0].astype(np.float64), scales, f"cmor2.0-{centre}", method="fft", precision=18)
    power = np.abs(coefficients) ** 2 / scales[:, None]
    frames = ScalogramView().compute(excerpt(samples, rate))[0, :, 0].astype(np.float64)
    for scale, frequency in enumerate(SCALES_HZ):
        count = max(4, 2 ** int(np.log2(frequency) + 1e-9))
        instants = 4 * rate + np.rint((np.arange(count) + 0.5) * rate / count).astype(int)
        # PyWavelets centres its result half a sample away.
        expected = (power[scale, instants] + power[scale, instants + 1]).reshape(4, -1).mean(axis=1) / 2
        np.testing.assert_allclose(10 ** frames[:, scale], expected + 1e-3, rtol=0.03)


@pytest.mark.parametrize("wavelet", ["morlet", "morse", "bump"])
@pytest.mark.parametrize("scale", [2, 9, 18])
def test_a_sine_peaks_at_its_own_scale_with_its_own_power(wavelet, scale):
    frames = ScalogramView(wavelet=wavelet).compute(excerpt(sine(SCALES_HZ[scale], 173.61), 173.61))
    assert (frames.argmax(axis=-1) == scale).all()
    assert_log_power(frames[..., scale], 50.0**2, tolerance=0.1)


def test_cross_power_of_a_window_is_scipys_welch_estimate():
    signal = SAMPLES[:, FIRST - RATE // 2 :][:, : 6 * RATE]
    frequencies, density = scipy.signal.csd(signal[:, None], signal[None], RATE, nperseg=2 * RATE)
    bands = CrossPowerView().compute(EXCERPT)[:5].mean(axis=0)
    for cells, (low, high) in zip(bands, [(4, 7), (8, 13), (14, 30)], strict=True):
        matrix = density[..., (frequencies >= low) & (frequencies <= high)].real.sum(axis=-1) / 2
        np.testing.assert_allclose(cells, matrix[np.triu_indices(4)], rtol=1e-3, atol=1e-3)


def test_band_powers_are_scipys_welch_estimate_and_line_length():
    frequencies, density = scipy.signal.welch(SAMPLES[:, FIRST - RATE // 2 :][:, : 5 * RATE], RATE, nperseg=2 * RATE)
    edges = pairwise([0.5, 4, 8, 13, 20, 30, 50, 80])
    powers = [density[:, (frequencies >= low) & (frequencies < high)].sum(axis=1) / 2 for low, high in edges]
    frames = BandPowerView().compute(EXCERPT)
    np.testing.assert_allclose(frames[:4, :, :7].mean(axis=0), np.column_stack(powers), rtol=1e-4)
    np.testing.assert_allclose(frames[0, :, 7], np.abs(np.diff(second(0))).mean(axis=1), rtol=1e-5)


@pytest.mark.parametrize("rate", [64, 128, 173.61, 399.61, 2048])
def test_waveform_keeps_a_slow_rhythm_at_any_rate(rate):
    piece = excerpt(sine(10, rate), rate)
    times = piece.second_starts[0] / rate + np.arange(128) / 128
    np.testing.assert_allclose(WaveformView().compute(piece)[0, 0], 100 * np.sin(2 * np.pi * 10 * times), atol=1)


def test_waveform_does_not_alias_a_fast_rhythm():
    assert np.abs(WaveformView().compute(excerpt(sine(100, 512), 512))).max() < 1
