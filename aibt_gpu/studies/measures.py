"""This module scores an estimate, and averages the scores with their Monte Carlo errors."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.studies.noises import Data

GROUPS = 16
"""Replicate r belongs to group r mod GROUPS. Errors are kept summed by group, for a jackknife."""


class MethodCurves(NamedTuple):
    """This is a method's answer."""

    estimate: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    simultaneous_lower: np.ndarray | None = None
    simultaneous_upper: np.ndarray | None = None


class Scores(NamedTuple):
    """These are one method's scores on one replicate. NaN stands for what does not apply."""

    mse: float = np.nan
    coverage: float = np.nan
    simultaneous_coverage: float = np.nan
    band_width: float = np.nan
    seconds: float = np.nan


class Outcome(NamedTuple):
    """This is what is stored of one method on one replicate."""

    scores: Scores
    measures: dict[str, float]
    """These are the user's own."""
    error: str = ""
    summed: bool = True
    """This says that its errors are among the sums. Those of format 1 were not kept."""
    warnings: float = np.nan
    """This is their number. Formats 1 and 2 did not count them."""
    warning: str = ""
    """This is the first of them."""
    measure_error: str = ""


class Results(NamedTuple):
    """These are by the method's key, and then by replicate or by group."""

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


def score(curves: MethodCurves, data: Data, seconds: float) -> tuple[Scores, np.ndarray]:
    """Give the scores, and the errors, weighted so that their mean square over all samples is the mse."""
    where = slice(None) if data.scored is None else data.scored

    def holds(lower: Any, upper: Any) -> np.ndarray:
        return ((lower <= data.truth) & (data.truth <= upper))[where]

    errors = (curves.estimate - data.truth) / data.unit
    scores = Scores(mse=float(np.mean(errors[where] ** 2)), seconds=seconds)
    if curves.lower is not None and curves.upper is not None:
        pointwise = holds(curves.lower, curves.upper)
        whole = pointwise if curves.simultaneous_lower is None else holds(*curves[3:])
        scores = scores._replace(
            coverage=float(pointwise.mean()),
            simultaneous_coverage=float(whole.all()),
            band_width=float(np.mean((curves.upper - curves.lower)[where]) / data.unit),
        )
    return scores, errors if data.scored is None else errors * data.scored / np.sqrt(data.scored.mean())


def summable(errors: np.ndarray, sigma: float) -> np.ndarray:
    """Round errors to about 1e-8 sigma. Sums of such numbers are exact, and so the same in any order."""
    step = 2.0 ** (np.frexp(sigma)[1] - 27)
    return step * np.rint(errors / step)


class RunningMeans:
    """Running means of an array of measures, passing over NaN, by Welford's update."""

    def __init__(self, *shape: int) -> None:
        self.counts, self._means, self._squares, self._infinite = np.zeros((4, *shape))

    def add(self, values: np.ndarray) -> None:
        """Add one replicate."""
        known = ~np.isnan(values)
        self.counts += known
        finite = np.isfinite(values)
        with np.errstate(invalid="ignore"):  # A band may be infinitely wide, and then so is the mean.
            self._infinite += np.where(known & ~finite, values, 0)
        step = np.where(finite, values - self._means, 0)
        self._means += step / np.maximum(self.counts, 1)
        self._squares += step * np.where(finite, values - self._means, 0)

    @property
    def means(self) -> np.ndarray:
        """Give the means, with NaN where there is nothing to average."""
        return np.where(self.counts > 0, self._means + self._infinite, np.nan)

    @property
    def errors(self) -> np.ndarray:
        """The means' standard errors."""
        degrees = np.where((self.counts > 1) & (self._infinite == 0), self.counts - 1, np.nan)
        return np.sqrt(self._squares / np.maximum(self.counts, 1) / degrees)


class BiasAndVariance:
    """This is one method's mean squared error in one cell, split into squared bias and variance."""

    def __init__(self) -> None:
        self._sums: dict[int, np.ndarray] = {}
        self._counts, self._squares = np.zeros((2, GROUPS))

    def add_score(self, replicate: int, mse: float) -> None:
        """Add the score of a replicate whose errors are among the sums."""
        self._counts[replicate % GROUPS] += 1
        self._squares[replicate % GROUPS] += mse

    def add_sum(self, group: int, errors: np.ndarray) -> None:
        """Add the summed errors of some replicates of one group."""
        self._sums[group] = self._sums.get(group, 0) + errors

    def estimates(self) -> tuple[float, float, float, float]:
        """Give squared bias, its standard error, variance and its standard error.

        Both are unbiased, and they add up to the mean squared error. A squared bias near zero can therefore
        come out negative. The standard errors are from leaving out one group at a time.
        """

        def split(total: np.ndarray, squares: float, count: float) -> np.ndarray:
            if count < 2:
                return np.full(2, np.nan)
            # This is the mean product of two errors.
            bias = (np.mean(total**2) - squares) / (count * (count - 1))
            return np.array([bias, squares / count - bias])

        groups = sorted(self._sums)
        total = sum((self._sums[g] for g in groups), np.zeros(1))
        squares = self._squares.sum()
        count = self._counts.sum()
        without = [
            split(total - self._sums[g], squares - self._squares[g], count - self._counts[g]) for g in groups
        ]
        errors = (
            np.sqrt((len(groups) - 1) * np.var(without, axis=0)) if len(groups) > 1 else np.full(2, np.nan)
        )
        bias, variance = split(total, squares, count).tolist()
        return bias, float(errors[0]), variance, float(errors[1])
