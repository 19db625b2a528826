"""What the sampler and the denoiser ask of a backend: memory, and one method for each kernel."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu.backends.records import (
    Buffer,
    Chains,
    Curves,
    Draws,
    Expectations,
    Extremes,
    Moments,
    Posteriors,
    Sites,
    Span,
    Synthesis,
    Weights,
)

SAMPLING = ("cache_terms", "tabulate", "sweep", "realise")
"""The kernels that `sample` needs."""
DENOISING = (
    *SAMPLING,
    *("histogram", "tally", "expect", "synthesise"),
    *("add_up", "accumulate", "keep_extremes", "deviate", "quantiles"),
)
"""Those that `denoise` needs, but for its exact median."""


class Backend(Protocol):
    """Every backend's kernels give the same results."""

    name: str

    def prepare(self, kernels: Iterable[str], show: bool | None) -> None:
        """Compile together the kernels that will be needed, perhaps with a bar. It only saves time."""

    def budget(self) -> int:
        """The bytes that one batch of work should stay within."""

    def updates_per_call(self) -> int:
        """The site updates that one `sweep` should stay within, so that it can be interrupted."""

    def upload(self, array: np.ndarray) -> Buffer:
        """A buffer with the contents of `array`, which it may share."""

    def download(self, buffer: Buffer) -> np.ndarray:
        """An array with the contents of `buffer`, which it may share."""

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        """A buffer that a kernel will fill."""

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        """A buffer of zeros."""

    def cache_terms(self, weights: Weights) -> None:
        """Fill `weights.terms`, the parts of each level's series that do not depend on the data."""

    def tabulate(self, weights: Weights) -> None:
        """Fill `weights.table` and `weights.cuts` from the terms and the scores, and note any overflow."""

    def sweep(self, posteriors: Posteriors, chains: Chains, todo: Buffer, span: Span, *, met: Buffer) -> None:
        """Advance the bounds of the chains numbered in `todo`. `met[i]` says whether those of one agree."""

    def realise(self, posteriors: Posteriors, chains: Chains, *, out: Draws) -> None:
        """Draw the counts and coefficients of chains that have coalesced."""

    def expect(self, posteriors: Posteriors, chains: Chains, *, out: Expectations) -> None:
        """Summarise each coefficient's law, given its chain's occupancy of the other sites."""

    def median(self, posteriors: Posteriors, chains: Buffer, inclusion: Buffer, *, medians: Buffer) -> None:
        """Put posterior medians into zeroed rows, for the models and shifts of `chains`.

        `inclusion` is placed as in `Expectations`.
        """

    def histogram(self, sites: Sites, chains: Chains, *, counts: Buffer) -> None:
        """Add each site to `counts[model, bin, c]`. Every model has the same number of chains."""

    def tally(self, weights: Weights, counts: Buffer, repeats: int, *, tallies: Buffer) -> None:
        """Turn the `counts` of `repeats` chains a model into `tallies`."""

    def synthesise(self, synthesis: Synthesis, chains: Buffer, *, curves: Buffer) -> None:
        """Replace each chain's coefficients by its curve, unshifted.

        The curve's mean is its model's average, plus the last column times that average's error.
        """

    def add_up(self, rows: Buffer, groups: Buffer, *, totals: Buffer) -> None:
        """Add each row to its group's total, as far as the totals reach."""

    def accumulate(self, curves: Curves, *, moments: Moments) -> None:
        """Add each curve to its group's moments, as far as they reach."""

    def keep_extremes(self, curves: Curves, *, extremes: Extremes) -> None:
        """Keep each group's most extreme values at each point."""

    def deviate(self, extremes: Extremes, centre: Buffer, scale: Buffer, *, deviations: Buffer) -> None:
        """Raise `deviations[group, place]` to that curve's largest (value - centre) / scale, either way."""

    def quantiles(self, extremes: Extremes, ranks: Buffer, *, bands: Buffer) -> None:
        """The values `ranks[group]` places from each extreme, interpolated. This uses up the heaps."""
