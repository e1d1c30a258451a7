import numpy as np

from pipelines.features.view import MARGIN_SECONDS, Excerpt


def noise(channels, rate, seconds, seed=0):
    """Enough signal for that many seconds and both margins."""
    length = round((seconds + 2 * MARGIN_SECONDS) * rate)
    return np.random.default_rng(seed).normal(0, 30, (channels, length)).astype(np.float32)


def excerpt(samples, rate, start=0, stop=None):
    """Seconds `start` to `stop`, counted from the end of the first margin, cut as the store cuts them."""
    stop = round(samples.shape[1] / rate) - 2 * MARGIN_SECONDS if stop is None else stop
    first, last = round(start * rate), round((stop + 2 * MARGIN_SECONDS) * rate)
    starts = np.rint((np.arange(start, stop) + MARGIN_SECONDS) * rate).astype(np.int64) - first
    return Excerpt(samples[:, first:last], rate, starts)
