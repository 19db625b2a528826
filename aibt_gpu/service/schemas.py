"""Only the types of requests' bodies are checked here. The library checks values, in its own words."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from aibt_gpu import defaults
from aibt_gpu.defaults import MAX_SWEEPS, Settings
from aibt_gpu.model.prior import Prior

_PAPER = Prior()
_Limit = float | list[float | None] | list[list[float | None]] | None


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class PriorBody(_Strict):
    """The fields of `aibt_gpu.Prior`. A null lam, gamma or tau is fitted."""

    lam: float | list[float] | None = _PAPER.lam
    gamma: float | None = _PAPER.gamma
    tau: float | list[float] | None = _PAPER.tau
    z: float = _PAPER.z
    neighbourhood: str = _PAPER.neighbourhood
    by_wavelet: dict[str, "PriorBody"] = {}


class ReadingBody(_Strict):
    """One account of the noise that the data allow, with its weight."""

    kind: str
    sigma: float
    correlation: float
    weight: float
    share_of_estimate: float
    spectrum: list[float] | None = None
    profile: list[float] | None = None
    grain: float = 0.0


class NoiseBody(_Strict):
    """The `noise` of an earlier reply."""

    kind: str | list[str]
    sd: list[float] | list[list[float]]
    outliers: list[float] | list[list[float]]
    sigma: float | list[float] | list[list[float]]
    spectrum: list[float] | list[list[float]]
    grain: float | list[float]
    axis: int
    readings: list[ReadingBody] | list[list[ReadingBody]] = []


class _Request(_Strict):
    seed: int | list[int] | None = defaults.SEED
    stream: int | list[int] = defaults.STREAM
    approximation: str | None = Settings.approximation
    max_sweeps: int = Field(MAX_SWEEPS, le=MAX_SWEEPS)


class DenoiseBody(_Request):
    """The arguments of `aibt_gpu.denoise`. A null in `y` is a gap, and dates are ISO 8601 text.

    `derivative` is true or an order, `peaks` is true or the least probability, and `per` their unit of time.
    `trend` is a span, `area` is a start and a stop, and `baseline` and `prominence` go with `peaks`.
    In `bounds` and `clipped`, a null stands for no limit.
    """

    y: list[float | None] | list[list[float | None]] = Field(examples=[[0.1, -0.2, 0, 0.1, 5.2, 4.9, 5, 5.1]])
    axis: int = defaults.AXIS
    x: list[int] | list[float] | list[str] | Literal[False] | None = None
    period: float | str | list[float | str] | None = None
    sigma: float | list[float] | list[list[float]] | None = None
    errors: float | list[float | None] | list[list[float | None]] | None = None
    blank: list[float | None] | list[list[float | None]] | list[str | None] | None = None
    repeats: bool = False
    related: bool = False
    scale: str | None = Settings.scale
    bounds: list[float | None] | None = Field(None, min_length=2, max_length=2)
    clipped: list[_Limit] | None = Field(None, min_length=2, max_length=2)
    prior: PriorBody | list[PriorBody] | None = None
    wavelet: str | list[str] = Settings.wavelet
    boundary: str = Settings.boundary
    shifts: int | None = Settings.shifts
    draws: int | None = Settings.draws
    estimator: str = Settings.estimator
    level: float = Settings.level
    noise: str | NoiseBody = Settings.noise
    outliers: bool | None = Settings.outliers
    longest_outlier: int | None = Settings.longest_outlier
    keep_draws: bool = Settings.keep_draws
    derivative: bool | Literal[1, 2] = False
    peaks: bool | float = False
    per: str | None = None
    trend: float | str | None = None
    area: list[float | str | None] | None = Field(None, min_length=2, max_length=2)
    baseline: float | list[float] | list[list[float]] | None = None
    prominence: float | None = None


class SampleBody(_Request):
    """The arguments of `aibt_gpu.sample`."""

    coefficients: list[float] | list[list[float]] = Field(examples=[[4.0, 0.1, -0.1]])
    sigma: float | list[float]
    prior: PriorBody | None = None
    draws: int = defaults.SAMPLE_DRAWS
    first_horizon: int | None = None


BODIES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "denoise": (DenoiseBody, ("y", "x", "errors", "sigma", "blank")),
    "sample": (SampleBody, ("coefficients", "sigma")),
}
"""Each route has a body, and fields that an .npz body may hold. A .npy body stands for the first."""
