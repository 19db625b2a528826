"""Averages over replicates, with their Monte Carlo errors."""

import numpy as np

from aibt_gpu.studies.measures import GROUPS


def _welford(values: list[float], count: float, mean: float, squares: float) -> tuple[float, float, float]:
    """Take the values in turn, so that the result does not depend on how they were cut into blocks."""
    for value in values:
        count, step = count + 1, value - mean
        mean += step / count
        squares += step * (value - mean)
    return count, mean, squares


class RunningMeans:
    """Running means of an array of measures, which pass over NaN."""

    def __init__(self, *shape: int) -> None:
        self.counts, self._means, self._squares, self._infinite = np.zeros((4, *shape))

    def add(self, values: np.ndarray) -> None:
        """Add a row for each of some replicates."""
        by_measure, is_infinite = np.moveaxis(values, 0, -1), np.isinf(values)
        for at in map(tuple, np.argwhere(np.isfinite(values).any(axis=0)).tolist()):
            so_far = float(self.counts[at]), float(self._means[at]), float(self._squares[at])
            finite = by_measure[at][np.isfinite(by_measure[at])].tolist()
            self.counts[at], self._means[at], self._squares[at] = _welford(finite, *so_far)
        self.counts += is_infinite.sum(axis=0)
        with np.errstate(invalid="ignore"):  # A band may be infinitely wide, and then so is the mean.
            self._infinite += np.where(is_infinite, values, 0).sum(axis=0)

    @property
    def means(self) -> np.ndarray:
        """The means, with NaN where there is nothing to average."""
        return np.where(self.counts > 0, self._means + self._infinite, np.nan)

    @property
    def errors(self) -> np.ndarray:
        """The means' standard errors."""
        degrees = np.where((self.counts > 1) & (self._infinite == 0), self.counts - 1, np.nan)
        return np.sqrt(self._squares / np.maximum(self.counts, 1) / degrees)


class BiasAndVariance:
    """One method's mean squared error in one cell, split into squared bias and variance.

    A fixed signal's bias is the mean error. Each random signal has a bias of its own, and those cancel in the
    mean. So its variance is taken from twins, which are the same signal under fresh noise.
    """

    def __init__(self, is_random: bool) -> None:
        self._is_random = is_random
        self._sums: dict[int, np.ndarray] = {}
        self._totals = np.zeros((4, GROUPS))  # The replicates, their mse, the twins and their scatter.

    def add_scores(self, replicates: np.ndarray, mse: np.ndarray, scatter: np.ndarray) -> None:
        """Add the scores of replicates whose errors are among the sums. Those without a twin have NaN."""
        columns = np.ones(len(mse)), mse, 1.0 * ~np.isnan(scatter), np.nan_to_num(scatter)
        for totals, column in zip(self._totals, columns, strict=True):
            np.add.at(totals, replicates % GROUPS, column)

    def add_sum(self, group: int, errors: np.ndarray) -> None:
        """Add the summed errors of some replicates of one group."""
        self._sums[group] = self._sums.get(group, 0) + errors

    def _split(self, errors: np.ndarray, totals: np.ndarray) -> np.ndarray:
        count, squares, twins, scatter = totals
        if self._is_random and twins:
            return np.array([squares / count - scatter / twins, scatter / twins])
        if self._is_random or count < 2:
            return np.full(2, np.nan)
        bias = (np.mean(errors**2) - squares) / (count * (count - 1))  # The mean product of two errors.
        return np.array([bias, squares / count - bias])

    def estimates(self) -> tuple[float, float, float, float]:
        """Give squared bias, its standard error, variance and its standard error.

        Both are unbiased, and they add up to the mean squared error. A squared bias near zero can therefore
        come out negative. The standard errors are from leaving out one group at a time.
        """
        groups, totals = sorted(self._sums), self._totals.sum(axis=1)
        total = sum((self._sums[g] for g in groups), np.zeros(1))
        without = [self._split(total - self._sums[g], totals - self._totals[:, g]) for g in groups]
        errors = (
            np.sqrt((len(groups) - 1) * np.var(without, axis=0)) if len(groups) > 1 else np.full(2, np.nan)
        )
        bias, variance = self._split(total, totals).tolist()
        return bias, float(errors[0]), variance, float(errors[1])
