"""From a blank to readings of a record's noise. The record only says whether the blank can be its noise."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.noise import instrument, rough, spectra, subbands
from aibt_gpu.noise.bursts import SHORTEST
from aibt_gpu.noise.measured import hum, spectrum
from aibt_gpu.noise.measured.spectrum import BlankSpectrum
from aibt_gpu.noise.model import NoiseModel, kind_of
from aibt_gpu.noise.pilot import pilot
from aibt_gpu.noise.series import filtered, mad
from aibt_gpu.noise.subbands import Subbands
from aibt_gpu.noise.weighing import Weighed

# The band allows for a spectrum's error by a second reading. It stands for the upper tail, which has this
# weight, by the power that is exceeded with half that chance.
_UPPER_TAIL = 0.3
_WELL_KNOWN = 1.25  # A slow variance that is known within this factor changes the band by under a twentieth.
NOTICEABLE = 1.5
"""A blank whose size is off by this factor, either way, is another noise than the record's."""
_LONG_ENOUGH = 256  # So long a blank is measured as the record is, so that heavy tails lower both alike.
_BY_CHANCE = 3.0  # Some subband is so many standard errors too low in about 1 record in 50.
_EVEN = 2.0  # Louder noise raises all the fine subbands alike, within this factor. A rough signal does not.
_COARSE = 3.0  # With under so many times the rounding's variance, readings stand still and show no noise.
_FAINT = 0.1  # Where the power is under this share of its mean, it hardly changes a result.
_FEATURE, _MOSTLY = 7.0, 0.6  # Coefficients of so many sd, with this share of a level's energy, are signal.


class Blank(NamedTuple):
    """What some recordings of noise alone show."""

    spectrum: BlankSpectrum
    lines: hum.Lines
    measured: Subbands | None
    """The first recording's, if it is long enough."""

    @classmethod
    def of(cls, recordings: np.ndarray, n: int, independent: float = 1.0) -> "Blank":
        """Measure rows of noise, with NaN in any gaps, for a record of `n` samples."""
        lines, steps = hum.lines_in(recordings, n), np.arange(float(recordings.shape[1]))
        if len(lines.frequencies):
            recordings = np.array([each - hum.fitted(lines, each, steps) for each in recordings])
        whole = [each[~np.isnan(each)] for each in recordings]
        found = spectrum.of_blanks([each for each in whole if len(each) > 1], independent)
        is_long = len(whole[0]) >= _LONG_ENOUGH
        return cls(found, lines, subbands.measure(whole[0], None, found.power.min()) if is_long else None)

    def hum_in(self, values: np.ndarray, steps: np.ndarray, relative: np.ndarray | float = 1.0) -> np.ndarray:
        """Fit the hum to a record, in turn with a quick estimate of its signal. The rest is as in `hum`."""
        if not len(self.lines.frequencies):
            return np.zeros(len(values))
        seen = ~np.isnan(values)
        found = hum.fitted(self.lines, values, steps, is_a_record=True)
        rest = values.copy()
        variance = spectra.mean_power(self.spectrum.power)
        variances = np.broadcast_to(variance * relative, values.shape)[seen]
        for _ in range(2):
            residuals = pilot((values - found)[seen], variances, self.spectrum.power / variance).residuals
            rest[seen] = residuals + found[seen]
            found = hum.fitted(self.lines, rest, steps, is_a_record=True)
        return found


