"""sensitivity.json, and the importance of parameters in the search."""

from pipelines.spaces.parameter import Params, Value
from study.records.record import ConfidenceInterval, Record, RecordFile, omitted_if_none


class CurvePoint(Record):
    """The score at one value of a parameter, or the error that left it without one."""

    score: float | None = None
    change: float | None = None  # from the unchanged configuration
    interval: ConfidenceInterval | None = None
    seconds: float | None = None
    error: str | None = None
    value: Value


class SensitivityCurve(Record):
    """The scores along one parameter, with the others fixed at `params`."""

    parameter: str
    around: str
    trial: int
    params: Params
    log: bool
    seeds: int
    folds: int
    effect: float | None
    p_value: float | None
    within_noise: bool | None
    points: list[CurvePoint]


class SensitivityGrid(Record):
    """The scores at every pair of values of two parameters. A cell's `value` is that of the second."""

    parameters: list[str]
    around: str
    trial: int
    params: Params
    values: list[list[Value]]
    seeds: int
    folds: int
    effect: float | None
    p_value: float | None
    within_noise: bool | None
    cells: list[list[CurvePoint]]  # a row for each value of the first


class Sensitivity(RecordFile):
    """The whole of sensitivity.json."""

    name: str
    metric: str
    simulated: bool
    leaky: bool
    notes: list[str]
    curves: list[SensitivityCurve]
    grids: list[SensitivityGrid] | None = omitted_if_none()


class ParameterImportance(Record):
    parameter: str
    share: float
    within_noise: bool
    hardly_varied: bool = False  # so the trials cannot tell whether it matters


class Importance(Record):
    """Parameters in order of their share; or none, and the reason."""

    trials: int
    explained: float | None = None
    parameters: list[ParameterImportance] = []  # noqa: RUF012
    reason: str | None = None
    hardly_varied: list[str] = []  # noqa: RUF012


class SensitivityResult(Sensitivity):
    """What `study sensitivity` returns."""

    importance: Importance
    folder: str
