"""Replay an EDF file as a live stream, a second at a time, and print each alarm when it could sound.

python examples/replay_stream.py MODEL RECORDING.edf
"""

import sys

import edfio
import numpy as np

from study.api import load_model


def replay(model: str, recording: str) -> None:
    signals = edfio.read_edf(recording).signals
    rate, unit = signals[0].sampling_frequency, signals[0].physical_dimension
    signals = [each for each in signals if (each.sampling_frequency, each.physical_dimension) == (rate, unit)]
    samples = np.array([each.data for each in signals])
    stream = load_model(model).stream(sampling_rate=rate, channels=[each.label for each in signals], unit=unit or "uV")
    print(f"Each second is answered {stream.lag_seconds} s after its end.")
    was_flagged = False
    for now in range(1, int(samples.shape[1] / rate) + 1):
        for row in stream.push(samples[:, round((now - 1) * rate) : round(now * rate)]).itertuples():
            if row.flagged and not was_flagged:
                print(f"Alarm at {now} s" + ", while the baseline is still being gathered" * stream.gathering_baseline)
            was_flagged = row.flagged


if __name__ == "__main__":
    replay(*sys.argv[1:])
