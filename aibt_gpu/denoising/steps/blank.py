"""`blank=`: the noise is measured where there is no signal, and the fit is told it."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.denoising.arguments import Call
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.noise import spectra
from aibt_gpu.noise.measured import blank as measuring
from aibt_gpu.noise.measured.blank import NOTICEABLE, Blank
from aibt_gpu.noise.weighing import Weighed
from aibt_gpu.times.axis import as_times, index_of
from aibt_gpu.times.units import Clock

FEWEST = 4
_SAME_RATE = 0.02  # Steps that differ by less than this share move no frequency out of its band.
_FEWEST_INDEPENDENT = 10  # A correlated blank that is worth fewer samples has not been seen to level off.
# The log of a blank's size is seldom further off than this over the root of its length.
_ERROR_OF_A_SIZE = 2.0
# A blank so correlated, with this share of the record's variance, may be signal.
_SMOOTH, _AS_MUCH = 0.8, 0.5

_HOLDS_SIGNAL = (
    "the blank holds a peak or a jump near its sample {}, so no blank was used; give one with noise alone"
)
_VARIES_AS_MUCH = (
    "the blank varies slowly and about as much as the record does, and all of that was taken for noise; if "
    "the blank holds signal, give one with noise alone"
)
_TOO_LOUD = (
    "the blank is {:.2g} times as loud as the record's noise can be, so it was scaled down; check its gain "
    "and its units"
)
_TOO_QUIET = (
    "the record has {:.2g} times as much fine detail as the blank; that was kept as signal, and the band "
    "allows for its being noise. If it is noise, scale the blank up, or leave it out"
)
_OTHER_SHAPE = (
    "at some frequencies the blank has more power than the record's noise can, so it was lowered there; "
    "check that it holds no signal, and has the record's sampling rate and filters"
)
_TOO_SHORT = (
    "the blank is too short to show how its noise varies slowly, so the band may be too narrow; give a "
    "longer one"
)
_HUM = "the blank's hum, with {} of {} samples, was fitted to the record and removed"


def _is_a_stretch(blank: Any) -> bool:
    """Say whether the argument is a start and a stop, and not samples."""
    return isinstance(blank, tuple | list | np.ndarray) and len(blank) == 2 and not np.ndim(blank[0])


def _between(ends: Any, call: Call) -> np.ndarray:
    """Cut the stretch out of each signal. None stands for the record's own end."""
    clock = Clock.of(call.times, call.options.n)
    start, stop = sorted(
        default if end is None else clock.read("blank", end)[0]
        for end, default in zip(ends, (-np.inf, np.inf), strict=True)
    )
    order = np.argsort(clock.rows, kind="stable")
    inside = order[(start <= clock.rows[order]) & (clock.rows[order] <= stop)]
    if len(inside) < FEWEST:
        raise InputError(
            f"the blank from {ends[0]} to {ends[1]} has {len(inside)} samples, and needs at least {FEWEST}; "
            f"the record runs from {clock.in_words()}"
        )
    return call.inputs.signals[:, None, inside]


def require_one_rate(times: Any, call: Call) -> None:
    """Refuse a blank whose own `times` show another sampling rate than the record's."""
    if times is None or call.times is None:
        return
    own, record = Clock.of(as_times(times, len(times)), len(times)), Clock.of(call.times, call.options.n)
    kinds = {each.origin.dtype.kind if each.has_dates else "" for each in (own, record)}
    if len(kinds) == 1 and abs(own.step / record.step - 1) > _SAME_RATE:
        raise InputError(
            f"the blank's samples are {own.step / record.step:.3g} times as far apart as the record's; it "
            "must have the same sampling rate, since noise changes with that"
        )


def recordings(blank: Any, call: Call) -> np.ndarray:
    """Check the argument, and give (signals, recordings, samples), with one row if all signals share it."""
    if _is_a_stretch(blank):
        found = _between(blank, call)
    else:
        found = checks.real_array("blank", blank, gaps=True)
        axis = call.axis if found.ndim == len(call.batch) + 1 else 0 if hasattr(blank, "iloc") else -1
        found = np.moveaxis(found, axis, -1)
        if found.shape[:-1] not in ((), call.batch) and (call.batch or found.ndim > 2):
            raise InputError(
                f"blank has shape {np.shape(blank)}; give one recording for all the signals, or one for each "
                "with the samples along the same axis as in y"
            )
        found = found.reshape(-1, 1, found.shape[-1]) if call.batch else np.atleast_2d(found)[None]
        labels = index_of(blank, axis).times
        are_row_numbers = labels is None or (labels.name is None and labels.dtype.kind in "iu")
        require_one_rate(None if are_row_numbers else labels, call)
    if (seen := np.count_nonzero(~np.isnan(found), axis=2).min()) < FEWEST:
        raise InputError(f"a blank needs at least {FEWEST} samples, or a start and a stop; it has {seen}")
    if np.any(np.nanmax(found, axis=2) == np.nanmin(found, axis=2)):
        raise InputError("the blank is constant, so it shows no noise; leave it out, or give sigma")
    return found


