"""What the user is told: a reservation that changes the answer is a warning, and a fact is a note."""

import re
from collections import ChainMap
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aibt_gpu.denoising.arguments import Call
from aibt_gpu.denoising.bands import pointwise_rank
from aibt_gpu.denoising.noise_result import NoiseReading
from aibt_gpu.denoising.records import Outputs
from aibt_gpu.denoising.scales import advice
from aibt_gpu.model.hyperprior import MAX_GAMMA
from aibt_gpu.noise import spectra

_MOST_NAMED = 5
# Rival readings change the answer if they have this weight, and their noise is this many times the first's
# and this share of the data's standard deviation. The band's tails are then mostly theirs.
_SERIOUS, _FAR_LARGER, _VISIBLE = 0.25, 1.5, 0.1
# Noise that is so correlated, with this share of the data's variance, may be the weather on a season.
_CORRELATED, _LARGE_SHARE = 0.3, 0.1

CLEAN = "no noise was found, so the signal is returned as it came; give sigma to smooth it anyway"
FEW_DRAWS = (
    "there are too few draws to resolve this level, so the bands come from their standard deviation, as if "
    "they were normal, and one draw gives none; more draws (--draws) would avoid that"
)
_WRAPS = (
    "the readings wrap round as angles do, and those on either side of the wrap were averaged; "
    'scale="{0}" (--scale {0}) takes them as angles'
)
_AT_A_LIMIT = (
    "many readings sit exactly at {0}, as at an instrument's limit, and were taken as true, so the band is "
    "too narrow there; clipped=({1:.12g}, {2:.12g}) (--clipped {1:.12g} {2:.12g}) takes them as beyond it"
)
_MULTIPLICATIVE = (
    "the noise is skewed or in proportion to the signal, so much of it may remain; "
    'scale="log" (--scale log) allows for that'
)
_REPLICATES = (
    "the rows that share a time differ as separate curves do, so the estimate is their mean and the band was "
    "widened to allow for how they differ; if they are trials, repeats=True (--repeats) takes them as such, "
    "and --by keeps them apart"
)
_EXCESS = (
    "what was removed is {:.2g} times the size of the noise, so it holds signal or another kind of noise; "
    "try outliers=True (--outliers), or give errors (--errors)"
)
_EXCESS_OVER_GIVEN = (
    "what was removed is {:.2g} times the size of the noise, so signal may be lost and the band is too "
    "narrow; leave out what you gave of the noise or the prior, and it is fitted"
)
_UNSETTLED = (
    "the data cannot tell whether the small, slow wiggles are signal or correlated noise, so most were kept "
    'and the band allows for both; noise="coloured" (--noise coloured) removes them, and noise="white" '
    "trusts them; blank=NOISE (--blank) or repeats=True (--repeats) settles it"
)
_MUCH_CORRELATED = (
    "a large part of the variation was removed as correlated noise; if it is signal, as weather is, "
    'noise="white" (--noise white) keeps it; blank=NOISE (--blank) settles it'
)
_LOUD_STRETCH = (
    'a loud stretch was kept as signal; if it is noise, noise="varying" (--noise varying) removes it'
)
_DETAIL = (
    "the signal seems to have detail at every scale, which was kept; if that is correlated noise, "
    'noise="coloured" (--noise coloured) removes it'
)
_LEFT_IN = (
    "the signal could be a rough one that was measured closely, so most of the scatter was kept, and the "
    "band allows for it as noise; if the signal is smooth, sigma={0:.2g} (--sigma {0:.2g}) removes it"
)
_FILTERED = (
    "the record has next to no fine detail, so its noise may have been filtered; little was removed, and the "
    'band is then too narrow; noise="coloured" (--noise coloured) looks for such noise, and '
    "blank=NOISE (--blank) measures it"
)
_COARSE = (
    "the readings step to and fro between a few values, which is too little to measure their noise by, so "
    "they are returned as they came; if they are rounded, give about half a step as sigma (--sigma)"
)
_NOT_WHITE = (
    'the residuals are clearly not white; noise="coloured" (--noise coloured) allows for that, as does the '
    "default"
)
_NOT_STEADY = (
    'the residuals clearly change in size; noise="varying" (--noise varying) allows for that, as does the '
    "default"
)
_SPIKES = "lone spikes ({}) were kept as signal; outliers=True (--outliers) removes them"
_DROPOUTS = (
    "runs of exact zeros ({} samples) look like drop-outs, and were kept as signal; NaN in their place "
    "(--missing 0) makes them gaps"
)
_MOST = (
    "most of the variance was removed as noise; if the signal is itself like noise, give sigma (--sigma) or "
    "blank=NOISE (--blank)"
)
_WEAKENED = "the fitted prior coalesced too slowly, so its gamma was lowered for all chains"
_GAPS = "{} missing samples were imputed, so the result is approximate and its bands are wider there"


