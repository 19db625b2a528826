"""The questions that both a `Result` and a `Curve` take."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from aibt_gpu.defaults import PEAK_PROBABILITY
from aibt_gpu.denoising.answers.answer import Answer
from aibt_gpu.denoising.answers.arithmetic import Arithmetic
from aibt_gpu.denoising.answers.listing import Listing

if TYPE_CHECKING:
    from aibt_gpu.denoising.answers.operations import Ingredients
    from aibt_gpu.denoising.answers.questions import Questions

CURVES = ("estimate", "lower", "upper", "sd", "simultaneous_lower", "simultaneous_upper")
CurveT = TypeVar("CurveT", bound=Answer)  # Always `Curve`, which is itself askable.


def _operations() -> Any:
    from aibt_gpu.denoising.answers import operations  # It brings numba, which is slow to import.

    return operations


class Askable(Arithmetic, Generic[CurveT]):
    """Curves with draws. They combine with each other, with answers and with numbers by `+ - * /`."""

    def _questions(self) -> "Questions":
        raise NotImplementedError

    def _made(self, ingredients: "Ingredients") -> CurveT:
        raise NotImplementedError

    def _combined(self, operation: np.ufunc, left: Any, right: Any) -> CurveT:
        return self._made(_operations().combined(operation, left, right))

    def derivative(self, order: int = 1, *, per: Any = None) -> CurveT:
        """Give the slope at each sample, or with `order=2` the second derivative, in the units of `x`.

        Models that have a derivative are fitted to the same data and noise. At a jump there is none, and a
        warning says where.

        Args:
            order: 1 for the slope, or 2 for the rate at which the slope changes.
            per: With dates, the unit of time, such as "1h". By default a day, or for durations a second.

        Examples:
            >>> t = np.linspace(0, 10, 500)
            >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
            >>> result = aibt.denoise(y, x=t)
            >>> round(float(result.derivative().predict(4.3).estimate), 1)
            0.9
        """
        return self._made(_operations().derivative(self._questions(), order, per)).warned()

    def trend(self, span: Any) -> CurveT:
        """Give the signal without its oscillations that are shorter than a span.

        A steady wave whose period is the span or less is removed. Of other wiggles, it keeps 6% of those of
        half a span, half at one span, and 94% at two. The band is for the same trend of the true signal.

        Args:
            span: In the units of `x`, or in samples if there is none. With dates, a duration such as "30d".

        Examples:
            >>> t = np.linspace(0, 10, 500)
            >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
            >>> result = aibt.denoise(y, x=t)
            >>> bool(result.trend(8).estimate.max() < 0.6)  # The peak is shorter than the span.
            True
        """
        return self._made(_operations().trend(self._questions(), span))

    def area(self, start: Any = None, stop: Any = None, *, per: Any = None) -> Answer:
        """Give the integral of the signal between two times: by default, over the whole record.

        Args:
            start: Where the integral begins: a time like those of `x`, or without `x` a sample's number.
            stop: Where it ends, in the same terms.
            per: With dates, the unit of time, such as "1h". By default a day, or for durations a second.

        Examples:
            >>> t = np.linspace(0, 10, 500)
            >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
            >>> result = aibt.denoise(y, x=t)
            >>> round(result.area(2, 8).estimate, 1)  # The square root of pi.
            1.8
        """
        return self._questions().area(start, stop, per)

    def predict(self, x: Any) -> Answer:
        """Give the signal at any times, without its cycle.

        A result goes on beyond its ends, where the interval soon widens. A `Curve` does not.

        Args:
            x: One time or several, like those that the result was given; or without those, samples' numbers.

        Examples:
            >>> t = np.linspace(0, 10, 500)
            >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
            >>> result = aibt.denoise(y, x=t)
            >>> result.predict([4, 5]).estimate.round(1)
            array([0.4, 1. ])
        """
        return self._questions().predict(x)

    def measure(self, function: Callable[[np.ndarray], Any]) -> Answer:
        """Take any function of one curve over the draws. It is given an array with a value for each sample.

        The interval suits a function that averages, such as a mean, a difference between two times or the
        time spent above a threshold. It does not suit one that seeks out roughness, such as the largest
        slope, the total variation, a count of maxima, or the maximum of a flat stretch: every draw is rougher
        than the truth, so the interval lies too high. A warning says so where that shows.

        Args:
            function: From an array of one curve to a number, or to an array of fixed length.

        Examples:
            >>> t = np.linspace(0, 10, 500)
            >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
            >>> result = aibt.denoise(y, x=t)
            >>> round(result.measure(np.mean).estimate, 2)
            0.18
        """
        return self._questions().measure(function).warned()

    def peaks(
        self,
        probability: float = PEAK_PROBABILITY,
        *,
        per: Any = None,
        baseline: Any = None,
        prominence: float | None = None,
    ) -> Listing:
        """List the signal's peaks in order of time, as a dictionary that `pandas.DataFrame` takes.

        It has `position`, `height`, `width` at half height and `area`, each with NAME_lower and NAME_upper;
        the `probability` that the peak is there at all; and whether it is `fused` with a neighbour. Height is
        the signal's value, and width and area are above the baseline. For a batch, `signal` is the number in
        the flattened batch.

        Args:
            probability: The least that a listed peak has.
            per: The unit of time for widths and areas, as in `area`.
            baseline: A number, an array with a value for each sample, or a function from one curve to its
                baseline. By default it is a straight line under each peak, or each group of fused peaks.
            prominence: The least that a listed peak rises above the valleys that part it from any higher
                one, in the data's units.

        Examples:
            >>> t = np.linspace(0, 10, 500)
            >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
            >>> result = aibt.denoise(y, x=t)
            >>> result.peaks(prominence=0.1)["position"].round(1)
            array([5.])
        """
        return self._questions().peaks(probability, per, baseline, prominence)
