"""An estimand is a function of the curve. Its measures are those of Morris, White and Crowther (2019)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aibt_gpu.defaults import Settings
from aibt_gpu.studies.averages import RunningMeans
from aibt_gpu.studies.user.function import UserFunction

OFFERS = ("times",)
"""An estimand's function may ask for these by name."""
PARTS = ("true", "estimate", "lower", "upper")
"""Each replicate keeps these, as "NAME.part". One with a twin also keeps "NAME.scatter"."""
MEASURES = {
    "bias": "Bias",
    "empirical_se": "Empirical standard error",
    "rmse": "Root mean squared error",
    "coverage": "Coverage",
}
"""The summary has a column "NAME_measure" for each, and table.md this title."""


def columns_of(name: str) -> list[str]:
    """Give an estimand's columns in the summary and the replicates, but for the standard errors'."""
    return [f"{name}_{each}" for each in (*MEASURES, *PARTS)]


def _field(returned: Any, name: str) -> Any:
    return returned.get(name) if isinstance(returned, Mapping) else getattr(returned, name, None)


@dataclass(frozen=True)
class Estimand:
    """A user's function that makes one number of a curve."""

    name: str
    function: UserFunction
    options: Mapping[str, Any]
    with_interval: bool = True

    @property
    def columns(self) -> list[str]:
        """The names under which a replicate's values are kept."""
        return [f"{self.name}.{part}" for part in PARTS]

    def _interval(self, offers: Mapping[str, Any]) -> tuple[float, float]:
        """Take the interval from a method's draws, if it has any, as `Result.measure` does."""
        from aibt_gpu.denoising.answers.tally import RunningInterval  # A helper process seldom needs it.

        source = offers["result"] if offers["drawn"] is None else offers["drawn"]
        draws, level = _field(source, "draws"), _field(source, "level") or Settings.level
        if draws is None and hasattr(source, "measure"):  # A `Result` makes them again from its fit.
            answer = source.measure(lambda curve: self._of([curve], offers)[0])
            return float(np.ravel(answer.lower)[0]), float(np.ravel(answer.upper)[0])
        if draws is None:
            return np.nan, np.nan
        if np.ndim(draws) != 2 or np.shape(draws)[1] != len(offers["truth"]):
            raise ValueError(f"draws must have a row for each curve; they have shape {np.shape(draws)}")
        running = RunningInterval(len(draws), level)
        running.add(self._of(draws, offers))
        _, lower, upper, _ = running.limits()
        return float(lower), float(upper)

    def _of(self, curves: Any, offers: Mapping[str, Any]) -> np.ndarray:
        values = np.array(
            self.function.of_each(curves, self.options, {name: offers[name] for name in OFFERS})
        )
        if values.size != len(curves) or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise TypeError(
                f"an estimand must give one finite number for each curve; got {values.tolist()!r:.60}"
            )
        return values.astype(float).ravel()

    def values(self, offers: Mapping[str, Any]) -> list[float]:
        """Give its `PARTS` on one replicate."""
        interval = self._interval(offers) if self.with_interval else (np.nan, np.nan)
        return [*self._of([offers["truth"], offers["estimate"]], offers).tolist(), *interval]


class Performance:
    """One estimand's measures in one cell, for each of some methods.

    Under a random signal the errors also vary because each signal has its own bias. The empirical standard
    error is then taken from twins, as in `BiasAndVariance`.
    """

    def __init__(self, name: str, methods: int, is_random: bool) -> None:
        self.name, self._is_random, self._running = name, is_random, RunningMeans(methods, 4)
        self.stored = [f"{name}.{part}" for part in (*PARTS, "scatter")]

    def add(self, values: np.ndarray) -> None:
        """Add (replicates, methods, `stored`)."""
        true, estimate, lower, upper, scatter = np.moveaxis(values, 2, 0)
        covers = np.where(np.isnan(lower), np.nan, (lower <= true) & (true <= upper))
        self._running.add(np.dstack([estimate - true, (estimate - true) ** 2, covers, scatter]))

    def summary(self, method: int) -> dict[str, float]:
        """Give each of the `MEASURES` with its Monte Carlo standard error."""
        count, _, intervals, _ = self._running.counts[method]
        bias, square, coverage, scatter = self._running.means[method]
        bias_se, square_se, _, scatter_se = self._running.errors[method]
        spread = bias_se * np.sqrt(count)
        found = {
            "bias": (bias, bias_se),
            "empirical_se": (
                _root(scatter, scatter_se)
                if self._is_random
                else (spread, spread / np.sqrt(2 * max(count - 1, 1)))
            ),
            "rmse": _root(square, square_se),
            "coverage": (coverage, np.sqrt(coverage * (1 - coverage) / max(intervals, 1))),
        }
        return {
            f"{self.name}_{measure}{suffix}": float(value)
            for measure in MEASURES
            for suffix, value in zip(("", "_se"), found[measure], strict=True)
        }


def _root(mean: float, error: float) -> tuple[float, float]:
    """Give the square root of a mean, and its standard error by the delta method."""
    return np.sqrt(mean), error / (2 * np.sqrt(mean)) if mean else error
