"""An instrument's way of taking readings leaves steps, held values and dead stretches in them."""

from typing import NamedTuple

import numpy as np

_SHORTEST_DEAD = 8
_SHORTEST_LIVE = 24
_FEWEST_HELD, _LONGEST_HOLD = 24, 32
_STANDING, _FEWEST_STEPS, _FEWEST_WAITS = 3, 2.5, 8


def _runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Say where each run of equal values starts, and its length."""
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    return starts, np.diff(starts, append=len(values))


def step_of(values: np.ndarray, resolution: float) -> float:
    """Give the spacing of the grid that all values lie on, or 0 if there is none."""
    gaps = np.diff(np.sort(values))
    gaps = gaps[gaps > 8 * resolution]
    if not len(gaps):
        return 0.0
    step = gaps[
        gaps < 1.2 * gaps.min()
    ].mean()  # Printing to a few decimals moves the grid's points a little.
    near = gaps[gaps < 8 * step] / step
    on_grid = np.abs(near - np.rint(near)).max() < 0.1 and (len(near) >= len(gaps) / 4)
    return float(step) if on_grid else 0.0


class Hold(NamedTuple):
    """This describes readings that are kept until the next is due."""

    taken: np.ndarray
    """This is one sample of each reading."""
    length: float
    """A reading lasts for so many samples."""


def _repeated(values: np.ndarray) -> Hold | None:
    """Find readings that repeat exactly, though they need not be a whole number of samples apart."""
    runs = 1 + np.count_nonzero(values[1:] != values[:-1])
    if runs < _FEWEST_HELD or runs > 0.8 * len(values) or len(np.unique(values)) < 8:
        return None
    starts, lengths = _runs(values)
    whole = lengths[1:-1]
    shortest = int(np.quantile(whole, 0.03))
    usual = whole[(whole == shortest) | (whole == shortest + 1)]  # The two clocks need not divide evenly.
    hold = float(usual.mean())
    if len(usual) < 0.6 * len(whole) or (shortest == 1 and (len(usual) < 0.97 * len(whole) or hold < 1.3)):
        return None
    repeats = np.maximum(np.rint(lengths / hold), 1).astype(int)  # Two readings in a row can be equal.
    return Hold(np.repeat(starts, repeats), hold)


def _renewed(values: np.ndarray) -> Hold | None:
    """Find held readings to which something small was added afterwards. The large steps come at one phase."""
    steps = np.abs(np.diff(values))
    ordered = np.sort(steps)
    if not 0 < ordered[len(steps) // 3] < 0.12 * ordered[len(steps) * 19 // 20]:
        return None
    for length in range(min(_LONGEST_HOLD, len(steps) // _FEWEST_HELD), 1, -1):
        by_phase = np.sort(steps[: len(steps) // length * length].reshape(-1, length), axis=0)
        typical = by_phase[len(by_phase) // 2]
        if typical.max() > 5 * np.sort(typical)[-2]:
            return Hold(np.arange(typical.argmax() + 1, len(values), length), length)
    return None


def hold_of(values: np.ndarray) -> Hold | None:
    """Find a hold, in which each reading's noise lasts for several samples and is then replaced."""
    return _repeated(values) or _renewed(values)


def flickers(values: np.ndarray, step: float) -> bool:
    """Say whether the readings mostly stand still, and otherwise step to and fro between adjacent values."""
    starts, lengths = _runs(values)
    moves = np.rint(np.diff(values[starts]) / step)
    if len(moves) < 8 or len(moves) > 0.55 * len(values) or np.mean(np.abs(moves) == 1) < 0.75:
        return False
    returned_soon = (moves[1:] == -moves[:-1]) & (lengths[1:-1] <= 2)
    irregular = len(np.unique(np.diff(starts[1:-1][returned_soon]))) > 3  # A clock's pulses are not noise.
    # Rare blips that all go one way are as likely to be events.
    both_ways = len(np.unique(np.sign(moves[1:][returned_soon]))) == 2
    return bool(
        returned_soon.mean() > 0.2 and irregular and (both_ways or returned_soon.sum() > len(values) / 30)
    )


def slow_flicker(values: np.ndarray, step: float) -> float:
    """Give the mean wait between moves, if the readings mostly stand, and often step back; or else 0.

    Filtered noise of about a step does that. A clock moves at regular times, and a switch has too few values.
    """
    starts, lengths = _runs(values)
    moves, waits = np.rint(np.diff(values[starts]) / step), lengths[1:-1]
    stood = waits >= _STANDING
    if waits[stood].sum() < len(values) / 2 or np.ptp(values) < _FEWEST_STEPS * step:
        return 0.0
    back = stood & (moves[1:] == -moves[:-1]) & (np.abs(moves[1:]) == 1)
    irregular = len(np.unique(waits[back])) >= _FEWEST_WAITS
    return float(waits[stood].mean()) if irregular and back.sum() > stood.sum() / 3 else 0.0


def dead_samples(values: np.ndarray) -> np.ndarray:
    """Those in runs of one value that are too long for chance: padding, drop-outs and clipping."""
    if (values[1:] != values[:-1]).all():
        return np.zeros(len(values), bool)
    _, lengths = _runs(values)
    short = lengths[lengths < _SHORTEST_DEAD]
    ties = min(1 - len(short) / short.sum(), 0.9) if len(short) else 0.0
    # The noise may be quieter in places, so ties are taken to be likelier than they are on average.
    longest = np.log(0.01 / len(values)) / np.log(np.sqrt(ties)) if ties else 0
    return np.repeat(lengths >= max(_SHORTEST_DEAD, longest), lengths)


def has_live_stretch(dead: np.ndarray) -> bool:
    """Say whether what is not dead comes in stretches long enough to show noise, and not as brief pulses."""
    starts, lengths = _runs(dead)
    live = lengths[~dead[starts]]
    return bool(live[live >= _SHORTEST_LIVE].sum() > live.sum() / 2)