_Finding = tuple[np.ndarray, str | Callable[[slice], str]]
"""Which signals are affected; and the text, or a function that words it for some of their rows."""


class Notes(NamedTuple):
    """All that is said of a result, with what matters most first."""

    warnings: list[str]
    remarks: list[str]

    def and_then(self, more: "Notes") -> "Notes":
        """Say `more` after these."""
        return Notes(self.warnings + more.warnings, self.remarks + more.remarks)


def about(affected: np.ndarray, text: str) -> list[str]:
    """Say something of the signals that are `affected`, if any are. In a batch, name them."""
    if len(affected) == 1 or not affected.any():
        return [text] * bool(affected.any())
    numbers = np.flatnonzero(affected)
    named = ", ".join(map(str, numbers[:_MOST_NAMED])) + ", ..." * (len(numbers) > _MOST_NAMED)
    which = "" if affected.all() else f" (number{'s' * (len(numbers) > 1)} {named})"
    return [f"in {len(numbers)} of {len(affected)} signals, {text}{which}"]


def about_each(texts: list[tuple[str, ...]]) -> list[str]:
    """Say each signal's `texts`. Those that differ only in their numbers are said once, as for the first."""
    wordings = [{re.sub(r"\d[\d.e+-]*", "", text): text for text in each} for each in texts]
    firsts = dict(ChainMap(*wordings))
    return [
        line
        for key, text in firsts.items()
        for line in about(np.array([key in each for each in wordings]), text)
    ]


def _removed_and_spread(call: Call, out: Outputs) -> tuple[np.ndarray, np.ndarray]:
    """Give the share of each signal's variance that went as noise of estimated size, and the signal's sd."""
    data = np.where(out.outliers > 0.5, np.nan, call.inputs.signals)
    estimated = np.isnan(call.inputs.noise.sigma) & ~np.isin(out.noise.kind, ("poisson", "none"))
    if not estimated.any():
        return np.zeros(len(data)), np.zeros(len(data))
    scale = np.nanmax(np.abs(data), axis=1, keepdims=True) + np.finfo(float).tiny  # Squares could overflow.
    removed, whole = np.nanvar(np.array([data - out.estimate, data]) / scale, axis=2)
    return estimated * removed / np.maximum(whole, np.finfo(float).tiny), np.sqrt(whole) * scale[:, 0]


def _is_unsettled(readings: tuple[NoiseReading, ...], spread: float) -> bool:
    """Say whether serious readings take much more for correlated noise than the first takes for noise."""
    least = max(_FAR_LARGER * readings[0].sigma, _VISIBLE * spread)
    return sum(each.weight for each in readings if "coloured" in each.kind and each.sigma > least) > _SERIOUS


def _tone(call: Call, tones: np.ndarray) -> str:
    """Name the first of these periods, which are in steps of the grid, as `period` would take it."""
    clock = call.clock
    period = tones[tones > 0][0] * np.ptp(clock.rows) / np.ptp(call.inputs.positions[0])
    # A period must be right to a part of a cycle over the whole record, and is most often a round number.
    tolerance = 0.15 * period / np.ptp(clock.rows)
    period /= clock.step if clock.has_dates else 1
    roundings = (float(f"{period:.{digits}g}") for digits in range(1, 17))
    named = f"{next(each for each in roundings if abs(each / period - 1) < tolerance):.12g}"
    unit = " rows" if clock.has_dates or call.times is None else ""
    option = f"period={named} (--period {named})"
    return f"a steady cycle with a period of {named}{unit} was kept as signal; {option} sets it apart"


def _is_left_in(readings: tuple[NoiseReading, ...]) -> bool:
    """Say whether readings that are smaller than the reported one have over half of the estimate."""
    return sum(each.share_of_estimate for each in readings if each.sigma < readings[0].sigma) > 0.5


def _among_rivals(out: Outputs, is_so: Callable[[int], bool]) -> np.ndarray:
    """Ask something of the row of each signal that has several readings. For the others it is not so."""
    found = np.zeros(len(out.readings), bool)
    for row in np.flatnonzero(np.fromiter(map(len, out.readings), int) > 1).tolist():
        found[row] = is_so(row)
    return found


def _at_a_limit(limits: np.ndarray) -> str:
    low, high = limits[np.isfinite(limits).any(axis=1)][0]
    return _AT_A_LIMIT.format(
        " and ".join(f"{end:.12g}" for end in (low, high) if np.isfinite(end)), low, high
    )


