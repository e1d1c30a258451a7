"""Several models that answer as one, and their folder."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pipelines.evaluation.blending import Calibration, blend
from pipelines.evaluation.decision import OperatingPoint
from pipelines.evaluation.model import MODEL_FORMAT, NOTICE, Model


def member_folder(folder: Path, index: int) -> Path:
    return folder / f"member-{index}"


@dataclass(frozen=True)
class Ensemble:
    """Models of the same task, subjects and channels, with a calibration for each and an operating point for their blend."""

    members: Sequence[Model]
    calibrations: Sequence[Calibration]
    operating_point: OperatingPoint

    def combine(self, probabilities: Sequence[ArrayLike]) -> NDArray[np.float32]:
        """Its output, given that of each member."""
        return blend(self.calibrations, probabilities)

    def with_members(self, members: Sequence[Model]) -> "Ensemble":
        return replace(self, members=members)

    def files(self) -> dict[str, bytes | str]:
        description = {
            "format": MODEL_FORMAT,
            "notice": NOTICE,
            "decision": self.operating_point.to_json(),
            "calibrations": list(map(asdict, self.calibrations)),
        }
        files: dict[str, bytes | str] = {"model.json": json.dumps(description, indent=2) + "\n"}
        for index, member in enumerate(self.members):
            files |= {f"member-{index}/{name}": content for name, content in member.files().items()}
        return files

    @classmethod
    def from_json(cls, saved: dict[str, Any], members: Sequence[Model]) -> "Ensemble":
        calibrations = [Calibration(**fields) for fields in saved["calibrations"]]
        return cls(members, calibrations, OperatingPoint.from_json(saved["decision"]))
