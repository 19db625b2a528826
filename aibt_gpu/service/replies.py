"""The fields of replies, for the OpenAPI schema. A test holds real replies to them."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from aibt_gpu.service.schemas import NoiseBody, PriorBody

Curve = list[float] | list[list[float]]
WithGaps = list[float | None]


class _Whole(BaseModel):
    model_config = ConfigDict(extra="forbid")


class AnswerReply(_Whole):
    """The fields of `aibt_gpu.Answer`."""

    estimate: float | Curve
    lower: float | Curve
    upper: float | Curve
    sd: float | Curve
    level: float
    notes: list[str]


class DenoiseReply(_Whole):
    """The fields of `aibt_gpu.Result`, and the answers that were asked for."""

    estimate: Curve
    lower: Curve
    upper: Curve
    sd: Curve
    simultaneous_lower: Curve
    simultaneous_upper: Curve
    level: float
    sigma: float | Curve
    site_inclusion: Curve
    draws: list[Curve] | None
    cycle: Curve | None
    clipped: list[int] | list[list[int]] | None
    prior: PriorBody | list[PriorBody]
    noise: NoiseBody
    diagnostics: dict[str, Any]
    derivative: AnswerReply | None
    trend: AnswerReply | None
    area: AnswerReply | None
    peaks: dict[str, list[bool | float | str | None]] | None


class SampleReply(_Whole):
    """The arrays that `aibt_gpu.sample` returns."""

    counts: list[Curve]
    coefficients: list[Curve]
    sweeps: list[int] | list[list[int]]
    backend: str


class SeriesReply(_Whole):
    """One series in order of time, for a plot.

    `peaks`, `outliers` and `breaks` are places in it, and a break follows a long stretch with no rows.
    `derivative` and `trend` have a curve and its band. `range` is that of the values without a few wild ones,
    if there are any. `trials` has the first few, if the data are their mean. `turn` is a full turn of angles
    that wrap round.
    """

    name: str
    time: list[float] | list[str]
    time_name: str
    data: WithGaps
    estimate: list[float]
    lower: list[float]
    upper: list[float]
    noise_sd: list[float]
    cycle: list[float] | None
    derivative: list[list[float]] | None
    trend: list[list[float]] | None
    trials: list[WithGaps] | None
    removed: WithGaps
    clipped: list[int] | None
    turn: float | None
    is_of_logarithms: bool
    peaks: list[int]
    outliers: list[int]
    breaks: list[int]
    range: list[float] | None


class FileReply(_Whole):
    """What `aibt denoise` would say and write. `series` has the first few series, and `csv` has all."""

    reading: dict[str, list[str]]
    summary: list[str]
    warnings: list[str]
    notes: list[str]
    columns: list[str]
    level: float
    series: list[SeriesReply]
    series_names: list[str]
    series_count: int
    command: str
    csv: str
    peaks: str | None
    areas: str | None


class HealthReply(_Whole):
    """`running` and `waiting` count the requests at the samplers."""

    status: str
    backend: str
    version: str
    running: int
    waiting: int
    needs_token: bool


class ErrorReply(_Whole):
    """`detail` gives the cause."""

    detail: str
