import numpy as np
from scipy.special import expit

from study.extend import FitContext, Method, Settings, Windows, view

RHYTHM = view("rhythm")


class NearestMeanSettings(Settings):
    sharpness: float


class NearestMean(Method[NearestMeanSettings]):
    """Asks which class's mean a window is nearer to."""

    settings_type = NearestMeanSettings

    def views(self) -> list:
        return [RHYTHM]

    def _rows(self, windows: Windows) -> np.ndarray:
        return windows.take(RHYTHM, self.settings.window_seconds).mean(axis=(1, 2))

    def fit(self, windows: Windows, context: FitContext) -> None:
        rows = self._rows(windows)
        self.means = np.stack([rows[windows.labels == label].mean(axis=0) for label in (0, 1)])

    def predict(self, windows: Windows) -> np.ndarray:
        background, seizure = np.linalg.norm(self._rows(windows) - self.means[:, None], axis=-1)
        return expit(self.settings.sharpness * (background - seizure))

    def state(self) -> dict:
        return {"means": self.means}

    def restore(self, state: dict) -> None:
        self.means = state["means"]
