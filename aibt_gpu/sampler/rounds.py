"""The restart-further-back rounds, for one backend or for a cluster."""

from collections.abc import Callable

import numpy as np

from aibt_gpu.errors import CoalescenceError

_SCOUTS, _CHAINS_PER_SCOUT = 32, 16
_WORTH_TRYING = 0.7  # Half the horizon breaks even if half the chains coalesce, but a round costs extra.

Couple = Callable[[np.ndarray, int], np.ndarray]
"""Runs the given chains from a horizon, and gives the horizon from which each coalesced, or 0."""


def opening_horizon(levels: int) -> int:
    """Where round one starts. Coalescence waits for the slowest site, and so grows with the lattice."""
    return 1 << min(max((levels - 5) // 2, 1), 4)


def run_rounds(couple: Couple, count: int, first: int, last: int, growth: int = 2) -> np.ndarray:
    """The horizon from which each of `count` chains coalesced, or 0 if it had not from `last`.

    A chain reuses its random numbers when it starts further back, so its draw is the same from any
    horizon that suffices. `growth` is above 2 when `couple` does some of the doublings itself.
    """
    horizons, todo, horizon = np.zeros(count, np.int64), np.arange(count), min(first, last)
    while True:
        horizons[todo] = couple(todo, horizon)
        todo = todo[horizons[todo] == 0]
        if horizon == last or not len(todo):
            return horizons
        horizon = min(horizon * growth, last)


def run_scouted_rounds(couple: Couple, count: int, first: int, last: int) -> np.ndarray:
    """The result of `run_rounds`, for less work where most chains would coalesce from nearer than `first`.

    A few chains find out whether they do. A chain that coalesces from a nearer horizon does so from `first`
    too, and to the same state, so what the scouts find changes only the time taken.
    """
    first = start = min(first, last)
    if count >= _SCOUTS * _CHAINS_PER_SCOUT:
        scouts = np.arange(_SCOUTS) * count // _SCOUTS
        while start % 4 == 0 and np.count_nonzero(couple(scouts, start // 2)) > _WORTH_TRYING * _SCOUTS:
            start //= 2
    horizons = run_rounds(couple, count, start, last)
    return np.where(horizons, np.maximum(horizons, first), 0)


def require_coalescence(horizons: np.ndarray, max_sweeps: int) -> np.ndarray:
    """Refuse a sample with a chain missing: the chains that did coalesce are a biased selection."""
    if not horizons.all():
        raise CoalescenceError(
            f"a chain had not coalesced from max_sweeps={max_sweeps} sweeps back, and leaving it out would "
            "bias the sample; move gamma closer to 1, or raise max_sweeps"
        )
    return horizons
