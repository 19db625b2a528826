"""A question about a result returns an `Answer`. Answers combine, draw by draw."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aibt_gpu import display
from aibt_gpu.denoising import labels
from aibt_gpu.denoising.answers.arithmetic import Arithmetic
from aibt_gpu.denoising.answers.matching import matched, places
from aibt_gpu.denoising.answers.tally import RunningInterval
from aibt_gpu.errors import AibtWarning, InputError
from aibt_gpu.model import checks

NEAR_ZERO = (
    "the divisor may be zero, so the ratio has no useful interval there; compare by a difference instead"
)
_LIMITS = ("estimate", "lower", "upper", "sd")


def paired(first: int, second: int) -> int:
    """Give the number of draws that two operands make together. One draw is certain, and stands for any."""
    return max(first, second) if 1 in (first, second) else min(first, second)


@dataclass(frozen=True, eq=False, repr=False)
class Answer(Arithmetic):
    """An estimate with its credible interval, or one for each time or signal.

    Answers combine with each other and with numbers by `+ - * /`. Those of one result are paired draw by
    draw, and those of two are independent. Index one as you would its `estimate`, to pick some of its values.

    Attributes:
        estimate: The posterior mean; or of a combination, the same combination of the estimates.
        lower: The bottom of the interval that holds the true value with probability `level`.
        upper: Its top.
        sd: The posterior standard deviation.
        level: The interval's probability, which is that of the result's bands.
        notes: Reservations about the answer, in words. Each was also a warning.

    Examples:
        >>> t = np.linspace(0, 10, 500)
        >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
        >>> result = aibt.denoise(y, x=t)
        >>> share = result.area(0, 5) / result.area(0, 10)
        >>> bool(share.lower < 0.5 < share.upper)
        True
    """

    estimate: Any
    lower: Any
    upper: Any
    sd: Any
    level: float
    notes: tuple[str, ...] = ()
    _draws: np.ndarray | None = None

    __iter__ = None  # It can be indexed, but is no sequence.

    @property
    def draws(self) -> np.ndarray:
        """Its value on each draw of the posterior: a plain array, with a row like `estimate` for each."""
        if self._draws is None:
            raise InputError(
                "this answer has no draws, since they were too many to keep or it is from an old release; "
                "ask again, for fewer values at a time"
            )
        return self._draws

    def probability(self, above: Any = None, below: Any = None) -> Any:
        """Give the posterior probability that the true value is above a limit, below one, or between two.

        It is the share of the draws, so with 256 it is known to about 0.03, or 0.01 near 0.95.

        Args:
            above: The limit that it must exceed: a number, an array, or another answer.
            below: The limit that it must stay under.

        Examples:
            >>> t = np.linspace(0, 10, 500)
            >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
            >>> result = aibt.denoise(y, x=t)
            >>> result.area(2, 8).probability(above=1.5)
            1.0
        """
        if above is None and below is None:
            raise InputError("say which probability is wanted, as in probability(above=0)")
        margins = [self - above] if above is not None else []
        margins += [-(self - below)] if below is not None else []
        return labels.as_numbers(self._share_positive(margins), margins[0].estimate)

    def _share_positive(self, margins: list[Any]) -> np.ndarray:
        count = min(len(each.draws) for each in margins)
        return np.all([each.draws[:count] > 0 for each in margins], axis=0).mean(axis=0)

    def warned(self) -> Self:
        """Give each of its notes as a warning, and return it."""
        for note in self.notes:
            warnings.warn(note, AibtWarning, stacklevel=3)
        return self

    def __getitem__(self, key: Any) -> "Answer":
        if not np.ndim(self.estimate):
            raise TypeError("this answer is one number, so there is nothing to pick from")
        picked = places(self.estimate)[key]
        at = np.asarray(picked).astype(int)
        estimate, lower, upper, sd = (
            labels.as_numbers(np.ravel(getattr(self, name))[at], picked) for name in _LIMITS
        )
        return Answer(estimate, lower, upper, sd, self.level, self.notes, self._at(at))

    def _at(self, at: np.ndarray) -> np.ndarray | None:
        return None if self._draws is None else self._draws.reshape(len(self._draws), -1)[:, at]

    def _combined(self, operation: np.ufunc, left: Any, right: Any) -> Any:
        if any(isinstance(each, Arithmetic) and type(each) is not Answer for each in (left, right)):
            return NotImplemented  # With a curve, it makes a curve.
        left, right = (each if isinstance(each, Answer) else certain(each) for each in (left, right))
        like, mine, theirs = matched(left.estimate, right.estimate, "signals or times")
        count, level = paired(len(left.draws), len(right.draws)), max(left.level, right.level)
        first, second = left._at(mine)[:count], right._at(theirs)[:count]
        is_unsafe = operation is np.divide and np.any((second.min(axis=0) <= 0) & (second.max(axis=0) >= 0))
        if is_unsafe:
            warnings.warn(NEAR_ZERO, AibtWarning, stacklevel=3)
        with np.errstate(all="ignore"):
            running, draws = RunningInterval(count, level), operation(first, second)
            running.add(draws)
            interval = running.around(
                operation(np.ravel(left.estimate)[mine], np.ravel(right.estimate)[theirs])
            )
        estimate, lower, upper, sd = (labels.as_numbers(each, like) for each in interval)
        notes = tuple(dict.fromkeys([*left.notes, *right.notes, *[NEAR_ZERO] * bool(is_unsafe)]))
        return Answer(estimate, lower, upper, sd, level, notes, draws)

    def _labels(self, some: np.ndarray) -> dict[str, list[str]]:
        """Name some of its values, which are numbered in order."""
        shape = np.shape(self.estimate)
        axes = labels.axes_of(self.estimate) or [np.arange(length) for length in shape]
        return {
            str(getattr(axis, "name", None) or " " * number): [display.plainly(axis[at]) for at in along]
            for number, (axis, along) in enumerate(zip(axes, np.unravel_index(some, shape), strict=True))
        }

    def _shown(self) -> tuple[str, display.Shown, int]:
        some = display.rows_to_show(np.size(self.estimate))
        cells = map(display.to_the_interval, *(np.ravel(getattr(self, name))[some] for name in _LIMITS[:3]))
        columns = self._labels(some) | dict(zip(_LIMITS, zip(*cells, strict=True), strict=False))
        caption = (
            f"{type(self).__name__} of shape {np.shape(self.estimate)}, with {100 * self.level:g}% intervals"
        )
        return caption, columns, np.size(self.estimate)

    def __repr__(self) -> str:
        if np.ndim(self.estimate):
            return display.as_text(*self._shown())
        estimate, lower, upper = display.to_the_interval(self.estimate, self.lower, self.upper)
        return f"{estimate} ({100 * self.level:g}% interval {lower} to {upper})"

    def _repr_html_(self) -> str | None:
        return display.as_html(*self._shown()) if np.ndim(self.estimate) else None


def certain(value: Any, name: str = "the other operand") -> Answer:
    """Make an answer of a number or an array, with the one draw that it has."""
    values = checks.real_array(name, value if np.ndim(value) else [value]).reshape(np.shape(value))
    like = labels.as_numbers(values, value)
    return Answer(like, like, like, 0 * like, 0.0, (), values[None])