class Measured(NamedTuple):
    """What a blank tells of one signal."""

    readings: list[Weighed] | None
    """None if the noise is to be found after all."""
    hum: np.ndarray
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


def hum_remarks(blank: Blank, hum: np.ndarray) -> tuple[str, ...]:
    """Name the hum, if any was removed."""
    periods = [f"{1 / each:.3g}" for each in blank.lines.frequencies[:3]]
    return (_HUM.format("periods" if periods[1:] else "a period", ", ".join(periods)),) * bool(hum.any())


def _for_one_signal(blank: Blank, values: np.ndarray, steps: np.ndarray, is_white: bool) -> Measured:
    """Compare a blank with one signal's `values`, which are in order of time, and give their noise."""
    hum = blank.hum_in(values, steps)
    rest = (values - hum)[~np.isnan(values)]
    factors, loudness, is_other_shape = measuring.compared(blank, rest)
    louder = loudness if loudness > NOTICEABLE else 1.0
    power = blank.spectrum.power * factors / louder**2
    variance = spectra.mean_power(power)
    found = blank.spectrum._replace(power=variance * spectra.WHITE if is_white else power)
    memory, length = float(spectra.neighbour_correlation(power)), 1 / found.slowest
    beyond_chance = NOTICEABLE * np.exp(_ERROR_OF_A_SIZE / np.sqrt(length))
    doubts = {
        _TOO_SHORT: length < len(values) / 2 and length * (1 - memory) < _FEWEST_INDEPENDENT * (1 + memory),
        _TOO_LOUD.format(1 / loudness): loudness < 1 / beyond_chance,
        _TOO_QUIET.format(loudness): loudness > beyond_chance,
        _OTHER_SHAPE: is_other_shape,
        _VARIES_AS_MUCH: variance > _AS_MUCH * rest.var() and memory > _SMOOTH,
    }
    readings = measuring.readings(found, np.ones(len(values)), louder)
    return Measured(readings, hum, tuple(filter(doubts.get, doubts)), hum_remarks(blank, hum))


def in_data_units(found: Measured, scale: float) -> Measured:
    """Undo a division of the data by `scale`."""
    readings = found.readings and [each.scaled(scale) for each in found.readings]
    return found._replace(readings=readings, hum=found.hum * scale)


def _in_own_units(blanks: np.ndarray) -> tuple[np.ndarray, float]:
    """Centre one signal's blanks, and scale them so that no square overflows."""
    centred = blanks - np.nanmedian(blanks, axis=1, keepdims=True)
    scale = float(np.nanmax(np.abs(centred)))
    return centred / scale, scale


def measured(blanks: np.ndarray, call: Call) -> list[Measured]:
    """Measure the noise of all the signals, or of none, from what `recordings` gave."""
    signals, n, scaled = call.inputs.signals, call.options.n, list(map(_in_own_units, blanks))
    copies = len(signals) // len(scaled)
    if any(features := [measuring.feature_in(each) for each, _ in scaled]):
        doubts = [(_HOLDS_SIGNAL.format(place),) if place else () for place in features * copies]
        return [Measured(None, np.zeros(n), each) for each in doubts]

    clock = call.clock
    order, found = np.argsort(clock.rows, kind="stable"), []
    steps, is_white = clock.rows[order] / clock.step, call.options.noise == "white"
    each_blank = [(Blank.of(each, n), scale) for each, scale in scaled] * copies
    for signal, (blank, scale) in zip(signals, each_blank, strict=True):
        own = _for_one_signal(blank, (signal[order] - np.nanmedian(signal)) / scale, steps, is_white)
        found.append(in_data_units(own._replace(hum=own.hum[np.argsort(order)]), scale))
    return found