def _advice(call: Call, out: Outputs) -> list[_Finding]:
    """Name the argument that the data seem to need. A signal with no noise was returned as it came."""
    signals, times, has_noise = call.inputs.signals, call.inputs.times, out.noise.kind != "none"
    units, limits = advice.angular_units(signals, times), advice.limits(signals, times)
    wraps, is_found = has_noise & (units != ""), np.isnan(call.inputs.noise.sigma)
    may_be_multiplicative = has_noise & is_found & ~wraps & (out.noise.kind != "poisson")
    return [
        (wraps, lambda rows: _WRAPS.format(units[rows][wraps[rows]][0])),
        (has_noise & ~wraps & np.isfinite(limits).any(axis=1), lambda rows: _at_a_limit(limits[rows])),
        (advice.are_multiplicative(signals, times, may_be_multiplicative), _MULTIPLICATIVE),
    ]


def _findings(call: Call, out: Outputs, with_advice: bool = True) -> tuple[list[_Finding], list[_Finding]]:
    """List the warnings and the remarks that some signal has earned."""
    missing, signs, noise = np.isnan(call.inputs.signals), out.signs, out.noise
    removed, spread = _removed_and_spread(call, out)
    unsettled = _among_rivals(out, lambda row: _is_unsettled(out.readings[row], spread[row]))
    is_left_in = _among_rivals(out, lambda row: _is_left_in(out.readings[row])) & (noise.kind == "white")
    is_found = np.isnan(call.inputs.noise.sigma) & np.isnan(call.inputs.prior.lam[:, 0, 0])
    memory = spectra.neighbour_correlation(noise.spectrum)
    is_correlated = (memory > _CORRELATED) & (call.options.noise == "auto")
    excess = (signs.excess > 0) & (signs.replicates == 0)
    advised = _advice(call, out) if with_advice else []
    # On its own scale it may have no spike.
    is_advised = np.any([affected for affected, _ in advised], axis=0)
    warnings: list[_Finding] = [
        *advised,
        (signs.replicates > 0, _REPLICATES),
        (excess & is_found, lambda rows: _EXCESS.format(signs.excess[rows].max())),
        (unsettled & (signs.replicates == 0), _UNSETTLED),
        (is_correlated & (noise.step == 0) & (removed > _LARGE_SHARE) & ~unsettled, _MUCH_CORRELATED),
        ((noise.alternative == "filtered") & ~unsettled, _FILTERED),
        (noise.alternative == "steps", _COARSE),
        (noise.alternative == "event", _LOUD_STRETCH),
        (signs.not_white & 1 > 0, _NOT_WHITE),
        (signs.not_white & 2 > 0, _NOT_STEADY),
        (
            excess & ~is_found & (signs.not_white == 0),
            lambda rows: _EXCESS_OVER_GIVEN.format(signs.excess[rows].max()),
        ),
        (signs.tone > 0, lambda rows: _tone(call, signs.tone[rows])),
        (
            (signs.spikes > 0) & ~is_advised & (not call.options.outliers),
            lambda rows: _SPIKES.format(signs.spikes[rows].sum()),
        ),
        (signs.dropouts > 0, lambda rows: _DROPOUTS.format(signs.dropouts[rows].sum())),
        ((removed > 0.5) & (signs.replicates == 0), _MOST),
        (out.gamma_limit < MAX_GAMMA, _WEAKENED),
    ]
    remarks: list[_Finding] = [
        (noise.alternative == "varying", _LOUD_STRETCH),
        ((noise.alternative == "coloured") & ~unsettled, _DETAIL),
        (is_left_in, lambda rows: _LEFT_IN.format(noise.sigma[rows][is_left_in[rows]][0])),
        ((noise.kind == "none") & (noise.alternative != "steps"), CLEAN),
        (np.array([pointwise_rank(call.options.draws, call.options.level) < 0]), FEW_DRAWS),
        (missing.any(axis=1), _GAPS.format(missing.sum())),
    ]
    return [each for each in warnings if each[0].any()], [each for each in remarks if each[0].any()]


def _worded(finding: _Finding, rows: slice) -> str:
    return finding[1] if isinstance(finding[1], str) else finding[1](rows)


def notes(call: Call, out: Outputs, with_advice: bool = True) -> Notes:
    """Say what the user should know. Advice on the scale suits only readings that are as they came."""
    warnings, remarks = (
        [line for each in findings for line in about(each[0], _worded(each, slice(None)))]
        for findings in _findings(call, out, with_advice)
    )
    return Notes([*call.warnings, *warnings], remarks)


def warnings_of_each(call: Call, out: Outputs) -> list[tuple[str, ...]]:
    """Give the warnings that each signal of a batch would have had alone."""
    said = [call.warnings] * len(out.estimate)
    for finding in _findings(call, out)[0]:
        for row in np.flatnonzero(finding[0]).tolist():
            said[row] = (*said[row], _worded(finding, slice(row, row + 1)))
    return said
