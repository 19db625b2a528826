"""Scoring the estimates of many replicates at once."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.noise.series import mean_where
from aibt_gpu.studies.noises import Data

GROUPS = 16
"""Replicate r belongs to group r mod GROUPS. Errors are kept summed by group, for a jackknife."""
SCATTER = ".scatter"
"""What is stored of a random signal's replicate: half the mean squared distance from its twin's estimate."""


class MethodCurves(NamedTuple):
    """The estimate and the bands that a method gave."""

    estimate: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    simultaneous_lower: np.ndarray | None = None
    simultaneous_upper: np.ndarray | None = None


class Scores(NamedTuple):
    """One method's scores on one replicate. NaN stands for what does not apply."""

    mse: float = np.nan
    coverage: float = np.nan
    simultaneous_coverage: float = np.nan
    band_width: float = np.nan
    seconds: float = np.nan


class Outcome(NamedTuple):
    """What is stored of one method on one replicate."""

    scores: Scores
    measures: dict[str, float]
    """The user's own; the parts of each estimand, as "NAME.part"; and `SCATTER`."""
    error: str = ""
    summed: bool = True
    """Whether its errors are among the sums. Those of format 1 were not kept."""
    warnings: float = np.nan
    """How many there were. Formats 1 and 2 did not count them."""
    warning: str = ""
    """The text of the first."""
    measure_error: str = ""


class Results(NamedTuple):
    """A block's outcomes and sums: by the method's key, and then by replicate or by group."""

    outcomes: dict[str, dict[int, Outcome]]
    sums: dict[str, dict[int, np.ndarray]]


def as_curves(returned: Any, n: int) -> MethodCurves:
    """Take an array; (estimate, lower, upper); or a mapping or object with the fields of `MethodCurves`."""
    if isinstance(returned, Mapping):
        parts = [returned["estimate"], *map(returned.get, MethodCurves._fields[1:])]
    elif hasattr(returned, "estimate"):
        parts = [getattr(returned, name, None) for name in MethodCurves._fields]
    else:
        several = isinstance(returned, tuple | list | np.ndarray) and np.shape(returned[:1]) == (1, n)
        parts = list(returned) if several else [returned]
    given = [part is not None for part in parts] + [False] * 5
    if len(parts) > 5 or not given[0] or given[1] != given[2] or given[3] != given[4]:
        raise ValueError("a method must return an estimate, or (estimate, lower, upper)")
    arrays = [None if part is None else np.asarray(part) for part in parts]
    for name, array in zip(MethodCurves._fields, arrays, strict=False):
        if array is None:
            continue
        if array.shape != (n,) or array.dtype.kind not in "biuf":
            raise ValueError(f"its {name} is {array.dtype} of shape {array.shape}, not {n} real numbers")
        if np.isnan(array).any() or (name == "estimate" and np.abs(array).max() > 1e70):
            raise ValueError(f"its {name} holds NaN or is infinite")
    for lower, upper in zip(arrays[1::2], arrays[2::2], strict=False):
        if lower is not None and upper is not None and np.mean(lower > upper) > 0.5:
            raise ValueError("its lower band is above its upper; return (estimate, lower, upper)")
    return MethodCurves(*arrays)  # type: ignore[arg-type]


def _stacked(arrays: Sequence[np.ndarray | None], otherwise: np.ndarray) -> np.ndarray:
    """Give a row for each array, or the row of `otherwise` where there is none."""
    return np.array([other if each is None else each for each, other in zip(arrays, otherwise, strict=True)])


def score(curves: Sequence[MethodCurves], data: Sequence[Data]) -> tuple[np.ndarray, np.ndarray]:
    """Score some replicates. Give a row for each of the `Scores` but the time, and of the errors.

    The errors are weighted so that their mean square over all samples is the mse.
    """
    estimate, *bands = zip(*curves, strict=True)
    _, truths, _, _, masks, units = zip(*data, strict=True)
    truth, unit = np.array(truths), np.array(units)
    scored = _stacked(masks, np.ones(truth.shape, bool))
    lower, upper = (_stacked(band, np.full(truth.shape, np.nan)) for band in bands[:2])
    whole_lower, whole_upper = _stacked(bands[2], lower), _stacked(bands[3], upper)

    errors = (np.array(estimate) - truth) / unit[:, None]
    of_bands = [
        mean_where((lower <= truth) & (truth <= upper), scored),
        ((whole_lower <= truth) & (truth <= whole_upper) | ~scored).all(axis=1),
        mean_where(upper - lower, scored) / unit,
    ]
    scores = np.array([mean_where(errors**2, scored), *np.where(np.isnan(lower[:, 0]), np.nan, of_bands)])
    return scores.T, errors * scored / np.sqrt(scored.mean(axis=1, keepdims=True))


def summable(errors: np.ndarray, sigma: float) -> np.ndarray:
    """Round errors to about 1e-8 sigma. Sums of such numbers are exact, and so the same in any order."""
    step = 2.0 ** (np.frexp(sigma)[1] - 27)
    return step * np.rint(errors / step)
