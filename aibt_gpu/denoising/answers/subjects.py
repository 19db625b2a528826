"""What a question is about: a result's signals, or curves that are made from those of some results.

A subject is plain data. It makes no draw until it is asked, and can be pickled.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, Protocol

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.answers import slopes, trend
from aibt_gpu.denoising.answers.answer import Answer
from aibt_gpu.denoising.answers.derived import Combined, Filtered, Known, OnGrid
from aibt_gpu.denoising.answers.frame import Frame, Pairing
from aibt_gpu.denoising.answers.matching import matched
from aibt_gpu.denoising.mixing import Answerable, channels
from aibt_gpu.denoising.posterior import Posterior
from aibt_gpu.denoising.scales.angles import Circle
from aibt_gpu.denoising.scales.stated import checked_bounds
from aibt_gpu.denoising.scales.way_back import Rescaled
from aibt_gpu.errors import InputError

_ENDLESS = -np.inf, np.inf

Opened = Callable[[int], Answerable]
"""The function from a signal's number to its curve."""


class Subject(Protocol):
    """Some signals' curves, each with its draws."""

    @property
    def frame(self) -> Frame:
        """Their shape, labels and times."""

    @property
    def times(self) -> np.ndarray:
        """The time at which each row is read. Rows that share a coarse stamp may have been spread out."""

    @property
    def results(self) -> int:
        """The number of results that it is made from."""

    def opened(self, backend: Backend) -> Opened:
        """Get ready to be asked."""

    def unbroken(self) -> "Subject":
        """Give the same subject with any angles running on from turn to turn."""

    def differentiable(self) -> "Subject":
        """Give the same subject under models that have a derivative."""

    def jumps(self) -> np.ndarray:
        """Give the times at which it has none."""


