"""Times as plain numbers in the units of `x`, for answers that have those units."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.times.axis import as_times

_SECOND, _DAY = np.timedelta64(1, "s"), 86400
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_SECONDS["y"] = 365.25 * _DAY
_SAME_STEP = 0.15


def _in_seconds(name: str, duration: Any) -> float:
    """Read a duration: a timedelta of any kind, or a number and a unit such as "7d", "1h" or "20ms"."""
    if isinstance(duration, str):
        text = duration.strip().lower()
        number = text.rstrip("abcdefghijklmnopqrstuvwxyz")
        try:
            return float(number or 1) * _SECONDS[text[len(number) :]]
        except (KeyError, ValueError):
            pass
    elif isinstance(duration, np.timedelta64):
        return float(duration.astype(np.promote_types(duration.dtype, "timedelta64[s]")) / _SECOND)
    elif hasattr(duration, "total_seconds"):
        return duration.total_seconds()
    raise InputError(f'{name} must be a duration such as "7d", in {", ".join(_SECONDS)}; got {duration!r}')


class Clock(NamedTuple):
    """Times measured from a record's first: in days for dates, and in seconds for durations."""

    origin: Any
    rows: np.ndarray
    """The times of the record's rows."""

    @classmethod
    def of(cls, times: np.ndarray | None, n: int) -> "Clock":
        """Make that of some checked times. Without any, a row's time is its number."""
        times = np.arange(n) if times is None else times
        if times.dtype.kind in "Mm":  # Months have no one length.
            times = times.astype(np.promote_types(times.dtype, f"{times.dtype.kind}8[s]"))
        clock = cls(times.min(), np.empty(0))
        return clock._replace(rows=clock._since(times))

    @property
    def has_dates(self) -> bool:
        """Say whether the times are dates or durations."""
        return self.origin.dtype.kind in "Mm"

    @property
    def step(self) -> float:
        """Give the usual time between rows. For calendar months it is their mean length."""
        steps = np.diff(np.unique(self.rows))
        median = np.quantile(steps, 0.5, method="lower")
        return float(steps[np.abs(steps / median - 1) < _SAME_STEP].mean())

    def evened(self, positions: np.ndarray) -> "Clock":
        """Take out the times' rounding, if the rows' `positions` on the grid show that they are even."""
        if not np.array_equal(np.sort(positions), np.arange(len(positions))):
            return self
        even = positions * self.rows.max() / (len(positions) - 1)
        return (
            self._replace(rows=even) if np.abs(even - self.rows).max() < self.rows.max() / len(even) else self
        )

    @property
    def _seconds(self) -> int:
        return _DAY if self.origin.dtype.kind == "M" else 1

    def length(self, name: str, duration: Any) -> float:
        """Check and convert a duration that the user gives."""
        return _in_seconds(name, duration) / self._seconds

    def _since(self, times: np.ndarray) -> np.ndarray:
        if self.has_dates:
            return (times - self.origin) / _SECOND / self._seconds
        # Whole numbers are subtracted first, so that nanoseconds since 1970 lose nothing.
        whole = times.dtype.kind in "iu" and self.origin.dtype.kind in "iu"
        return (
            times.astype(np.int64) - self.origin.astype(np.int64) if whole else times - self.origin
        ).astype(float)

    def read(self, name: str, times: Any) -> np.ndarray:
        """Check and convert some times that the user gives. Dates may be written as "2024-03-01"."""
        times = times if np.ndim(times) else [times]
        if self.origin.dtype.kind == "M" and np.asarray(times).dtype.kind in "US":
            try:
                times = np.array(times, "datetime64")
            except ValueError as error:
                raise InputError(f'{name} must be a date such as "2024-03-01T12:00": {error}') from error
        checked = as_times(times, len(times))
        kinds = {"M": "dates", "m": "durations"}
        if (wanted := kinds.get(self.origin.dtype.kind, "numbers")) != kinds.get(
            checked.dtype.kind, "numbers"
        ):
            raise InputError(f"the result's times are {wanted}, and so {name} must be too")
        return self._since(checked)

    def as_time(self, given: Any) -> Any:
        """Among durations, take a flag's or a request's number for seconds, and its text for a duration."""
        if self.origin.dtype.kind != "m" or not isinstance(given, str | int | float):
            return given
        return np.timedelta64(
            round(1e9 * (_in_seconds("a time", given) if isinstance(given, str) else given)), "ns"
        )

    def times(self, numbers: np.ndarray) -> np.ndarray:
        """Convert back. Dates are given to the microsecond."""
        if not self.has_dates:
            return self.origin + numbers
        return self.origin + np.rint(numbers * self._seconds * 1e6).astype("timedelta64[us]")

    def in_words(self) -> str:
        """Name the record's first and last times."""
        return " to ".join(map(str, self.times(np.array([0, self.rows.max()]))))

    def unit(self, per: Any) -> float:
        """Give the length of the unit of time in which an answer is wanted."""
        if per is None:
            return 1.0
        if not self.has_dates:
            raise InputError("per is for times that are dates; with numbers, an answer is in the units of x")
        if not (length := self.length("per", per)) > 0:
            raise InputError(f"per must be a positive duration; got {per!r}")
        return length
