"""A frame is the shape, the labels and the times that answers about some signals take."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.denoising import labels
from aibt_gpu.denoising.answers.matching import matched
from aibt_gpu.errors import InputError
from aibt_gpu.times.units import Clock

_FEWEST_SHARED = 2


class Frame(NamedTuple):
    """The fields are as in `Result`, whose `data` the curves are `like`."""

    like: Any
    axis: int
    x: np.ndarray | None
    level: float

    @property
    def n(self) -> int:
        """The number of samples."""
        return np.shape(self.like)[self.axis]

    @property
    def size(self) -> int:
        """The number of signals."""
        return np.size(self.like) // self.n

    @property
    def batch(self) -> tuple[int, ...]:
        """The shape without the axis of samples."""
        return tuple(np.delete(np.shape(self.like), self.axis).tolist())

    @property
    def clock(self) -> Clock:
        """The rows' times as numbers."""
        return Clock.of(self.x, self.n)

    @property
    def signals(self) -> Any:
        """Something with the shape and the labels of one number for each signal."""
        return self.by_signal(np.zeros(self.batch))

    def by_signal(self, array: np.ndarray) -> Any:
        """Label an array whose first axes are the batch's."""
        return labels.by_signal(array, self.like, self.axis)

    def as_curves(self, rows: np.ndarray) -> Any:
        """Give a row for each signal the shape and labels of the data."""
        return labels.labelled(np.moveaxis(rows.reshape(*self.batch, -1), -1, self.axis), self.like)

    def as_rows(self, curves: Any) -> np.ndarray:
        """Undo `as_curves`."""
        return np.moveaxis(np.asarray(curves), self.axis, -1).reshape(-1, self.n)


class Pairing(NamedTuple):
    """How one operand of a combination lies in the combination's frame."""

    signals: np.ndarray
    """Its signal for each of the frame's."""
    offset: float
    """What its own clock reads when the frame's reads 0."""


def _shared_rows(own: Frame, other: Frame) -> np.ndarray:
    """List the rows of one frame that lie within the other's record, or less than half a step beyond it."""
    if own.x is None or other.x is None:
        if own.x is not other.x or own.n != other.n:
            lacks = (
                "only one has times" if own.x is not other.x else f"they have {own.n} and {other.n} samples"
            )
            raise InputError(f"the curves cannot be aligned: {lacks}; give each its times, as x")
        return np.arange(own.n)
    clock = other.clock
    times, reach = clock.read("the other curve's", own.x), min(clock.step, own.clock.step) / 2
    shared = np.flatnonzero((times > -reach) & (times < clock.rows.max() + reach))
    if len(np.unique(times[shared])) < _FEWEST_SHARED:
        raise InputError(
            f"the curves share no times: they run from {own.clock.in_words()} and {clock.in_words()}"
        )
    return shared


def aligned(left: Frame, right: Frame) -> tuple[Frame, Pairing, Pairing]:
    """Give a combination's frame: the first one's times where both have a record, and matched signals."""
    signals, mine, theirs = matched(left.signals, right.signals, "signals")
    rows, like, axis = _shared_rows(left, right), left.like, left.axis
    x = None if left.x is None else left.x[rows]
    if np.shape(signals) == left.batch:  # The first one's signals keep their order.
        mine, theirs = np.sort(mine, axis=None), theirs.ravel()[np.argsort(mine, axis=None)]
        like = labels.at_some_rows(like, axis, rows)
    elif np.shape(signals) == right.batch:
        mine = mine.ravel()[np.argsort(theirs, axis=None)]
        theirs = np.sort(theirs, axis=None)
        axis = right.axis
        like = right.like if x is None else _at_times(right, x)
    else:
        raise InputError(f"the two have different signals, in batches of {left.batch} and {right.batch}")
    frame = Frame(like, axis, x, max(left.level, right.level))
    first, second = (
        0.0 if x is None else each.clock.read("x", x.min(keepdims=True))[0] for each in (left, right)
    )
    return frame, Pairing(mine, first), Pairing(theirs, second)


def _at_times(frame: Frame, x: np.ndarray) -> Any:
    if np.array_equal(np.asarray(frame.x), x):
        return frame.like
    return labels.at_other_times(
        np.moveaxis(np.zeros((*frame.batch, len(x))), -1, frame.axis), frame.like, frame.axis, x
    )