class OfResult:
    """A result's signals, which must have their posteriors; or with `smooth`, their differentiable fits."""

    results = 1

    def __init__(self, result: Any, smooth: bool = False) -> None:
        self._result, self._smooth = result, smooth
        self._smoother: dict[int, Posterior] = {}
        self.frame = Frame(result.data, result.axis, result.x, result.level)
        self.times = result.posteriors[0].finish.times

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The range that the curves stay in, if there is one."""
        low, high = checked_bounds(self._result.recipe and self._result.recipe.settings.bounds) or _ENDLESS
        found = max(low, 0) if self._result.is_of_logarithms else low, high
        return None if found == _ENDLESS else found

    def _fit(self, number: int) -> Posterior:
        """Give one of the result's fits. If it kept no draws, it has the result's, where those are its."""
        posterior, draws = self._result.posteriors[number], self._result.draws
        if (
            draws is None
            or self._result.mixing
            or self._result.scale_maps
            or posterior.kept is not None
            or not posterior.options.keep_draws
        ):
            return posterior
        return replace(posterior, kept=draws.reshape(-1, *draws.shape[-2:])[number])

    def _smooth_fit(self, backend: Backend, number: int) -> Posterior:
        """Fit once. The fit is kept for later questions, but its draws serve only the first."""
        if number in self._smoother:
            return self._smoother[number]
        settings = self._result.recipe.settings if self._result.recipe else Settings()
        posterior = slopes.differentiable(backend, self._result.posteriors[number], settings)
        self._smoother[number] = replace(posterior, kept=None) if posterior.fitted else posterior
        return posterior

    def opened(self, backend: Backend) -> Opened:
        fit = partial(self._smooth_fit, backend) if self._smooth else self._fit
        fitted, maps = channels(self._result.mixing, fit, self.frame.size), self._result.scale_maps
        return (lambda signal: Rescaled(fitted(signal), maps[signal])) if maps else fitted

    def unbroken(self) -> "OfResult":
        return self

    def differentiable(self) -> "OfResult":
        return self if self._smooth else OfResult(self._result, smooth=True)

    def jumps(self) -> np.ndarray:
        estimates, sizes = self._result.rows("estimate"), self._result.as_rows(self._result.noise.sd)
        if self._result.circle:
            estimates = np.array(
                [each.estimate(self.times) for each in self._result.posteriors[: len(sizes)]]
            )
        elif self._result.is_of_logarithms:
            estimates = np.log(estimates)
        return np.concatenate(list(map(partial(slopes.jumps, self.frame.clock.rows), estimates, sizes)))


@dataclass(frozen=True, eq=False)
class _OfAnother:
    inner: Subject

    @property
    def frame(self) -> Frame:
        return self.inner.frame

    @property
    def times(self) -> np.ndarray:
        return self.inner.times

    @property
    def results(self) -> int:
        return self.inner.results


@dataclass(frozen=True, eq=False)
class Wrapped(_OfAnother):
    """Angles that are moved by whole turns into the range of a `circle`."""

    circle: Circle

    def opened(self, backend: Backend) -> Opened:
        inner = self.inner.opened(backend)
        return lambda signal: Rescaled(inner(signal), (self.circle.of_signal(signal),))

    def unbroken(self) -> Subject:
        return self.inner

    def differentiable(self) -> Subject:
        return self.inner.differentiable()

    def jumps(self) -> np.ndarray:
        return self.inner.jumps()


@dataclass(frozen=True, eq=False)
class _Mapped(_OfAnother):
    def _map(self, source: Answerable, grid: np.ndarray) -> OnGrid:
        raise NotImplementedError

    def unbroken(self) -> Subject:
        return self

    def opened(self, backend: Backend) -> Opened:
        inner = self.inner.opened(backend)

        def curve(signal: int) -> Filtered:
            source = inner(signal)
            grid = source.grid
            return Filtered(source, self._map(source, grid), grid, source.is_even, source.count)

        return curve

    def differentiable(self) -> Subject:
        return self

    def jumps(self) -> np.ndarray:
        return np.empty(0)


@dataclass(frozen=True, eq=False)
class Slope(_Mapped):
    """The derivative of some `order` of a subject that has one, for each `unit` of time."""

    order: int
    unit: float

    def _map(self, source: Answerable, grid: np.ndarray) -> OnGrid:
        spacing = np.ptp(grid) / (len(grid) - 1) if source.is_even else grid
        return lambda curves: slopes.differenced(curves, spacing, self.order) * self.unit**self.order


@dataclass(frozen=True, eq=False)
class Trend(_Mapped):
    """A subject without what is shorter than a `span`."""

    span: float

    def _map(self, source: Answerable, grid: np.ndarray) -> OnGrid:
        smoothed = trend.smoother(grid, self.span, source.estimate(grid))
        if isinstance(self.inner, OfResult) and (bounds := self.inner.bounds):  # It overshoots at a corner.
            return lambda curves: np.clip(smoothed(curves), *bounds)
        return smoothed


@dataclass(frozen=True, eq=False)
class Centred(_Mapped):
    """Unbroken angles, moved as a whole so that their median is in the range of a `circle`."""

    circle: Circle

    def _map(self, source: Answerable, grid: np.ndarray) -> OnGrid:
        turns = self.circle.turns_in(np.median(source.estimate(grid)))
        return lambda curves: curves - turns

    def differentiable(self) -> Subject:
        return self.inner.differentiable()

    def jumps(self) -> np.ndarray:
        return self.inner.jumps()


@dataclass(frozen=True, eq=False)
class Given:
    """Numbers that stand for curves: (draws, signals, times), with an estimate of (signals, times)."""

    frame: Frame
    grid: np.ndarray
    estimate: np.ndarray
    draws: np.ndarray
    results = 0

    @classmethod
    def of(cls, answer: Answer, frame: Frame) -> "Given":
        """Take one value for all, one for each signal, or one for each sample of one signal or of all."""
        value, rows = answer.estimate, frame.clock.rows
        flat = np.vstack([np.ravel(value), answer.draws.reshape(len(answer.draws), -1)])
        # An answer such as an area belongs to signals. A plain list of numbers runs along the samples.
        if np.shape(value) == () or (
            np.shape(value) == frame.batch and (answer.level or frame.batch != (frame.n,))
        ):
            _, mine, theirs = matched(frame.signals, value, "signals")
            picked = flat[:, theirs.ravel()[np.argsort(mine, axis=None)], None].repeat(2, axis=2)
            return cls(frame, np.array([0, rows.max()]), picked[0], picked[1:])
        if np.shape(value) not in (np.shape(frame.like), (frame.n,)):
            raise InputError(
                f"an array of shape {np.shape(value)} does not fit curves of shape {np.shape(frame.like)}; "
                "give a number, a value for each signal, or a value for each sample"
            )
        places = np.arange(flat.shape[1]).reshape(np.shape(value))
        places = frame.as_rows(places) if places.ndim > 1 else np.tile(places, (frame.size, 1))
        times, first = np.unique(rows, return_index=True)
        picked = flat[:, places[:, first]]
        return cls(frame, times, picked[0], picked[1:])

    @property
    def times(self) -> np.ndarray:
        return self.frame.clock.rows

    def opened(self, backend: Backend) -> Opened:
        return lambda signal: Known(self.grid, self.estimate[signal], self.draws[:, signal])

    def unbroken(self) -> "Given":
        return self

    def differentiable(self) -> "Given":
        return self

    def jumps(self) -> np.ndarray:
        return np.empty(0)


@dataclass(frozen=True, eq=False)
class Combination:
    """An operation on two subjects, with how each lies in its frame."""

    operation: np.ufunc
    frame: Frame
    operands: tuple[Subject, Subject]
    pairings: tuple[Pairing, Pairing]

    @property
    def times(self) -> np.ndarray:
        first = self.operands[0]
        return first.times if first.frame.n == self.frame.n else self.frame.clock.rows

    @property
    def results(self) -> int:
        return sum(each.results for each in self.operands)

    def opened(self, backend: Backend) -> Opened:
        # One signal may be paired with every one of a batch, and is then drawn only once.
        first, second = (
            lru_cache(1)(partial(_held, each.opened(backend), backend)) for each in self.operands
        )
        (mine, ahead), (theirs, also_ahead), stop = *self.pairings, float(self.times.max())
        return lambda at: Combined(
            self.operation, (first(mine[at]), second(theirs[at])), (ahead, also_ahead), stop
        )

    def unbroken(self) -> "Combination":
        first, second = (each.unbroken() for each in self.operands)
        return replace(self, operands=(first, second))

    def differentiable(self) -> "Combination":
        first, second = (each.differentiable() for each in self.operands)
        return replace(self, operands=(first, second))

    def jumps(self) -> np.ndarray:
        times = np.concatenate(
            [each.jumps() - its.offset for each, its in zip(self.operands, self.pairings, strict=True)]
        )
        return times[(times >= 0) & (times <= self.frame.clock.rows.max())]


def _held(opened: Opened, backend: Backend, signal: int) -> Answerable:
    return opened(int(signal)).holding_draws(backend)