def feature_in(recordings: np.ndarray) -> int | None:
    """Give the place of a peak or a jump that dwarfs the noise, in any row that has one."""
    for row in recordings:
        samples = np.flatnonzero(~np.isnan(row))
        rounding = instrument.step_of(row[samples], 1e-9) / np.sqrt(12)
        for depth in range(3, (len(samples) // 8).bit_length()):  # Heavy tails are averaged out by then.
            taps = spectra.wavelet_at("db2", depth)
            coefficients = filtered(row[samples], taps)
            energies, usual = coefficients**2, max(mad(coefficients), rounding)
            if usual and energies[energies > (_FEATURE * usual) ** 2].sum() > _MOSTLY * energies.sum():
                return int(samples[energies.argmax() + len(taps) // 2])
    return None


class Compared(NamedTuple):
    """A blank's power, brought to what a record allows."""

    factors: np.ndarray
    """They multiply the power at each frequency."""
    loudness: float
    """The size of the record's noise over the blank's."""
    is_other_shape: bool = False


def _in_a_short_record(blank: Blank, values: np.ndarray) -> Compared:
    """Lower a blank that is too loud. A short record's steps are mostly signal, so can show no more."""
    power = blank.spectrum.power
    expected = spectra.mean_power(power) * (1 - spectra.neighbour_correlation(power))
    most = np.mean(np.diff(values) ** 2) / 2 / expected * np.exp(_BY_CHANCE * np.sqrt(3 / len(values)))
    factor = float(np.clip(most, 1e-12, 1))
    return Compared(factor * spectra.WHITE, np.sqrt(factor))


def _lowered(record: Subbands, expected: np.ndarray) -> np.ndarray:
    """Give the factor at each frequency that brings the `expected` variances within chance of a record's."""
    by_chance = _BY_CHANCE * np.sqrt(2 / record.degrees) + 1 / record.degrees
    order = np.argsort(record.centres)
    room = np.pad(np.minimum(np.log(record.variance / expected) + by_chance, 0)[order], 1)
    least_nearby = np.min([room[:-2], room[1:-1], room[2:]], axis=0)  # Signal may hide it from the next one.
    return np.exp(np.interp(np.log(spectra.FREQUENCIES), np.log(record.centres[order]), least_nearby))


def compared(blank: Blank, values: np.ndarray) -> Compared:
    """Set a blank against a record's stationary variance in each subband, which signal can only raise."""
    power, rounding = blank.spectrum.power, instrument.step_of(values, 1e-9) ** 2 / 12
    if spectra.mean_power(power) < _COARSE * rounding < values.var():
        return Compared(np.maximum(rounding / power, 1), 1.0)
    if len(values) < SHORTEST:
        return _in_a_short_record(blank, values)
    record = subbands.measure(values, None, 1e-4 * power.min())
    expected = record.under(power)
    degrees = np.interp(record.centres, spectra.FREQUENCIES, blank.spectrum.degrees)
    if blank.measured:
        _, here, there = np.intersect1d(record.numbers, blank.measured.numbers, return_indices=True)
        expected[here], degrees[here] = blank.measured.variance[there], blank.measured.degrees[there]
    record = record._replace(degrees=1 / (1 / record.degrees + 1 / degrees))
    is_fine = record.centres > 1 / 16
    fine = Subbands(*(each[is_fine] for each in record))

    factor, ratios = float(rough.scaled_to(fine, expected[is_fine], 0.0)), fine.variance / expected[is_fine]
    if factor > NOTICEABLE**2 and np.median(ratios) > _EVEN * factor:
        factor = 1.0
    elif factor < 1 and not blank.measured:
        factor = min(
            max(factor, float(rough.scaled_to(fine, fine.under(blank.spectrum.least_nearby()), 0.0))), 1
        )
    lowered = _lowered(record, expected * factor)
    matters = power > _FAINT * spectra.mean_power(power)
    return Compared(factor * lowered, np.sqrt(factor), bool(lowered[matters].min() < NOTICEABLE**-4))


def readings(found: BlankSpectrum, profile: np.ndarray, louder: float = 1.0) -> list[Weighed]:
    """Give the noise as it was measured; and for the band alone, as large as it may be.

    Args:
        profile: Each sample's standard deviation, over that of the spectrum.
        louder: A factor by which the noise seems to be larger at all frequencies. Most draws then take it so.
    """

    def model(kind: str, power: np.ndarray) -> NoiseModel:
        variance = spectra.mean_power(power)
        return NoiseModel.of(
            kind, np.sqrt(variance) * profile, power / variance if np.ptp(power) else spectra.WHITE
        )

    main = model(kind_of(np.ptp(profile) > 0, np.ptp(found.power) > 0), found.power)
    upper = louder**2 * found.at_most(_UPPER_TAIL / 2, len(profile))
    slow = (1 / len(profile) <= spectra.FREQUENCIES) | (spectra.FREQUENCIES == 0.5)
    if np.mean(np.log(upper / found.power)[slow]) < np.log(_WELL_KNOWN):
        return [Weighed(main)]
    weight = _UPPER_TAIL if louder == 1 else 1 - _UPPER_TAIL
    return [Weighed(main, 1 - weight, 1.0), Weighed(model("measured", upper), weight, 0.0)]
