"""A `Curve` is made from results draw by draw: a derivative, a trend, or a combination such as `a - b`."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from aibt_gpu import display, rows
from aibt_gpu.backends.selection import select
from aibt_gpu.denoising import labels
from aibt_gpu.denoising.answers.answer import Answer
from aibt_gpu.denoising.answers.askable import CURVES, Askable
from aibt_gpu.denoising.answers.frame import Frame
from aibt_gpu.denoising.answers.listing import Listing
from aibt_gpu.denoising.answers.matching import places
from aibt_gpu.denoising.answers.operations import Ingredients
from aibt_gpu.denoising.answers.questions import Questions
from aibt_gpu.denoising.answers.subjects import Wrapped
from aibt_gpu.denoising.answers.tally import RunningInterval
from aibt_gpu.denoising.bands import simultaneous_multiple
from aibt_gpu.denoising.mixing import gathered
from aibt_gpu.denoising.self_check import self_check
from aibt_gpu.errors import InputError
from aibt_gpu.extras import require
from aibt_gpu.model import checks
from aibt_gpu.noise.series import Stretches
from aibt_gpu.plots.curves import Banded, plot_curves
from aibt_gpu.plots.signals import MAX_SIGNALS


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Askable["Curve"], Answer):
    """A derivative, a trend or a combination: an `Answer` at each sample, which takes every question.

    Its curves have the shape and the labels of the data.

    Examples:
        >>> t = np.linspace(0, 10, 500)
        >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
        >>> result = aibt.denoise(y, x=t)
        >>> slope = result.derivative()
        >>> slope.estimate.shape, round(slope.area(0, 5).estimate, 1)
        ((500,), 1.0)
    """

    _subject: Any = None
    _backend: tuple[str, int | None] = ("cpu", None)
    name: str = "curve"
    """What it is, for the axis of its plot."""

    @classmethod
    def of(cls, ingredients: Ingredients) -> "Curve":
        """Go through the draws of a subject once, for its pointwise band."""
        asked, name, notes = ingredients
        (subject, backend), intervals = asked, []
        for curve in asked.curves():
            running = RunningInterval(curve.count, subject.frame.level)
            for _, draws in curve.draws(backend, subject.times):
                with np.errstate(invalid="ignore"):  # A ratio may be infinite.
                    running.add(draws)
            intervals.append(running.around(curve.estimate(subject.times)))
        estimate, lower, upper, sd = map(subject.frame.as_curves, rows.stack(intervals))
        where = "auto" if backend.name == "cuda" else "cpu", getattr(backend, "threads", None)
        return cls(estimate, lower, upper, sd, subject.frame.level, notes, None, subject, where, name)

    def _made(self, ingredients: Ingredients) -> "Curve":
        return Curve.of(ingredients)

    def _questions(self) -> Questions:
        return Questions(self._subject, select(*self._backend, self_check))

    @property
    def _frame(self) -> Frame:
        return self._subject.frame

    @property
    def x(self) -> np.ndarray | None:
        """The samples' times, as in `Result`."""
        return self._frame.x

    @property
    def draws(self) -> np.ndarray:
        """Each draw of the curve: a plain array with a row like `estimate` for each, made afresh."""
        return self._at(np.asarray(places(self.estimate)).astype(int))

    def _at(self, at: np.ndarray) -> np.ndarray:
        """Draw the values that have these places in the flattened estimate."""
        asked, frame = self._questions(), self._frame
        in_rows = np.asarray(frame.as_curves(np.arange(float(frame.size * frame.n)))).ravel()[at].astype(int)
        signal, sample = np.divmod(in_rows.ravel(), frame.n)
        opened = self._subject.opened(asked.backend)
        curves = {each: opened(each) for each in np.unique(signal).tolist()}
        numbers = np.arange(max(each.count for each in curves.values()))
        drawn = np.empty((len(numbers), len(signal)))
        for number, curve in curves.items():
            drawn[:, signal == number] = gathered(
                curve, asked.backend, self._subject.times[sample[signal == number]], numbers
            )
        return drawn.reshape(len(numbers), *np.shape(at))

    def _share_positive(self, margins: list[Any]) -> np.ndarray:
        asked, shares = margins[0]._questions(), []
        for first, *others in zip(*(each._questions().curves() for each in margins), strict=True):
            count, total, times = max(each.count for each in (first, *others)), 0.0, asked.subject.times
            for numbers, draws in first.draws(asked.backend, times):
                holds = [draws > 0, *(gathered(each, asked.backend, times, numbers) > 0 for each in others)]
                total = total + np.all(holds, axis=0).sum(axis=0)
            shares.append(total / count)
        return np.asarray(asked.subject.frame.as_curves(np.array(shares)))

    @cached_property
    def _half_widths(self) -> np.ndarray:
        """Go through the draws again, for the multiple of sd that holds a whole curve."""
        asked, frame = self._questions(), self._frame
        estimates, sds, multiples = frame.as_rows(self.estimate), frame.as_rows(self.sd), []
        for curve, estimate, sd in zip(asked.curves(), estimates, sds, strict=True):
            blocks = (
                np.abs(draws - estimate) for _, draws in curve.draws(asked.backend, self._subject.times)
            )
            deviations = np.concatenate(
                [(each / np.where(sd > 0, sd, np.inf)).max(axis=1) for each in blocks]
            )
            multiples.append(
                simultaneous_multiple(deviations[None], self.level, frame.n, np.array([frame.n]))[0]
            )
        return np.array(multiples)[:, None] * sds

    @property
    def simultaneous_lower(self) -> Any:
        """With `simultaneous_upper`, the band that holds the whole curve with probability `level`."""
        frame = self._frame
        return frame.as_curves(
            np.minimum(frame.as_rows(self.estimate) - self._half_widths, frame.as_rows(self.lower))
        )

    @property
    def simultaneous_upper(self) -> Any:
        """See `simultaneous_lower`."""
        frame = self._frame
        return frame.as_curves(
            np.maximum(frame.as_rows(self.estimate) + self._half_widths, frame.as_rows(self.upper))
        )

    def stretches(self, value: float = 0.0) -> Listing:
        """List the stretches in which the simultaneous band lies wholly above a value, or wholly below it.

        For `a - b`, these are where the two differ; for a derivative, where the signal rises or falls. The
        table has `start` and `stop`, `sign`, which is 1 or -1, and the estimate's `extreme` value there.

        Args:
            value: The height to compare with, in the curve's units.

        Examples:
            >>> t = np.linspace(0, 10, 500)
            >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
            >>> result = aibt.denoise(y, x=t)
            >>> result.derivative().stretches()["sign"]  # It rises, and then falls.
            array([ 1, -1])
        """
        frame = self._frame
        if not isinstance(value, Real):
            raise InputError(f"value must be a number; got {value!r}")
        order = np.argsort(frame.clock.rows, kind="stable")
        times = np.arange(frame.n) if frame.x is None else frame.x[order]
        estimates = frame.as_rows(self.estimate)[:, order]
        above = Stretches.where(frame.as_rows(self.simultaneous_lower)[:, order] > value)
        below = Stretches.where(frame.as_rows(self.simultaneous_upper)[:, order] < value)
        found, signs = rows.join([above, below]), np.repeat([1, -1], [len(above.start), len(below.start)])
        listed = np.lexsort((found.start, found.signal))
        (signal, start, length), signs = rows.take(found, listed), signs[listed]
        extremes = [
            sign * (sign * estimates[row, at : at + size]).max()
            for row, at, size, sign in zip(signal, start, length, signs, strict=True)
        ]
        table = {
            "start": times[start],
            "stop": times[start + length - 1],
            "sign": signs,
            "extreme": np.array(extremes),
        }
        return Listing(({"signal": signal} if frame.batch else {}) | table)

    def _labels(self, some: np.ndarray) -> dict[str, list[str]]:
        named, frame = super()._labels(some), self._frame
        if frame.x is None or labels.axes_of(frame.like):
            return named
        sample = np.unravel_index(some, np.shape(frame.like))[frame.axis]
        named.pop(list(named)[frame.axis])
        return named | {"time": list(map(display.plainly, frame.x[sample]))}

    def to_dataframe(self) -> Any:
        """Make a pandas DataFrame with a column for each curve, as `Result.to_dataframe` does."""
        frame = self._frame
        curves = {name: frame.as_rows(getattr(self, name)) for name in CURVES}
        return labels.table(
            require("pandas", "frames", "to_dataframe"), curves, frame.like, frame.axis, frame.x
        )

    def plot(self, signal: int | None = None, *, ax: Any = None) -> Any:
        """Draw a matplotlib figure of the estimate and both bands, with a difference's `stretches` marked.

        Args:
            signal: Which of a flattened batch to show. By default it is the first four.
            ax: Axes of your own, for one signal.
        """
        frame = self._frame
        time, names = labels.of_samples_and_signals(frame.like, frame.axis, frame.x)
        shown = (
            range(min(frame.size, MAX_SIGNALS))
            if signal is None
            else [checks.whole("signal", signal, 0, frame.size - 1)]
        )
        if ax is not None and len(shown) > 1:
            raise InputError(
                f"ax takes one signal, and there are {frame.size}; say which, as in plot(0, ax=ax)"
            )
        curves = np.array([frame.as_rows(getattr(self, name))[shown] for name in CURVES if name != "sd"])
        titles = [f"{self.name} of {names[row]}" if frame.batch else self.name for row in shown]
        banded = list(map(Banded, titles, *curves))
        line = labels.timeline(time, frame.x, None, None)
        turn = self._subject.circle.wrap if isinstance(self._subject, Wrapped) else None
        return plot_curves(banded, line, self.level, self.name in ("difference", "derivative"), turn, ax)
