"""What a worker is told about a study."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field

from pipelines.evaluation.decision import OperatingPointPolicy
from pipelines.spaces.space import Space
from study.execution.cross_validation import CrossValidation


@dataclass(frozen=True)
class Objective:
    """All that is needed to score a configuration: the method, the folds and the metric."""

    space: Space
    cross_validations: Mapping[str, CrossValidation]  # by the name of the search
    metric: str
    operating_point_policy: OperatingPointPolicy
    seed: int
    on_cluster: bool
    varies_few: bool = False  # its configurations differ in a parameter or two, and so share most stages
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
