"""A few steps of a method on the CPU and on a GPU, on a made-up signal that any sound fit can learn."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

from pipelines.features.view import MARGIN_SECONDS, Excerpt
from pipelines.learning.method import FitContext, Montage
from pipelines.models.model import Fit, Member
from pipelines.spaces.space import Space
from pipelines.store.windows import Frames, Windows

MONTAGE = Montage(("A", "B", "C", "D"), 128)
RECORDINGS, SECONDS, STEPS = 8, 24, 40
MOST_DIFFERENCE = 0.02  # in probability; a GPU may round a product's inputs to ten bits
MOST_AUROC_LOST = 0.2  # devices draw other random numbers, so their fits differ as two seeds' do


@dataclass(frozen=True)
class DeviceComparison:
    """How a method did on each device. Without a GPU, the CPU takes its part too."""

    cpu_auroc: float
    device_auroc: float
    difference: float  # the largest between the device's output and that of the same weights on the CPU

    @property
    def problem(self) -> str | None:
        if not self.difference <= MOST_DIFFERENCE:
            return f"The same weights give outputs that differ by {self.difference:.3f} between the devices."
        if self.device_auroc < self.cpu_auroc - MOST_AUROC_LOST:
            return f"It learns less on the GPU (AUROC {self.device_auroc:.2f}) than on the CPU ({self.cpu_auroc:.2f})."
        return None


@cache
def _windows() -> tuple[Windows, Windows]:
    """For training and for testing. Every other recording has a slow rhythm in it."""
    random, rate = np.random.default_rng(0), int(MONTAGE.sampling_rate)
    times = np.arange((SECONDS + 2 * MARGIN_SECONDS) * rate) / rate
    starts, excerpts = (MARGIN_SECONDS + np.arange(SECONDS)) * rate, []
    for number in range(RECORDINGS):
        samples = random.normal(0, 20, (len(MONTAGE.channels), len(times)))
        samples += number % 2 * 120 * np.sin(2 * np.pi * 5 * times)
        excerpts.append(Excerpt(samples.astype(np.float32), rate, starts))
    frames = Frames(lambda view: np.concatenate([view.compute(each) for each in excerpts]))
    centres = np.arange(RECORDINGS * SECONDS)
    firsts = centres // SECONDS * SECONDS
    windows = Windows(frames, centres, firsts, firsts + SECONDS, centres // SECONDS % 2)
    return windows[: -2 * SECONDS], windows[-2 * SECONDS :]


def compare_devices(space: Space, device: str) -> DeviceComparison:
    """Fit the reference briefly on the CPU and on the device."""
    training, test = _windows()
    reference = space.reference()
    params = reference | {name: STEPS for name, value in reference.items() if name.endswith("steps") and value}

    def auroc(probabilities: NDArray[np.floating]) -> float:
        return float(roc_auc_score(test.labels, np.nan_to_num(probabilities)))

    outputs = {}
    for each in dict.fromkeys(("cpu", device)):
        method = space.build(params, MONTAGE)
        method.fit(training, FitContext(0, each))
        outputs[each] = method.predict(test)
    fit = Fit.of("", method)
    restored = Member(space, params, [fit]).restore(fit).predict(test)
    return DeviceComparison(
        auroc(outputs["cpu"]), auroc(outputs[device]), float(np.abs(restored - outputs[device]).max())
    )
