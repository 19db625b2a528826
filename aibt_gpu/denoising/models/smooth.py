"""The smooth curve suits a signal with no sharp feature anywhere. It is fitted on the host."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.kernels import (
    Accumulate,
)
from aibt_gpu.backends.records import Curves
from aibt_gpu.denoising.models.pspline import ORDERS, Coefficients, Cubics, Ladder, size_for
from aibt_gpu.denoising.records import Allotment, DrawBlock, Fits, Means, Models, Readings, Run
from aibt_gpu.denoising.sizes import slow_variances
from aibt_gpu.model import streams
from aibt_gpu.noise import spectra
from aibt_gpu.times.transfer import Transfer

NAME = "smooth"
_PRICE = 4.0  # A degree of freedom costs this, between orders. At 2, one flat signal in six would slope.
_MOST_AT_ONCE = 32  # The ladders of so many signals stay in the processor's cache.
_EVEN = 1e-6  # Steps of time that differ by less than this share are the same.
_CACHED_UP_TO = 1 << 14  # On more samples, setting up is a small part of a call, and takes room.


@lru_cache(maxsize=4 * len(ORDERS))
def _even_ladder(n: int, order: int) -> Ladder:
    return Ladder(np.linspace(0, 1, n), np.ones(n), order)


def _from_0_to_1(clock: np.ndarray) -> np.ndarray:
    return (clock - clock[0]) / (clock[-1] - clock[0])


class _Best(NamedTuple):
    """Each signal's fit, with the fields of `Fits`."""

    residuals: np.ndarray
    covariance: np.ndarray
    state: np.ndarray


def _best_order(
    times: np.ndarray | None,
    values: np.ndarray,
    variances: np.ndarray,
    on_grid: np.ndarray,
    transfer: Transfer | None = None,
) -> _Best:
    """Fit some signals under the order of penalty with the least risk.

    Args:
        times: From 0 to 1; or None if they are even and the `variances` are steady.
        on_grid: The variances at the points of the grid, where the residuals are taken.
    """
    (count, n), least = values.shape, variances.min(axis=1)
    best = _Best(np.empty(on_grid.shape), np.empty(count), np.empty(count, object))
    risks, freedom = np.full(count, np.inf), np.zeros(count)
    for order in ORDERS:
        # An order with fewer coefficients than the best so far has degrees of freedom cannot beat it.
        if not len(todo := np.flatnonzero(freedom < size_for(n, order))):
            continue
        ladder = (
            _even_ladder(n, order)
            if times is None
            else Ladder(times, least[todo, None] / variances[todo], order)
        )
        laws = ladder.fit(values[todo], least[todo])
        residuals = values[todo] - ladder.cubics.curves(laws.mean)
        residuals = transfer.on_grid(residuals[0])[None] if transfer else residuals
        covariance = on_grid[todo].mean(axis=1) * laws.freedom
        risk = np.sum(residuals**2, axis=1) + _PRICE * covariance
        is_better = risk < risks[todo]
        better, laws = todo[is_better], rows.take(laws, is_better)
        states = np.fromiter(rows.apart(laws), object, len(better))
        rows.fill(best, better, _Best(residuals[is_better], covariance[is_better], states))
        risks[better], freedom[better] = risk[is_better], laws.freedom
    return best


def _cushioned(variances: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Allow for a rare count, which raises the variance around itself and would be all but left out."""
    cushioned = variances + step[:, None] ** 2
    return cushioned * (variances.mean(axis=1) / cushioned.mean(axis=1))[:, None]


def _fit_alone(signal: Readings, on_grid: np.ndarray, memory: float) -> _Best:
    """Fit a signal at its true times, with a weight for each sample."""
    times, values, variances, transfer = _from_0_to_1(signal.clock), signal.values, on_grid, signal.transfer
    if transfer:
        given = transfer.samples
        times = np.interp(given.positions, np.arange(len(times)), times)
        values, variances = given.values, memory * given.variances / given.weights
    return _best_order(
        times, values[None], _cushioned(variances[None], signal.noise.step[None]), on_grid[None], transfer
    )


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
        """Give no quick risks, since the whole fit costs about as little as ranking the lattices does."""
        return np.full(len(models.reading), np.nan)

    def fit(self, models: Models) -> Fits:
        """Signals with even times are fitted together, and share their factors if their noise is steady."""
        readings, n = rows.take(self._readings, models.reading), self._run.options.transform.n
        noise, no_prior = readings.noise, rows.each(lambda array: array[models], self._readings.prior)
        # Correlated noise is taken as the white noise that would trouble the slowest curve as much.
        memory = spectra.slowest_power(noise.spectrum) / spectra.slow_power(noise.spectrum)
        variances = (
            memory[:, None] * slow_variances(noise, readings.given_by_level) + noise.step[:, None] ** 2 / n
        )
        steps = np.diff(readings.clock)
        is_even = ~readings.transfer.astype(bool) & (np.ptp(steps, axis=1) < _EVEN * steps[:, 0])
        is_plain = is_even & (np.ptp(variances, axis=1) == 0) & (n <= _CACHED_UP_TO)

        fits = Fits.blank(models, no_prior, n)
        best = _Best(fits.residuals, fits.covariance, fits.state)
        for times, alike in ((None, is_plain), (np.linspace(0, 1, n), is_even & ~is_plain)):
            for some in rows.in_runs(np.flatnonzero(alike), _MOST_AT_ONCE):
                cushioned = _cushioned(variances[some], noise.step[some])
                rows.fill(best, some, _best_order(times, readings.values[some], cushioned, variances[some]))
        for row in np.flatnonzero(~is_even).tolist():
            rows.fill(
                best, slice(row, row + 1), _fit_alone(rows.take(readings, row), variances[row], memory[row])
            )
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
