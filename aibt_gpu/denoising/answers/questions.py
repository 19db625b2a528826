"""The questions that a `Result` or a `Curve` answers, for all its signals and in the user's units."""

from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising import labels
from aibt_gpu.denoising.answers.answer import Answer, certain
from aibt_gpu.denoising.answers.derived import OnGrid, read_off
from aibt_gpu.denoising.answers.listing import Listing
from aibt_gpu.denoising.answers.peaks.find import Listed, peaks
from aibt_gpu.denoising.answers.peaks.measure import MEASURES
from aibt_gpu.denoising.answers.subjects import Given, OfResult, Subject, Wrapped
from aibt_gpu.denoising.answers.tally import RunningInterval
from aibt_gpu.denoising.mixing import Answerable
from aibt_gpu.denoising.posterior import MOST_AT_ONCE
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks

_MOST_KEPT = 4 * MOST_AT_ONCE  # An answer keeps its draws unless they are more values than this.
_MOST_BIAS = 0.5  # A 95% interval that is moved by so many posterior sd, beyond chance, holds 92%.
_ROUGH = (
    "the function's value on the draws is well away from that on the estimate, so it feeds on the roughness "
    "of single draws, as a largest slope, a total variation or the maximum of a flat stretch do; do not "
    "trust this interval. Averages suit it, and derivative and peaks are made for slopes and maxima"
)


class _Found(NamedTuple):
    """A function of one signal's curve."""

    running: RunningInterval
    plain: np.ndarray
    """Its value on the estimate."""
    draws: np.ndarray | None

    @property
    def is_rough(self) -> bool:
        """Whether its mean over the draws is far from that."""
        mean, _, _, sd = self.running.limits()
        tolerance = (_MOST_BIAS + 3 / np.sqrt(self.running.draws)) * sd + 1e-9 * np.abs(self.plain)
        return bool(np.mean(np.abs(mean - self.plain) > tolerance) > 0.5)


