"""Chains restart from further back, round after round, on one backend or on a cluster."""

from collections.abc import Callable

import numpy as np

from aibt_gpu.errors import CoalescenceError

_SCOUTS, _CHAINS_PER_SCOUT = 32, 16
_WORTH_TRYING = 0.7  # Half the horizon breaks even if half the chains coalesce, but a round costs extra.

Couple = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A function that runs some chains to time 0, each from its horizon, and counts their undecided sites."""


def opening_horizon(levels: int) -> int:
    """Say where round one starts. Coalescence waits for the slowest site, and so grows with the lattice."""
    return 1 << min(max((levels - 5) // 2, 1), 4)


class Rounds:
    """Coupling from the past: a chain whose bounds have not met starts again from further back.

    A chain reuses its random numbers each time, so its draw is the same from any horizon that suffices.
    The first round is run at once. `growth` is above 2 when `couple` does some of the doublings itself.
    """

    def __init__(self, couple: Couple, first: np.ndarray, last: int, growth: int = 2) -> None:
        self._couple, self._last, self._growth = couple, last, growth
        self.horizons = np.minimum(first, last)
        self.undecided = couple(np.arange(len(first)), self.horizons)

    def go_back(self, wanted: np.ndarray | bool = True, allowed: float = 0) -> np.ndarray:
        """Go on until the `wanted` chains leave at most `allowed` sites undecided, or reach `last`.

        Give the horizon of each chain that has coalesced, and 0 for the others.
        """
        while len(todo := np.flatnonzero(wanted & (self.undecided > allowed) & (self.horizons < self._last))):
            self.horizons[todo] = np.minimum(self._growth * self.horizons[todo], self._last)
            self.undecided[todo] = self._couple(todo, self.horizons[todo])
        return np.where(self.undecided, 0, self.horizons)


def after_scouting(couple: Couple, count: int, first: int, last: int) -> np.ndarray:
    """Give what `Rounds.go_back` would, for less work where most chains coalesce from nearer than `first`.

    A few chains find out whether they do. A chain that coalesces from a nearer horizon does so from `first`
    too, and to the same state, so what the scouts find changes only the time taken.
    """
    first = start = min(first, last)
    if count >= _SCOUTS * _CHAINS_PER_SCOUT:
        scouts = np.arange(_SCOUTS) * count // _SCOUTS
        while start % 4 == 0 and np.mean(couple(scouts, np.full(_SCOUTS, start // 2)) == 0) > _WORTH_TRYING:
            start //= 2
    horizons = Rounds(couple, np.full(count, start), last).go_back()
    return np.where(horizons, np.maximum(horizons, first), 0)


def require_coalescence(horizons: np.ndarray, max_sweeps: int) -> np.ndarray:
    """Refuse a sample with a chain missing: the chains that did coalesce are a biased selection."""
    if not horizons.all():
        raise CoalescenceError(
            f"a chain had not coalesced from max_sweeps={max_sweeps} sweeps back, and leaving it out would "
            "bias the sample; move gamma closer to 1, or raise max_sweeps"
        )
    return horizons
