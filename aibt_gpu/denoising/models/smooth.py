"""The smooth curve suits a signal with no sharp feature anywhere. It is fitted on the host."""

from functools import lru_cache
from typing import Any

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.kernels import (
    Accumulate,
)
from aibt_gpu.backends.records import Curves
from aibt_gpu.denoising.models.pspline import ORDERS, Cubics, Ladder, Posterior
from aibt_gpu.denoising.records import Drawn, Fits, Models, Prepared, Run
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


def _clock(signal: Prepared) -> np.ndarray:
    """Give the true time of each point of the grid, from 0 to 1."""
    clock = signal.inputs.clock
    return (clock - clock[0]) / (clock[-1] - clock[0])


def _best_order(
    ladders: list[Ladder],
    values: np.ndarray,
    unit: np.ndarray,
    variance: np.ndarray,
    transfer: Transfer | None,
) -> list[tuple[np.ndarray, float, Posterior]]:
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


def _fit_alone(signal: Prepared, on_grid: np.ndarray, memory: float) -> tuple[np.ndarray, float, Posterior]:
    """Fit a signal at its true times, with a weight for each sample."""
    times, values, variances, transfer = _clock(signal), signal.values, on_grid, signal.at_rows.transfer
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


def _share_kept(posterior: Posterior, n: int, levels: int) -> np.ndarray:
    """Give, for each site, the share of an oscillation at its scale that the curve would follow."""
    half_cycles = 1.5 * n / 2.0 ** np.arange(levels, 0, -1)
    kept = 1 / (1 + (half_cycles / max(posterior.freedom, 1)) ** (2 * posterior.order))
    return kept.repeat(1 << np.arange(levels))


class Smooth:
    """`Family` says what each method does."""

    optimism = 0.0
    is_mirrored = False

    def __init__(self, run: Run, prepared: Prepared) -> None:
        self._run, self._prepared = run, prepared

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
        return np.full(len(models.signal), np.nan)

    def fit(self, models: Models) -> Fits:
        """Signals with even times and steady noise share their factorisations, and are fitted together."""
        prepared, n = rows.take(self._prepared, models.signal), self._run.options.transform.n
        noise, no_prior = prepared.noise, rows.each(lambda array: array[models], self._prepared.inputs.prior)
        # Correlated noise is taken as the white noise that would trouble the slowest curve as much.
        memory = spectra.slowest_power(noise.spectrum) / spectra.slow_power(noise.spectrum)
        variances = (
            memory[:, None] * slow_variances(noise, prepared.inputs.by_level) + noise.step[:, None] ** 2 / n
        )
        plain = (
            ~prepared.at_rows.transfer.astype(bool) & (np.ptp(variances, axis=1) == 0) & (n <= _CACHED_UP_TO)
        )
        steady = variances[plain, 0]
        together = iter(
            _best_order(_even_ladders(n), prepared.values[plain], steady, steady, None) if len(steady) else []
        )

        fits = Fits.blank(models, no_prior, n)
        for row, is_plain in enumerate(plain):
            found = (
                next(together)
                if is_plain
                else _fit_alone(rows.take(prepared, row), variances[row], memory[row])
            )
            fits.residuals[row], fits.covariance[row], fits.state[row] = found
        return fits

    def draw(self, fits: Fits, first: np.ndarray, counts: np.ndarray, drawn: Drawn) -> None:
        backend, plan = self._run.backend, self._run.options.transform
        size = max(1, self._run.budget // 256 // (8 * plan.n))

        def uploaded(curves: np.ndarray, signal: int, numbers: np.ndarray, weight: float = 1) -> Curves:
            groups, weights = np.full(len(numbers), signal, np.int32), np.full(len(numbers), float(weight))
            return Curves(*map(backend.upload, (curves, groups, numbers.astype(np.int32), weights)))

        for signal, posterior, start, count in zip(
            fits.models.signal, fits.state, first, counts, strict=True
        ):
            its_own = rows.take(self._prepared, signal)
            cubics, numbers = Cubics.at(_clock(its_own), len(posterior.mean) - 3), start + np.arange(count)
            mean = uploaded(cubics.curves(posterior.mean[None]), signal, numbers[:1], count)
            backend.run(Accumulate(mean, drawn.estimates))
            drawn.inclusion[signal] += count * _share_kept(posterior, plan.n, plan.levels)
            generator = np.random.default_rng(streams.keys([(*its_own.inputs.addresses, NAME)])[0])
            for some in np.split(numbers, range(size, count, size)):
                curves = cubics.curves(posterior.draws(len(some), generator))
                drawn.add(backend, uploaded(curves, signal, some), np.full(len(some), signal), some)
            if self._run.progress:
                self._run.progress.advance(count / self._run.options.draws)
