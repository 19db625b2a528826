"""What the sampler and the denoiser ask of a backend: memory, and one method for each kernel."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from aibt_gpu.backends.records import (
    Bank,
    Binning,
    Buffer,
    Chains,
    CosineSynthesis,
    Curves,
    Cuts,
    Draws,
    Expectations,
    Extremes,
    Fitting,
    Frames,
    Moments,
    Places,
    Posteriors,
    Scored,
    Sites,
    Sizing,
    Span,
    Synthesis,
    Weights,
)

SAMPLING = ("cache_terms", "tabulate", "sweep", "realise")
"""The kernels that `sample` needs."""
_FITTING = (
    "analyse",
    "analyse_cosines",
    "standardise",
    "sort_into_bins",
    "score_bins",
    "start_fit",
    "histogram",
    "tally",
    "m_step",
)
_SUMMARISING = (
    "expect",
    "synthesise",
    "synthesise_cosines",
    "add_up",
    "accumulate",
    "describe",
    "keep_extremes",
    "deviate",
    "quantiles",
)
DENOISING = (*SAMPLING, "finish_locally", *_FITTING, *_SUMMARISING)
"""Those that `denoise` needs, but for its exact median."""


class Backend(Protocol):
    """Every backend's kernels give the same results."""

    name: str
    cut_bytes: int
    """The memory that `new_cuts` takes for each entry."""

    def prepare(self, kernels: Iterable[str], show: bool | None) -> None:
        """Compile together the kernels that will be needed, perhaps with a bar. It only saves time."""

    def check(self) -> None:
        """Raise `BackendError` if it can no longer work."""

    def teams(self, items: int, cost: int) -> Sequence["Backend"]:
        """Backends that share this one's means, to work side by side on items that each take `cost` bytes."""

    def budget(self) -> int:
        """The bytes that one batch of work should stay within."""

    def updates_per_call(self) -> int:
        """The site updates that one `sweep` should stay within, so that it can be interrupted."""

    def updates_per_chain(self) -> int:
        """The same for any one of its chains."""

    def upload(self, array: np.ndarray) -> Buffer:
        """A buffer with the contents of `array`, which it may share."""

    def resident(self, array: np.ndarray) -> Buffer:
        """The same for an array that is cached and never changes, so that it need be uploaded only once."""

    def download(self, buffer: Buffer) -> np.ndarray:
        """An array with the contents of `buffer`, which it may share."""

    def download_all(self, *buffers: Buffer) -> list[np.ndarray]:
        """The same for several, with one wait."""

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        """A buffer that a kernel will fill."""

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Buffer:
        """A buffer of zeros."""

    def new_cuts(self, models: int, entries: int) -> Cuts:
        """Buffers that `tabulate` will fill."""

    def analyse(
        self, bank: Bank, places: Places, signals: Buffer, sources: Buffer, *, values: Buffer
    ) -> None:
        """Each model's coefficients: those of row `sources[model]` of the extended signals."""

    def analyse_cosines(
        self, frames: Frames, places: Places, signals: Buffer, sources: Buffer, *, values: Buffer
    ) -> None:
        """Do the same for lapped cosines."""

    def standardise(self, places: Places, sizing: Sizing, scored: Scored) -> None:
        """Fill `scored.sizes` and `scored.scores`."""

    def sort_into_bins(self, places: Places, scores: Buffer, *, out: Binning) -> None:
        """Give each score its bin. `out.members` and `out.largest` start at zero."""

    def score_bins(self, binning: Binning, magnitudes: Buffer, *, scores: Buffer) -> None:
        """Each bin's magnitude, or NaN if it is empty. The last has its largest."""

    def cache_terms(self, weights: Weights) -> None:
        """Fill `weights.terms`, the parts of each level's series that do not depend on the data."""

    def tabulate(self, weights: Weights) -> None:
        """Fill `weights.table` and `weights.cuts` from the terms and the scores, and note any overflow."""

    def sweep(
        self, posteriors: Posteriors, chains: Chains, todo: Buffer, span: Span, *, undecided: Buffer
    ) -> None:
        """Advance the bounds of the chains numbered in `todo`. Count the sites at which they still differ."""

    def finish_locally(
        self,
        posteriors: Posteriors,
        chains: Chains,
        todo: Buffer,
        horizon: int,
        reach: int,
        *,
        undecided: Buffer,
    ) -> None:
        """Decide what can be of the sites that chains at time 0 have left undecided, and count the rest.

        The sites within `reach` neighbourhoods of them, which is at least 2, are swept from `horizon`.
        """

    def realise(self, posteriors: Posteriors, chains: Chains, *, out: Draws) -> None:
        """Draw the counts and coefficients of chains that have coalesced."""

    def expect(self, posteriors: Posteriors, chains: Chains, *, out: Expectations) -> None:
        """Summarise each coefficient's law, given its chain's occupancy of the other sites."""

    def median(self, posteriors: Posteriors, chains: Buffer, inclusion: Buffer, *, medians: Buffer) -> None:
        """Put posterior medians into zeroed rows, for the models and shifts of `chains`.

        `inclusion` is placed as in `Expectations`.
        """

    def start_fit(self, weights: Weights, places: Places, binning: Binning) -> None:
        """Replace a lam or a tau that is NaN, from the binned scores that stand clear of the noise."""

    def histogram(self, sites: Sites, chains: Chains, *, counts: Buffer) -> None:
        """Add each tallied site to `counts[model, bin, c]`. Every model has the same number of chains."""

    def tally(self, weights: Weights, counts: Buffer, repeats: int, *, tallies: Buffer) -> None:
        """Turn the `counts` of `repeats` chains a model into `tallies`, and clear them."""

    def m_step(self, weights: Weights, fitting: Fitting, places: Places, tallies: Buffer) -> None:
        """Move the free parameters towards those that best explain the `tallies`.

        After an overflow of the weights, nothing moves.
        """

    def synthesise(self, synthesis: Synthesis, chains: Buffer, *, curves: Buffer) -> None:
        """Replace each chain's coefficients by its curve, unshifted.

        The curve's mean is its model's average, plus the last column times that average's error. Only the
        samples that the window makes are written.
        """

    def synthesise_cosines(self, synthesis: CosineSynthesis, chains: Buffer, *, curves: Buffer) -> None:
        """Do the same for lapped cosines."""

    def add_up(self, rows: Buffer, groups: Buffer, *, totals: Buffer) -> None:
        """Add each row to its group's total, as far as the totals reach. `groups` never decreases."""

    def accumulate(self, curves: Curves, *, moments: Moments) -> None:
        """Add each curve to its group's moments, as far as they reach."""

    def describe(self, moments: Moments, count: int, *, means: Buffer, sds: Buffer) -> None:
        """The mean and the standard deviation of groups whose weights add up to `count`."""

    def keep_extremes(self, curves: Curves, *, extremes: Extremes) -> None:
        """Keep each group's most extreme values at each point."""

    def deviate(self, extremes: Extremes, centre: Buffer, scale: Buffer, *, deviations: Buffer) -> None:
        """Raise `deviations[group, number]` to that curve's largest (value - centre) / scale, either way."""

    def quantiles(self, extremes: Extremes, ranks: Buffer, *, bands: Buffer) -> None:
        """The values `ranks[group]` places from each extreme, interpolated. This uses up the heaps."""
