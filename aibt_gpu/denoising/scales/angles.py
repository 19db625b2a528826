"""Angles are fitted as one unbroken curve, and then moved by whole turns into the range of the data."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.denoising.finish import Spread
from aibt_gpu.denoising.records import Bands
from aibt_gpu.noise.outliers import without_spikes
from aibt_gpu.noise.pilot import pilot
from aibt_gpu.noise.series import in_time_order, mad, running_median

_ROUNDING = 1.01  # Printed angles can span a little more than a turn.
_LONG_STEP = 1.5  # A step of so many usual ones may hide turns.
_FEWEST, _NEARBY = 3, 9


def centred(angles: np.ndarray, turn: float) -> np.ndarray:
    """Give the same directions within half a turn of zero."""
    return angles - turn * np.rint(angles / turn)


def _start(angles: np.ndarray, unbroken: np.ndarray, turn: float) -> float:
    """Find where the range of some angles starts: at zero if they allow, or else at a quarter turn."""
    low, high = np.nanmin(angles), np.nanmax(angles)
    if high - low > _ROUNDING * turn and np.nanmax(np.abs(unbroken - angles)) < turn / 2:
        return np.nan
    nearest = np.rint(2 * (low + high - turn) / turn) * turn / 4
    starts = np.array([0, -turn / 2, nearest])
    beyond = np.maximum(np.maximum(starts - low, high - starts - turn), (_ROUNDING - 1) * turn)
    return float(starts[beyond.argmin()])


class Circle(NamedTuple):
    """The range that angles are given in. Bands and draws move with the estimate, so may pass its ends."""

    turn: float
    start: Any
    """A number, or one for each signal. It is NaN for angles that count whole turns, and so have no range."""

    @classmethod
    def of(cls, angles: np.ndarray, unbroken: np.ndarray, turn: float) -> "Circle":
        """Find the range that all the (signals, rows) of `angles` use, or if there is none, each one's."""
        if np.nanmax(angles) - np.nanmin(angles) <= _ROUNDING * turn or len(angles) == 1:
            return cls(turn, _start(angles, unbroken, turn))
        return cls(turn, np.array([_start(*each, turn) for each in zip(angles, unbroken, strict=True)]))

    def of_signal(self, signal: int) -> "Circle":
        """Give the range of one signal of the batch."""
        return self._replace(start=float(self.start[signal])) if np.ndim(self.start) else self

    @property
    def wrap(self) -> float | None:
        """The size of the jump that a curve makes at the range's end, if there is a range."""
        return None if np.isnan(self.start).all() else self.turn

    @property
    def about_zero(self) -> "Circle":
        """The range of a difference between angles."""
        return self._replace(start=-self.turn / 2)

    def turns_in(self, estimate: np.ndarray) -> np.ndarray:
        """Give the whole turns that an estimate is beyond the range, in the angles' unit."""
        return np.nan_to_num(self.turn * np.floor((estimate - self.start) / self.turn))

    def of_estimate(self, estimate: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        inside = estimate - self.turns_in(estimate)
        return np.where(inside == self.start + self.turn, self.start, inside)  # Rounding can reach the end.

    def of_draws(
        self, curves: np.ndarray, estimate: np.ndarray, times: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        return curves - (estimate - self.of_estimate(estimate))

    def of_spread(self, spread: Spread, times: np.ndarray, level: float) -> Spread:
        estimate = self.of_estimate(spread.estimate)
        return Spread(
            estimate, spread.sd, Bands(*(estimate + (each - spread.estimate) for each in spread.bands))
        )


def _rough_direction(pointers: np.ndarray) -> np.ndarray:
    """Smooth some unit vectors, which are complex numbers in order of time, and give their unbroken angle."""
    parts = np.array([without_spikes(pointers.real), without_spikes(pointers.imag)])
    # A steady turn between samples is no noise, so the size is judged by how that turn changes.
    bends = np.angle(pointers[2:] * pointers[:-2] * pointers[1:-1].conj() ** 2)
    variance = (
        min(mad(bends) ** 2 / 6, 0.5) if mad(bends) < 1.5 else np.mean(np.abs(np.diff(pointers)) ** 2) / 4
    )
    across, up = pilot(parts, np.full(parts.shape, variance + 1e-12)).estimate
    return np.unwrap(np.arctan2(up, across))


def _with_turns_in_gaps(direction: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Add the whole turns that a gap hides, where the rates on both sides of it agree on their number."""
    steps, hidden = np.diff(times), np.zeros(len(times))
    usual = np.median(steps[steps > 0])
    rates = running_median(np.abs(np.diff(direction)) / np.maximum(steps, usual), _NEARBY)
    for at in np.flatnonzero((steps > _LONG_STEP * usual) & (rates * steps > np.pi / 2)).tolist():
        checkpoint()
        first = max(min(times.searchsorted(times[at] - steps[at]), at - _FEWEST), 0)
        last = min(max(times.searchsorted(times[at + 1] + steps[at]), at + 1 + _FEWEST), len(times) - 1)
        turns = set()
        for side in (slice(first, at + 1), slice(at + 1, last + 1)):
            moves, waits = np.diff(direction[side]), np.diff(times[side])
            if np.any(waits > 0):
                expected = np.median(moves[waits > 0] / waits[waits > 0]) * steps[at]
                turns.add(round((expected - direction[at + 1] + direction[at]) / (2 * np.pi)))
        hidden[at + 1] = turns.pop() if len(turns) == 1 else 0
    return direction + 2 * np.pi * np.cumsum(hidden)


def unbroken(angles: np.ndarray, times: np.ndarray, turn: float) -> np.ndarray:
    """Move each of (trials, rows) of `angles` by whole turns, to be nearest to a rough curve through all."""
    in_radians, order = angles * (2 * np.pi / turn), in_time_order(angles, times)
    pointers = np.nanmean(np.exp(1j * in_radians[:, order]), axis=0)
    direction = np.full(len(times), np.nan)
    direction[order] = _with_turns_in_gaps(_rough_direction(pointers), times[order])
    turns = np.rint((direction - in_radians) / (2 * np.pi))
    return angles + turn * (turns - np.nanquantile(turns, 0.5, method="lower"))


def about_their_mean(angles: np.ndarray, turn: float) -> np.ndarray:
    """Give each row of angles as its departures from its mean direction."""
    mean = np.angle(np.nanmean(np.exp(2j * np.pi * angles / turn), axis=-1, keepdims=True))
    return centred(angles - mean * turn / (2 * np.pi), turn)
