"""`repeats=True`: the trials' mean is fitted, and their departures from it give its error."""

from typing import NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.denoising.arguments import Call
from aibt_gpu.denoising.maps import Scatter
from aibt_gpu.denoising.notes import Notes
from aibt_gpu.denoising.records import Outputs
from aibt_gpu.denoising.steps.blank import Measured, hum_remarks, in_data_units
from aibt_gpu.errors import InputError
from aibt_gpu.noise import poisson, spectra
from aibt_gpu.noise.measured import trials as parting
from aibt_gpu.noise.measured.blank import Blank, readings
from aibt_gpu.noise.measured.trials import NO_NOISE
from aibt_gpu.noise.model import NoiseModel, Observed
from aibt_gpu.noise.series import in_time_order, running_mean
from aibt_gpu.noise.weighing import Weighed

_STRETCH = 9  # A trial still counts as present in a gap of under about half so many samples.
_FAR_WIDER, _WIDER = 1.5, 1.15  # Few trials that widen the band by these factors draw a warning, and a note.

_FAR = (
    "trial {} is {:.2g} times as far from the others as they are from each other; it is in the mean and "
    "widens the band, so leave it out if it is faulty"
)
_FEW = (
    "{} trials say little of how trials differ, which makes the band {:.2g} times as wide; more trials would "
    "narrow it"
)
_COPIES = "the trials are copies of one record, so they tell no more than it does alone"


class Repeats(NamedTuple):
    """What some trials tell, at the rows of the call."""

    mean: np.ndarray
    measured: Measured
    scatter: Scatter


def require_trials(call: Call) -> None:
    """Refuse what is not a table of trials at shared times."""
    if len(call.batch) != 1 or call.batch[0] < 2:
        raise InputError(
            f"repeats needs a table of two or more trials, and y holds signals in the shape {call.batch}; "
            "give the trials of one curve at a time"
        )
    counts = np.count_nonzero(~np.isnan(call.inputs.signals), axis=0)
    if counts[counts > 1].sum() < counts.sum() / 2:
        raise InputError(
            "most samples are at times that no other trial has, so the trials cannot be compared; put them "
            "on common times, or ignore the times (--even)"
        )


def _noise_of_counts(trials: np.ndarray, mean: np.ndarray, kind: str) -> NoiseModel | None:
    """Give the noise of the mean of counts. Their scatter would miss it where counts are rare."""
    values = trials[~np.isnan(trials)]
    if kind not in ("auto", "poisson") or values.min() < 0 or np.any(values != np.rint(values)):
        return None
    total = np.maximum(mean * len(trials), 0)
    complete = total[~np.isnan(trials).any(axis=0)]
    if kind == "auto" and not poisson.seem_to_be_counts(np.rint(complete)):
        return None
    return rows.take(poisson.fit(rows.alone(Observed(total / len(trials), 0.0, 1 / len(trials), 0.0))), 0)


def _errors(differences: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Scale the trials' differences so that their squares add up to the variance of their mean."""
    count, present = len(seen), np.array([running_mean(1.0 * each, _STRETCH) > 0 for each in seen])
    counts, squares = present.sum(axis=0), differences**2
    # Where trials are missing for long, the mean rests on fewer.
    variance = np.maximum(squares.mean(axis=0), (squares * present).sum(axis=0) / counts) / counts
    return differences * np.sqrt(variance / np.maximum(squares.mean(axis=0), 1e-300) / count)


def _measured(
    trials: np.ndarray, mean: np.ndarray, steps: np.ndarray, kind: str, scale: float
) -> tuple[Measured, np.ndarray]:
    """Give the mean's noise and the curves of its scatter, over `scale`. The rows are in order of time."""
    seen, count = ~np.isnan(trials), len(trials)
    counts = seen.sum(axis=0)
    departures = (trials - mean) / scale * np.sqrt(counts / np.where(counts > 1, counts - 1, np.nan))
    of_counts = _noise_of_counts(trials, mean, kind)
    profile = np.ones(len(mean))
    if of_counts:
        profile = of_counts.profile
    elif kind in ("auto", "varying"):
        profile = parting.profile_of(departures, insisted=kind == "varying")
    noise, differences = parting.parted(departures / profile, steps)
    errors, profile_of_mean = _errors(differences * profile, seen), profile * np.sqrt(count / counts)

    variance = np.median(np.nanmean(noise[~np.isnan(noise).all(axis=1)] ** 2, axis=1))
    far = parting.far_trial(departures / profile, float(variance))
    warnings = (_FAR.format(*far),) if far else ()
    found = Measured(None, np.zeros(len(mean)), warnings)
    if of_counts:
        sd, step = of_counts.sigma / scale * profile_of_mean, of_counts.step / scale
        return found._replace(readings=[Weighed(NoiseModel.of("poisson", sd, step=step))]), errors
    if np.nanmax(np.abs(noise)) < NO_NOISE:
        return found._replace(warnings=(_COPIES,)) if np.abs(errors).max() < NO_NOISE else found, errors

    blank = Blank.of(noise / np.sqrt(count), len(mean), independent=1 - 1 / count)
    hum, spectrum = blank.hum_in((mean - mean.mean()) / scale, steps, profile_of_mean**2), blank.spectrum
    if kind in ("white", "varying"):
        spectrum = spectrum._replace(power=spectra.mean_power(spectrum.power) * spectra.WHITE)
    return Measured(readings(spectrum, profile_of_mean), hum, warnings, hum_remarks(blank, hum)), errors


def repeats(call: Call) -> Repeats:
    """Find the mean, its noise and its scatter. A time at which no trial has a value is a gap in the mean."""
    inputs, n = call.inputs, call.options.n
    clock, times = call.clock, inputs.times[0]
    used = in_time_order(inputs.signals, times)
    trials, steps = inputs.signals[:, used], clock.rows[used] / clock.step
    scale, mean = np.nanmax(np.abs(trials)) or 1.0, parting.mean_of(trials, steps)
    found, errors = _measured(trials, mean, steps, call.options.noise, scale)

    def at_rows(values: np.ndarray, in_gaps: float | None = None) -> np.ndarray:
        whole = np.interp(times, times[used], values) if in_gaps is None else np.full(n, in_gaps)
        whole[used] = values
        return whole

    moved = found.readings and [
        each._replace(noise=each.noise._replace(profile=at_rows(each.noise.profile)))
        for each in found.readings
    ]
    is_counts = bool(moved and moved[0].noise.kind == "poisson")
    address = (*inputs.addresses[0], int(np.bitwise_xor.reduce(inputs.digests)))
    return Repeats(
        at_rows(mean, np.nan),
        in_data_units(found._replace(readings=moved, hum=at_rows(found.hum, 0.0)), scale),
        Scatter(times[used], errors * scale, len(trials) - 1, address, 0.0 if is_counts else -np.inf),
    )


def of_few_trials(scatter: Scatter, out: Outputs, call: Call) -> Notes:
    """Say so if the band is much wider than if the scatter were known. `out` does not yet have it."""
    error = np.interp(call.inputs.times[0], scatter.times, np.hypot.reduce(np.abs(scatter.curves)))
    wide, narrow = (
        np.hypot((out.bands.upper - out.bands.lower) / 2, each.multiple(call.options.level) * error).mean()
        for each in (scatter, scatter._replace(freedom=0))
    )
    text = _FEW.format(scatter.freedom + 1, ratio := wide / narrow if narrow else 1.0)
    return Notes([text] * bool(ratio > _FAR_WIDER), [text] * bool(_WIDER < ratio <= _FAR_WIDER))