class Questions(NamedTuple):
    """A subject, and a backend to draw on. The methods are documented on `Askable`."""

    subject: Subject
    backend: Backend

    @classmethod
    def about(cls, result: Any, backend: Backend) -> "Questions":
        """Ask about a result that has its posteriors."""
        subject = OfResult(result)
        return cls(Wrapped(subject, result.circle) if result.circle else subject, backend)

    def unbroken(self) -> "Questions":
        """Ask about the same, with any angles running on from turn to turn."""
        return self._replace(subject=self.subject.unbroken())

    def curves(self) -> Iterator[Answerable]:
        """Yield each signal's."""
        return map(self.subject.opened(self.backend), range(self.subject.frame.size))

    def _over_draws(self, curve: Answerable, times: np.ndarray, function: OnGrid) -> _Found:
        """Take a function of rows of curves at some times."""
        frame = self.subject.frame
        running, kept = RunningInterval(curve.count, frame.level), None
        for numbers, draws in curve.draws(self.backend, times):
            running.add(values := function(draws))
            if frame.size * curve.count * np.size(values[0]) <= _MOST_KEPT:
                kept = np.empty((curve.count, *values.shape[1:])) if kept is None else kept
                kept[numbers] = values
        return _Found(running, function(curve.estimate(times)[None])[0], kept)

    def _answer(
        self,
        found: list[_Found],
        dressed: Callable[[np.ndarray], Any],
        is_linear: bool = True,
        axis: int = -1,
    ) -> Answer:
        """Gather the signals' answers, and move their own last axis to `axis`.

        A linear function's estimate is its value on the estimated curve, which has less Monte Carlo error
        than the mean of the draws.
        """
        frame, draws = self.subject.frame, None
        intervals = rows.stack([each.running.around(each.plain if is_linear else None) for each in found])
        places = np.arange(intervals.estimate.size).reshape(frame.batch + intervals.estimate.shape[1:])
        places = np.moveaxis(places, -1, axis) if places.ndim else places
        if kept := [each.draws for each in found if each.draws is not None]:
            count = max(map(len, kept))  # A signal with no noise has one draw, which stands for all.
            stacked = np.stack([np.broadcast_to(each, (count, *each.shape[1:])) for each in kept], axis=1)
            draws = stacked.reshape(count, -1)[:, places] if len(kept) == len(found) else None
        estimate, lower, upper, sd = (dressed(np.asarray(each.ravel()[places])) for each in intervals)
        is_rough = not is_linear and any(each.is_rough for each in found)
        return Answer(estimate, lower, upper, sd, frame.level, (_ROUGH,) * is_rough, draws)

    def _require_within(self, times: np.ndarray, what: str) -> None:
        clock = self.subject.frame.clock
        if times.min() < -clock.step or times.max() > clock.rows.max() + clock.step:
            raise InputError(f"{what} is not within the record, which runs from {clock.in_words()}")

    def predict(self, x: Any) -> Answer:
        frame = self.subject.frame
        if not len(times := frame.clock.read("x", x)):
            raise InputError("x has no times")
        if not isinstance(self.subject.unbroken(), OfResult):  # Only a result's own curves go on beyond it.
            self._require_within(times, "x")
        if not np.ndim(x):
            found = [self._over_draws(curve, times, lambda curves: curves[:, 0]) for curve in self.curves()]
            return self._answer(found, frame.by_signal)
        found = [self._over_draws(curve, times, np.asarray) for curve in self.curves()]
        return self._answer(
            found, lambda array: labels.at_other_times(array, frame.like, frame.axis, x), axis=frame.axis
        )

    def area(self, start: Any, stop: Any, per: Any) -> Answer:
        clock = self.subject.frame.clock
        if np.ndim(start) or np.ndim(stop):
            raise InputError("an area's start and stop must each be one time")
        first = 0.0 if start is None else clock.read("start", start)[0]
        last = clock.rows.max() if stop is None else clock.read("stop", stop)[0]
        self._require_within(np.array([first, last]), f"the area from {start} to {stop}")
        (low, high), factor = sorted((first, last)), np.sign(last - first) / clock.unit(per)

        def area(curve: Answerable) -> _Found:
            grid = curve.grid
            times = np.concatenate([[low], grid[(grid > low) & (grid < high)], [high]])
            return self._over_draws(curve, times, lambda curves: factor * np.trapezoid(curves, times))

        return self._answer(list(map(area, self.unbroken().curves())), self.subject.frame.by_signal)

    def measure(self, function: Callable[[np.ndarray], Any]) -> Answer:
        if not callable(function):
            raise InputError(f"measure takes a function of one curve, such as numpy.mean; got {function!r}")

        def values(draws: np.ndarray) -> np.ndarray:
            found = checks.real_array("the function's value", [function(curve) for curve in draws], gaps=True)
            if np.isnan(found).any():
                raise InputError(
                    "the function gave NaN for a draw; leaving such draws out would bias the interval"
                )
            return found

        found = [self._over_draws(curve, self.subject.times, values) for curve in self.unbroken().curves()]
        return self._answer(found, self.subject.frame.by_signal, is_linear=False)

    def _baseline(self, baseline: Any) -> Callable[[int, np.ndarray], OnGrid | None]:
        """Give the function from a signal and its grid to the map from its curves to their baselines."""
        if baseline is None:
            return lambda signal, grid: None
        if callable(baseline):
            return lambda signal, grid: _by_function(baseline, self.subject.times, grid)
        given = Given.of(certain(baseline, "baseline"), self.subject.frame).opened(self.backend)
        return lambda signal, grid: lambda curves: np.broadcast_to(given(signal).estimate(grid), curves.shape)

    def peaks(self, probability: float, per: Any, baseline: Any = None, prominence: Any = None) -> Listing:
        if not isinstance(probability, int | float) or not 0 <= probability <= 1:
            raise InputError(f"probability must be from 0 to 1; got {probability!r}")
        if prominence is not None and not (isinstance(prominence, Real) and 0 <= float(prominence) < np.inf):
            raise InputError(
                f"prominence must be a height of 0 or more, in the data's units; got {prominence!r}"
            )
        frame, under = self.subject.frame, self._baseline(baseline)
        clock, unit, is_shrunk = frame.clock, frame.clock.unit(per), self.subject.results == 1
        listed = Listed(probability, float(prominence or 0), frame.level)
        each = [
            peaks(self.backend, curve, is_shrunk, under(at, curve.grid), listed)
            for at, curve in enumerate(self.unbroken().curves())
        ]
        signal, found = np.arange(len(each)).repeat([len(one.probability) for one in each]), rows.join(each)
        table = Listing({"signal": signal} if frame.batch else {})
        converters: dict[str, Callable[[np.ndarray], np.ndarray]] = {
            "position": clock.times,
            "height": np.asarray,
        }
        for column, name in enumerate(MEASURES):
            convert = converters.get(name, lambda values: values / unit)
            for suffix, values in zip(("", "_lower", "_upper"), found.measures, strict=False):
                table[name + suffix] = convert(values[:, column])
        table.update(probability=found.probability, fused=found.fused)
        return table


def _by_function(function: Callable[[np.ndarray], Any], times: np.ndarray, grid: np.ndarray) -> OnGrid:
    """Apply a user's function at the rows' `times`. Like those of pybaselines, it may return a pair."""
    distinct, first = np.unique(times, return_index=True)

    def of_one(curve: np.ndarray) -> np.ndarray:
        returned = function(read_off(curve, grid, times).copy())
        values = certain(returned[0] if isinstance(returned, tuple) else returned, "the baseline").draws
        if values.size not in (1, len(times)):
            raise InputError(
                f"the baseline function must return one number, or {len(times)}; got {values.size}"
            )
        return np.interp(grid, distinct, np.broadcast_to(values.ravel(), len(times))[first])

    return lambda curves: np.array(list(map(of_one, curves)))
