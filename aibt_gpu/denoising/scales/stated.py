"""The arguments `scale`, `bounds` and `clipped`, checked against each other and against the data."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import defaults
from aibt_gpu.denoising.arguments import Call
from aibt_gpu.denoising.noise_arguments import by_sample
from aibt_gpu.denoising.options import MIN_LENGTH
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks

TURNS = {"degrees": 360.0, "radians": 2 * np.pi}
_LOW_FIRST = "clipped takes the low limit first, and it must be below the high one"


class Censoring(NamedTuple):
    """Which readings are clipped, and where. Each array is (signals, rows), or one signal's row."""

    sides: np.ndarray
    """-1 where the reading is only known to be below its limit, 1 where above, and 0 elsewhere."""
    limits: np.ndarray
    """The limit of each clipped reading. Other entries mean nothing."""


class Stated(NamedTuple):
    """What the user said of the data's scale."""

    scale: str | None
    bounds: tuple[float, float] | None
    censoring: Censoring

    @property
    def turn(self) -> float | None:
        """A full turn, if the data are angles."""
        return TURNS.get(self.scale or "")


def _pair(name: str, value: Any) -> tuple[Any, Any]:
    """Give a low and a high end. None stands for no end."""
    try:
        low, high = [] if isinstance(value, str) else value
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a pair (low, high), such as (0, inf); got {value!r}") from error
    return -np.inf if low is None else low, np.inf if high is None else high


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers, with inf where there is no limit: {error}") from error


def checked_bounds(value: Any) -> tuple[float, float] | None:
    """Give the bounds as two numbers in order, or None if there are none."""
    if value is None:
        return None
    low, high = (_numbers("bounds", end) for end in _pair("bounds", value))
    if low.ndim or high.ndim or not low < high:
        raise InputError(f"bounds must be two numbers, the lower one first; got {value!r}")
    return float(low), float(high)


def checked_limits(value: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give the low and the high limits of `clipped`, each a number or an array."""
    low, high = _pair("clipped", (None, None) if value is None else value)
    low, high = _numbers("clipped", low), _numbers("clipped", high)
    if low.ndim == high.ndim == 0 and not low < high:
        raise InputError(_LOW_FIRST)
    return low, high


def _censoring(value: Any, call: Call) -> Censoring:
    signals = call.inputs.signals
    low, high = (
        by_sample("clipped", each, call.axis, call.batch, call.options.n) for each in checked_limits(value)
    )
    if np.any(low >= high):
        raise InputError(_LOW_FIRST)
    sides = np.subtract(signals >= high, signals <= low, dtype=np.int8)
    return Censoring(sides, np.where(sides > 0, high, np.where(sides < 0, low, signals)))


def _with_zeros_clipped(censoring: Censoring, signals: np.ndarray) -> Censoring:
    """Take each zero for a reading under half the least positive one, and refuse negative readings."""
    sides, limits = censoring
    if np.any(negative := (signals < 0) & (sides == 0)):
        signal, sample = np.argwhere(negative)[0]
        which = f" of signal {signal}" * (len(signals) > 1)
        raise InputError(
            f'scale="log" is for readings of zero or more, and {np.count_nonzero(negative)} are negative, '
            f"such as {signals[signal, sample]:.6g} at sample {sample}{which}; if a background was taken "
            "off, add it back, or give the least trusted reading as clipped=(LOW, inf) (--clipped LOW inf)"
        )
    if np.any((sides > 0) & (limits <= 0)):
        raise InputError('under scale="log", the high limit of clipped must be above zero')
    is_zero, least = limits <= 0, np.where(limits > 0, limits, np.inf).min(axis=1, keepdims=True)
    return Censoring(np.where(is_zero, -1, sides).astype(np.int8), np.where(is_zero, least / 2, limits))


def _require_enough_readings(censoring: Censoring, call: Call, is_log: bool) -> None:
    free = np.count_nonzero((censoring.sides == 0) & ~np.isnan(call.inputs.signals), axis=1)
    if free.min() < MIN_LENGTH:
        which = f"signal {free.argmin()} of y" if call.batch else "y"
        raise InputError(
            f"{which} has only {free.min()} readings that are not {'zero or ' * is_log}clipped; it needs "
            f"{MIN_LENGTH}"
        )


def _refuse_senseless_pairs(recipe: Recipe, call: Call, bounds: tuple[float, float] | None) -> None:
    settings = recipe.settings
    for name in ("bounds", "clipped") if settings.scale in TURNS else ():
        if getattr(settings, name) is not None:
            raise InputError(
                f"a circle has no ends, so {name} does not go with scale={settings.scale!r}; if the angle "
                "never passes a stop, leave out scale"
            )
    if settings.scale and call.options.noise == "poisson":
        raise InputError(
            f'noise="poisson" takes whole counts as they are, so it does not go with scale={settings.scale!r}'
        )
    if settings.scale == "log" and bounds and bounds[1] <= 0:
        raise InputError('scale="log" gives a positive curve, so the upper bound must be above zero')


def stated(recipe: Recipe, call: Call) -> Stated | None:
    """Check the three arguments. Give None if the data are plain numbers on an endless line."""
    settings = recipe.settings
    if settings.scale is None and settings.bounds is None and settings.clipped is None:
        return None
    checks.choice("scale", settings.scale, defaults.SCALES)
    bounds, is_log = checked_bounds(settings.bounds), settings.scale == "log"
    _refuse_senseless_pairs(recipe, call, bounds)
    censoring = _censoring(settings.clipped, call)
    if is_log:
        censoring = _with_zeros_clipped(censoring, call.inputs.signals)
    _require_enough_readings(censoring, call, is_log)
    return Stated(settings.scale, bounds, censoring)
