"""The smooth curve suits a signal with no sharp feature anywhere. It is fitted on the host."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.kernels import (
    Accumulate,
)
from aibt_gpu.backends.records import Curves
from aibt_gpu.denoising.models.pspline import ORDERS, Coefficients, Cubics, Ladder
from aibt_gpu.denoising.records import Allotment, DrawBlock, Fits, Means, Models, Readings, Run
from aibt_gpu.denoising.sizes import slow_variances
from aibt_gpu.model import streams
from aibt_gpu.noise import spectra
from aibt_gpu.times.transfer import Transfer

NAME = "smooth"
_PRICE = 4.0  # A degree of freedom costs this, between orders. At 2, one flat signal in six would slope.
_CACHED_UP_TO = 1 << 14  # On more samples, setting up is a small part of a call, and takes room.


@lru_cache(maxsize=4)
def _even_ladders(n: int) -> list[Ladder]:
    return [Ladder(np.linspace(0, 1, n), np.ones(n), order) for order in ORDERS]


def _from_0_to_1(clock: np.ndarray) -> np.ndarray:
    return (clock - clock[0]) / (clock[-1] - clock[0])


def _best_order(
    ladders: list[Ladder],
    values: np.ndarray,
    unit: np.ndarray,
    variance: np.ndarray,
    transfer: Transfer | None,
) -> list[tuple[np.ndarray, float, Coefficients]]:
    """Give each signal's residuals, covariance and posterior, under the order of penalty with the least risk.

    Args:
        unit: Each signal's variance at a sample of weight 1.
        variance: Its mean variance on the grid.
    """
    best: list[Any] = [None] * len(values)
    risks, freedom = np.full(len(values), np.inf), np.zeros(len(values))
    for ladder in ladders:
        # An order with fewer coefficients than the best so far has degrees of freedom cannot beat it.
        if not len(todo := np.flatnonzero(freedom < ladder.size)):
            continue
        posteriors = ladder.fit(values[todo], unit[todo])
        curves = ladder.cubics.curves(np.array([each.mean for each in posteriors]))
        for row, posterior, residuals in zip(todo, posteriors, values[todo] - curves, strict=True):
            on_grid = transfer.on_grid(residuals) if transfer else residuals
            covariance = variance[row] * posterior.freedom
            if (risk := np.sum(on_grid**2) + _PRICE * covariance) < risks[row]:
                best[row] = on_grid, covariance, posterior
                risks[row], freedom[row] = risk, posterior.freedom
    return best


def _fit_alone(
    signal: Readings, on_grid: np.ndarray, memory: float
) -> tuple[np.ndarray, float, Coefficients]:
    """Fit a signal at its true times, with a weight for each sample."""
    times, values, variances, transfer = _from_0_to_1(signal.clock), signal.values, on_grid, signal.transfer
    if transfer:
        given = transfer.samples
        times = np.interp(given.positions, np.arange(len(times)), times)
        values, variances = given.values, memory * given.variances / given.weights
    # A rare count raises the variance around itself, so weighing by that alone would all but leave it out.
    cushioned = variances + signal.noise.step**2
    variances = cushioned * (variances.mean() / cushioned.mean())
    ladders = [Ladder(times, variances.min() / variances, order) for order in ORDERS]
    return _best_order(
        ladders, values[None], variances.min(keepdims=True), on_grid.mean(keepdims=True), transfer
    )[0]


def _share_kept(posterior: Coefficients, n: int, levels: int) -> np.ndarray:
    """Give, for each site, the share of an oscillation at its scale that the curve would follow."""
    half_cycles = 1.5 * n / 2.0 ** np.arange(levels, 0, -1)
    kept = 1 / (1 + (half_cycles / max(posterior.freedom, 1)) ** (2 * posterior.order))
    return kept.repeat(1 << np.arange(levels))


class Smooth:
    """`Family` says what each method does."""

    optimism = 0.0
    is_mirrored = False

    def __init__(self, run: Run, readings: Readings) -> None:
        self._run, self._readings = run, readings

    @staticmethod
    def has(name: str) -> bool:
        return name == NAME

    @staticmethod
    def automatic(length: int) -> tuple[str, ...]:
        return (NAME,)

    @staticmethod
    def in_words(name: str) -> str:
        return "a smooth curve"

    def quick_risks(self, models: Models) -> np.ndarray:
        """Its whole fit costs about as little as ranking the lattices does."""
        return np.full(len(models.reading), np.nan)

    def fit(self, models: Models) -> Fits:
        """Signals with even times and steady noise share their factorisations, and are fitted together."""
        readings, n = rows.take(self._readings, models.reading), self._run.options.transform.n
        noise, no_prior = readings.noise, rows.each(lambda array: array[models], self._readings.prior)
        # Correlated noise is taken as the white noise that would trouble the slowest curve as much.
        memory = spectra.slowest_power(noise.spectrum) / spectra.slow_power(noise.spectrum)
        variances = (
            memory[:, None] * slow_variances(noise, readings.given_by_level) + noise.step[:, None] ** 2 / n
        )
        plain = ~readings.transfer.astype(bool) & (np.ptp(variances, axis=1) == 0) & (n <= _CACHED_UP_TO)
        steady = variances[plain, 0]
        together = iter(
            _best_order(_even_ladders(n), readings.values[plain], steady, steady, None) if len(steady) else []
        )

        fits = Fits.blank(models, no_prior, n)
        for row, is_plain in enumerate(plain):
            found = (
                next(together)
                if is_plain
                else _fit_alone(rows.take(readings, row), variances[row], memory[row])
            )
            fits.residuals[row], fits.covariance[row], fits.state[row] = found
        return fits

    def draw(self, fits: Fits, allotment: Allotment, means: Means | None) -> Iterator[DrawBlock]:
        backend, plan, readings = self._run.backend, self._run.options.transform, self._readings
        size = max(1, self._run.budget // 256 // (8 * plan.n))
        places = np.arange(len(readings.signal)) - readings.firsts[readings.signal]
        for reading, law, start, count in zip(
            fits.models.reading, fits.state, allotment.first, allotment.counts, strict=True
        ):
            signal, place = readings.signal[reading], places[reading]
            cubics = Cubics.at(_from_0_to_1(readings.clock[reading]), len(law.mean) - 3)
            if means:
                labels, repeats = np.array([[signal], [start]], np.int32), count * means.emphasis[[reading]]
                mean = Curves(*map(backend.upload, (cubics.curves(law.mean[None]), *labels, repeats)))
                backend.run(Accumulate(mean, means.estimates))
                means.inclusion[signal] += count * _share_kept(law, plan.n, plan.levels)
            purpose = f"{NAME} {place}" if place else NAME  # Each reading has its own random numbers.
            generator = np.random.default_rng(streams.keys([(*readings.addresses[reading], purpose)])[0])
            for chains in np.split(start + np.arange(count), range(size, count, size)):
                coefficients, wanted = law.draws(len(chains), generator), allotment.wanted[chains]
                if wanted.any():
                    curves = backend.upload(cubics.curves(coefficients[wanted]))
                    yield DrawBlock(curves, np.full(wanted.sum(), signal), chains[wanted])
            if self._run.progress:
                self._run.progress.advance(count / self._run.options.draws)
