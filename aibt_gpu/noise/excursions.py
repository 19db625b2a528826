"""An excursion is a run of readings that jumps away from the signal, and jumps back to it."""

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.noise.instrument import step_of
from aibt_gpu.noise.series import mad, running_median

_JUMP = 2.5  # A jump is so many times the usual step, and so is a run's distance from the signal.
_SUDDEN = 0.5  # A jump differs from both steps beside it by this share of its size. A peak's flank does not.
_NEARBY, _WHILE = 9, 61


def _is_an_excursion(
    surprises: np.ndarray, usual: np.ndarray, bends: np.ndarray, out: int, back: int
) -> bool:
    """Judge the readings between two jumps, from how far each step departs from the slope around it.

    A peak is told by its feet: on both sides, the steps are already changing before the jump.
    """
    checkpoint()
    feet = np.min(bends[[max(out - 1, 0), min(back + 2, len(bends) - 1)]])
    size = max(usual[out], usual[back])
    *away, left_over = np.cumsum(surprises[out : back + 1])
    smaller_jump = min(abs(surprises[out]), abs(surprises[back]))
    comes_back = abs(left_over) < max(smaller_jump / 2, _JUMP * size)
    return bool(comes_back and smaller_jump > _JUMP * feet and np.quantile(np.abs(away), 0.2) > _JUMP * size)


def excursions(values: np.ndarray, positions: np.ndarray, longest: int) -> np.ndarray:
    """Mark the samples, which are in order of time, of each excursion that has at most `longest`."""
    steps, waits = np.diff(values), np.diff(positions)
    waits = np.maximum(waits, np.median(waits[waits > 0]) / 2)
    slopes = steps / waits
    surprises = (slopes - running_median(slopes, _NEARBY)) * waits
    # A fast signal's own bends are no noise, but a jump must stand out from them as well.
    bends = np.append(0, np.abs(np.diff(steps)))
    grid = step_of(values, 1e-11) if np.count_nonzero(steps) > _NEARBY else 0.0
    least = max(mad(surprises), grid, np.abs(steps).mean() / 1000, np.finfo(float).tiny)
    usual = np.maximum(
        np.maximum(1.7 * running_median(np.abs(surprises), _WHILE), least),
        0.8 * running_median(bends, _WHILE),
    )

    changes = np.abs(np.diff(slopes, prepend=np.inf, append=np.inf))
    is_sudden = np.minimum(changes[:-1], changes[1:]) * waits > _SUDDEN * np.abs(surprises)
    jumps, found = (
        np.flatnonzero(is_sudden & (np.abs(surprises) > _JUMP * usual)),
        np.zeros(len(values), bool),
    )
    for out in jumps.tolist():
        returns = jumps[jumps.searchsorted(out, "right") : jumps.searchsorted(out + longest, "right")]
        for back in () if found[out] else returns.tolist():
            if _is_an_excursion(surprises, usual, bends, out, back):
                found[out + 1 : back + 1] = True
                break
    return found
