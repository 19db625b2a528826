"""A timeline is a figure's horizontal axis: the samples in order, its pixels, its gaps and its units."""

from typing import NamedTuple

import numpy as np

_COLUMNS = 2048  # More than a figure has pixels for.
# A break is longer than so many usual steps, and so much of the record.
_BREAK_STEPS, _BREAK_SHARE = 20, 0.02
_DAY = 86400.0
_UNITS = {
    "years": 365.25 * _DAY,
    "days": _DAY,
    "h": 3600.0,
    "min": 60.0,
    "s": 1.0,
    "ms": 1e-3,
    "µs": 1e-6,
    "ns": 1e-9,
}


class Timeline(NamedTuple):
    """Arrays are in order of time."""

    order: np.ndarray
    """The row of each sample."""
    times: np.ndarray
    """Numbers or dates."""
    name: str
    elapsed: np.ndarray
    """The time since the first sample, in seconds for dates."""
    starts: np.ndarray
    """The first sample of each column of pixels that has any. In a short record each time has its own."""

    @classmethod
    def of(cls, times: np.ndarray, name: str | None, in_order: bool) -> "Timeline":
        """`in_order` says that the signals were denoised in their rows' order, whatever the times."""
        if times.dtype.kind == "m":
            times, name = times / np.timedelta64(1, "s"), f"{name or 'time'} (s)"
        usable = times.dtype.kind in "iufM" and not np.isnan(times).any()
        if not usable or (
            in_order and not (np.all(times[1:] > times[:-1]) or np.all(times[1:] < times[:-1]))
        ):
            times, name = np.arange(len(times)), None
        order = np.argsort(times, kind="stable")
        times = times[order]
        if times.dtype.kind == "M":
            times = times.astype(np.promote_types(times.dtype, "datetime64[s]"))  # Months have no one length.
            elapsed, name = (times - times[0]) / np.timedelta64(1, "s"), name or "date"
        else:
            elapsed = (times - times[0]).astype(float)
        column = elapsed if len(times) <= _COLUMNS else np.floor(elapsed / elapsed[-1] * _COLUMNS)
        return cls(order, times, str(name or "sample"), elapsed, np.flatnonzero(np.diff(column, prepend=-1)))

    @property
    def has_dates(self) -> bool:
        """Say whether the times are dates."""
        return self.times.dtype.kind == "M"

    def thinned(self, values: np.ndarray, most: int) -> np.ndarray:
        """Pick samples that look like all: up to `most` evenly, and each column's highest and lowest."""
        kept, widths = np.zeros(len(values), bool), np.diff(self.starts, append=len(values))
        kept[:: -(-len(values) // most)] = True
        for extreme in (np.fmax, np.fmin):
            at = np.flatnonzero(values == extreme.reduceat(values, self.starts).repeat(widths))
            kept[at[np.unique(self.starts.searchsorted(at, "right"), return_index=True)[1]]] = True
        return np.flatnonzero(kept)

    def breaks(self) -> np.ndarray:
        """Give the samples that follow a long stretch with no rows at all."""
        steps = np.diff(self.elapsed)
        longest = max(_BREAK_STEPS * np.median(steps[steps > 0]), _BREAK_SHARE * self.elapsed[-1])
        return np.flatnonzero(steps > longest) + 1

    def gaps(self, missing: np.ndarray) -> np.ndarray:
        """Give the samples on either side of each break, and of each run of columns with no data."""
        empty = np.logical_and.reduceat(missing, self.starts)
        first, stop = np.flatnonzero(np.diff(empty, prepend=False, append=False)).reshape(-1, 2).T
        before = np.append(np.maximum(self.starts[first] - 1, 0), self.breaks() - 1)
        after = np.append(np.append(self.starts, len(missing) - 1)[stop], self.breaks())
        return np.column_stack([before, after])

    def span(self, length: float) -> str:
        """Give a length of time, in words if the times are dates."""
        if not self.has_dates:
            return _rounded(length)
        unit = next((unit for unit, seconds in _UNITS.items() if length >= 1.5 * seconds), "ns")
        return f"{_rounded(length / _UNITS[unit])} {unit}"


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if 10 <= number < 1e7 else f"{number:.2g}"
