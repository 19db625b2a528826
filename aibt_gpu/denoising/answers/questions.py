"""These are the questions that a `Result` answers, for all its signals and in the user's units."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising import labels
from aibt_gpu.denoising.answers import curves, slopes
from aibt_gpu.denoising.answers.answer import Answer
from aibt_gpu.denoising.answers.peaks import MEASURES, peaks
from aibt_gpu.denoising.answers.tally import Interval, RunningInterval
from aibt_gpu.denoising.mixing import Answerable, channels
from aibt_gpu.denoising.posterior import Posterior
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.times.units import Clock

_MOST_TIMES_NAMED = 3
_MOST_BIAS = 0.5  # A 95% interval that is moved by so many posterior sd, beyond chance, holds 92%.
_ROUGH = (
    "the function's value on the draws is well away from that on the estimate, so it feeds on the roughness "
    "of single draws, as a largest slope, a total variation or the maximum of a flat stretch do; do not "
    "trust this interval. Averages suit it, and derivative and peaks are made for slopes and maxima"
)


class Questions(NamedTuple):
    """A result that has its posteriors, and a backend to draw on. The methods are documented on `Result`."""

    result: Any
    backend: Backend

    @property
    def data(self) -> Any:
        """The input, whose shape and labels the answers take."""
        return self.result.data

    @property
    def axis(self) -> int:
        """The axis along which the signals run."""
        return self.result.axis

    @property
    def clock(self) -> Clock:
        """The rows' times as numbers."""
        return Clock.of(self.result.x, np.shape(self.data)[self.axis])

    def _fit(self, number: int) -> Posterior:
        """Give one of the result's fits. If it kept no draws, it has the result's, where those are its."""
        posterior, draws = self.result.posteriors[number], self.result.draws
        if (
            draws is None
            or self.result.mixing
            or posterior.kept is not None
            or not posterior.options.keep_draws
        ):
            return posterior
        return replace(posterior, kept=draws.reshape(-1, *draws.shape[-2:])[number])

    def _posteriors(self, fit: Callable[[int], Posterior] | None = None) -> Iterator[Answerable]:
        """Yield each signal's, from the result's fits or from others."""
        return channels(self.result.mixing, fit or self._fit, len(self.result.rows("data")))

    def _answer(
        self, intervals: list[Interval], dressed: Callable[[np.ndarray], Any], notes: list[str]
    ) -> Answer:
        batch = tuple(np.delete(np.shape(self.data), self.axis))
        arrays = (each.reshape((*batch, *each.shape[1:])) for each in rows.stack(intervals))
        estimate, lower, upper, sd = map(dressed, arrays)
        return Answer(estimate, lower, upper, sd, self.result.level, tuple(notes))

    def _by_signal(self, array: np.ndarray) -> Any:
        return labels.by_signal(array, self.data, self.axis)

    def predict(self, x: Any) -> Answer:
        times = self.clock.read("x", x)
        if not len(times):
            raise InputError("x has no times")
        found = [curves.values(self.backend, posterior, times) for posterior in self._posteriors()]
        if not np.ndim(x):
            return self._answer(found, lambda array: self._by_signal(array[..., 0]), [])
        return self._answer(
            found,
            lambda array: labels.at_other_times(np.moveaxis(array, -1, self.axis), self.data, self.axis, x),
            [],
        )

    def area(self, start: Any, stop: Any, per: Any) -> Answer:
        clock, unit = self.clock, self.clock.unit(per)
        if np.ndim(start) or np.ndim(stop):
            raise InputError("an area's start and stop must each be one time")
        first = 0.0 if start is None else clock.read("start", start)[0]
        last = clock.rows.max() if stop is None else clock.read("stop", stop)[0]
        if min(first, last) < -clock.step or max(first, last) > clock.rows.max() + clock.step:
            raise InputError(
                f"the area from {start} to {stop} is not within the record, which runs from "
                f"{clock.in_words()}"
            )
        found = [curves.area(self.backend, posterior, first, last) for posterior in self._posteriors()]
        return self._answer(found, lambda array: self._by_signal(array / unit), [])

    def derivative(self, order: int, per: Any) -> Answer:
        estimates, noise_sds = self.result.rows("estimate"), self.result.as_rows(self.result.noise.sd)
        clock, order = self.clock, checks.whole("order", order, 1, 2)
        unit, notes = clock.unit(per) ** order, []
        settings = self.result.recipe.settings if self.result.recipe else Settings()
        smooth = self._posteriors(
            lambda fit: slopes.differentiable(self.backend, self.result.posteriors[fit], settings)
        )
        found = [
            curves.derivative(self.backend, posterior, posterior.finish.times, order) for posterior in smooth
        ]
        jumps = np.unique(
            np.concatenate(
                [slopes.jumps(clock.rows, *each) for each in zip(estimates, noise_sds, strict=True)]
            )
        )
        if len(jumps):
            named = ", ".join(
                str(time) if clock.has_dates else f"{time:.6g}"
                for time in clock.times(jumps[:_MOST_TIMES_NAMED])
            )
            more = (
                f" and {len(jumps) - _MOST_TIMES_NAMED} other times" if len(jumps) > _MOST_TIMES_NAMED else ""
            )
            notes.append(
                f"the signal jumps near {named}{more}; it has no derivative there, so ignore those values"
            )
        return self._answer(
            found, lambda array: labels.labelled(np.moveaxis(array * unit, -1, self.axis), self.data), notes
        )

    def measure(self, function: Callable[[np.ndarray], Any]) -> Answer:
        if not callable(function):
            raise InputError(f"measure takes a function of one curve, such as numpy.mean; got {function!r}")
        found, rough = zip(
            *(_measured(self.backend, each, each.finish.times, function) for each in self._posteriors()),
            strict=True,
        )
        return self._answer(list(found), self._by_signal, [_ROUGH] * any(rough))

    def peaks(self, probability: float, per: Any) -> dict[str, np.ndarray]:
        if not isinstance(probability, int | float) or not 0 <= probability <= 1:
            raise InputError(f"probability must be from 0 to 1; got {probability!r}")
        clock, unit = self.clock, self.clock.unit(per)
        each = [peaks(self.backend, posterior) for posterior in self._posteriors()]
        signal, found = np.arange(len(each)).repeat([len(one.probability) for one in each]), rows.join(each)
        table = {"signal": signal} if np.ndim(self.data) > 1 else {}
        converters: dict[str, Callable[[np.ndarray], np.ndarray]] = {
            "position": clock.times,
            "height": np.asarray,
        }
        for column, name in enumerate(MEASURES):
            convert = converters.get(name, lambda values: values / unit)
            for suffix, values in zip(("", "_lower", "_upper"), found.measures, strict=False):
                table[name + suffix] = convert(values[:, column])
        table["probability"] = found.probability
        return {name: values[found.probability >= probability] for name, values in table.items()}


def _measured(
    backend: Backend, posterior: Answerable, times: np.ndarray, function: Callable[[np.ndarray], Any]
) -> tuple[Interval, bool]:
    """Give a function's interval over the draws, and whether that is far from its value on the estimate."""

    def values(draws: np.ndarray) -> np.ndarray:
        found = checks.real_array("the function's value", [function(curve) for curve in draws], gaps=True)
        if np.isnan(found).any():
            raise InputError(
                "the function gave NaN for a draw; leaving such draws out would bias the interval"
            )
        return found

    running = RunningInterval(posterior.count, posterior.options.level)
    for _, draws in posterior.draws(backend, times):
        running.add(values(draws))
    interval, plain = running.around(), values(posterior.estimate(times)[None])[0]
    tolerance = (_MOST_BIAS + 3 / np.sqrt(posterior.count)) * interval.sd + 1e-9 * np.abs(plain)
    return interval, bool(np.mean(np.abs(interval.estimate - plain) > tolerance) > 0.5)
