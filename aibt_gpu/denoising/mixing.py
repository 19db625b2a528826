"""Under `related=True`, a channel's posterior is made of several fits. It answers as one `Posterior` does."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.maps import Scatter
from aibt_gpu.denoising.posterior import MOST_AT_ONCE, Numbered, Posterior, in_order
from aibt_gpu.model import streams


class Mixing(NamedTuple):
    """How related channels are made. A channel is its loadings times the components, plus its own rest.

    A result's posteriors are those of the channels alone, then of the components, and then of the rests.
    """

    shares: np.ndarray
    """The share of each channel's estimate and draws that is made so. The remainder is its fit alone."""
    loadings: np.ndarray
    """(channels, components), in each channel's units."""
    loading_errors: np.ndarray
    """Their standard errors."""
    components: np.ndarray
    """(components, rows): their estimates, in units of the noise."""
    lowest: np.ndarray
    """Each channel cannot be below this, as counts cannot be below zero."""

    def scatter(self, channel: int, times: np.ndarray, address: tuple[int, ...]) -> Scatter:
        """Give the error that comes of one channel's loadings. `times` are the rows'."""
        order = np.argsort(times, kind="stable")
        curves = self.loading_errors[channel, :, None] * self.components[:, order]
        return Scatter(times[order], curves, 0, address, self.lowest[channel])

    def is_joint(self, channel: int, draws: int, address: tuple[int, ...]) -> np.ndarray:
        """Say which of a channel's draws are made from the components."""
        places = np.random.default_rng(streams.keys([(*address, "related")])[0]).permutation(draws)
        return places < round(self.shares[channel] * draws)


class Answerable(Protocol):
    """What a question is asked of: one signal's curve, with its draws. `Posterior` says what each part is."""

    @property
    def count(self) -> int: ...
    @property
    def grid(self) -> np.ndarray: ...
    @property
    def is_even(self) -> bool: ...
    def holding_draws(self, backend: Backend) -> "Answerable": ...
    def estimate(self, times: np.ndarray) -> np.ndarray: ...
    def draws(
        self, backend: Backend, times: np.ndarray, numbers: np.ndarray | None = None
    ) -> Iterator[Numbered]: ...


def in_blocks(numbers: np.ndarray | None, count: int, points: int) -> list[np.ndarray]:
    """Split the numbers of some draws, by default all `count`, into blocks that fit in memory."""
    numbers = np.arange(count) if numbers is None else numbers
    size = max(1, MOST_AT_ONCE // points)
    return np.split(numbers, range(size, len(numbers), size))


def gathered(posterior: Answerable, backend: Backend, times: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Give some draws in the order asked for. A signal with no noise has one draw, which stands for all."""
    if posterior.count == 1 and numbers.any():
        return np.tile(posterior.estimate(times), (len(numbers), 1))
    return in_order(posterior.draws(backend, times, numbers) if len(numbers) else (), numbers, len(times))


class Components:
    """The fits that all channels share. Their draws at the latest times are kept, if there is room."""

    def __init__(self, posteriors: list[Posterior]) -> None:
        self._posteriors, self._times, self._kept = posteriors, np.empty(0), np.empty(0)

    def estimate(self, loadings: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Give one channel's part of the estimate."""
        return np.einsum("c,ct->t", loadings, [each.estimate(times) for each in self._posteriors])

    def draws(
        self, loadings: np.ndarray, backend: Backend, times: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        """Give its part of some draws."""
        count = max(each.count for each in self._posteriors)
        if len(loadings) * count * len(times) > 4 * MOST_AT_ONCE:
            each = zip(loadings, self._posteriors, strict=True)
            return np.sum([size * gathered(its, backend, times, numbers) for size, its in each], axis=0)
        if not np.array_equal(times, self._times):
            self._kept = np.array(
                [gathered(each, backend, times, np.arange(count)) for each in self._posteriors]
            )
            self._times = times
        return np.einsum("c,cdt->dt", loadings, self._kept)[numbers]


class Mixed:
    """One channel's posterior. `Posterior` says what each attribute is."""

    def __init__(
        self, mixing: Mixing, channel: int, alone: Posterior, rest: Posterior, shared: Components
    ) -> None:
        self._alone, self._rest, self._shared = alone, rest, shared
        self.count, self.grid, self.is_even = alone.count, alone.grid, alone.is_even
        address = alone.finish.path
        self._share, self._loadings = mixing.shares[channel], mixing.loadings[channel]
        self._is_joint = mixing.is_joint(channel, self.count, address)
        self._scatter = mixing.scatter(channel, alone.finish.times, address)

    def holding_draws(self, backend: Backend) -> "Mixed":
        self._alone, self._rest = self._alone.holding_draws(backend), self._rest.holding_draws(backend)
        return self

    def estimate(self, times: np.ndarray) -> np.ndarray:
        joint = self._shared.estimate(self._loadings, times) + self._rest.estimate(times)
        mixed = self._share * joint + (1 - self._share) * self._alone.estimate(times)
        return np.maximum(mixed, self._scatter.lowest)

    def draws(
        self, backend: Backend, times: np.ndarray, numbers: np.ndarray | None = None
    ) -> Iterator[Numbered]:
        for some in in_blocks(numbers, self.count, len(times)):
            is_joint, curves = self._is_joint[some], np.empty((len(some), len(times)))
            joint = self._shared.draws(self._loadings, backend, times, some[is_joint])
            joint += gathered(self._rest, backend, times, some[is_joint])
            curves[is_joint] = self._scatter.of_draws(joint, times, some[is_joint])
            curves[~is_joint] = gathered(self._alone, backend, times, some[~is_joint])
            yield some, curves


def channels(
    mixing: Mixing | None, fit: Callable[[int], Posterior], count: int
) -> Callable[[int], Answerable]:
    """Give the function from one of `count` signals to its posterior. `fit` gives one of the result's."""
    if mixing is None:
        return fit
    first_rest = count + len(mixing.components)
    shared = cache(lambda: Components(list(map(fit, range(count, first_rest)))))

    def posterior(channel: int) -> Answerable:
        alone = fit(channel)
        return (
            Mixed(mixing, channel, alone, fit(first_rest + channel), shared())
            if mixing.shares[channel]
            else alone
        )

    return posterior
