"""The named records that kernels take. A field has the name of the kernel parameter that receives it.

`packing` makes the ones whose arrays have columns, so nothing outside this package needs `layout`.
"""

from typing import Any, NamedTuple

import numpy as np

Buffer = Any
"""An array in a backend's memory. Its `shape` and `dtype` may be read, and its rows may be sliced."""


class Cuts(NamedTuple):
    """The integer thresholds of the sweep, in the backend's own layout."""

    cuts: Buffer
    """Their leading bytes."""
    thresholds: Buffer | None
    """The whole numbers, unless the backend works them out when a byte ties."""


class Weights(NamedTuple):
    """The site weights of some models. They are made from `scores` and `parameters`, and nothing else."""

    scores: Buffer | None
    """(models, entries): coefficients in units of their noise, level by level. NaN is skipped.

    Once the table is made, only the fit keeps them.
    """
    starts: Buffer
    """Where each level's entries start, and where the last ends."""
    parameters: Buffer
    approximate: bool
    """Whether to pin large coefficients as the paper does."""
    terms: Buffer
    table: Buffer
    cuts: Cuts
    overflow: Buffer
    """(1,): not zero once some site's count has been out of range."""


class Lattice(NamedTuple):
    """The sites that a sweep visits."""

    order: Buffer
    turns: Buffer
    colours: Buffer
    full: bool
    """Whether neighbourhoods are the full ones."""
    colour_sizes: np.ndarray
    """On the host."""


class Places(NamedTuple):
    """Where the coefficients of some shifts are kept; see `Shifts`."""

    offsets: Buffer
    origins: Buffer
    slots: Buffer
    slot_starts: Buffer
    window: Buffer
    tallied: Buffer


class Bank(NamedTuple):
    """Each model's wavelet."""

    filters: Buffer
    """(models, 2, taps): low-pass and high-pass."""
    taps: Buffer
    """How many of those are used: a multiple of four."""


class Frames(NamedTuple):
    """These are each model's lapped cosines; see `transform.cosines`."""

    widths: Buffer
    frame_starts: Buffer
    """This is (models, shifts): the sample at which the first frame starts."""
    angles: Buffer
    coarse_filters: Buffer
    """These transform the frames' first bins. Bit j of a shift's offset moves level j by half a site."""


class Sizing(NamedTuple):
    """The variance of a coefficient's noise is by_level^2 profile + patches + floor."""

    by_level: Buffer
    floors: Buffer
    """(models, levels), as is `by_level`."""
    uneven: Buffer
    """For each model, the rows that hold its profile and its patches. They are otherwise 1 and 0."""
    slot_variances: Buffer
    """(rows, slots)"""


class Scored(NamedTuple):
    """Each is (models, slots)."""

    values: Buffer
    """The coefficients."""
    sizes: Buffer
    """The standard deviation of each one's noise."""
    scores: Buffer
    """The first over the second."""


class Binning(NamedTuple):
    """Scores, grouped by magnitude within each level."""

    bins: Buffer
    """(models, slots): each one's entry of the fit's table."""
    members: Buffer
    """(models, levels, bins): their number."""
    largest: Buffer
    """(models, levels): in the last bin, which has no upper end."""


class Sites(NamedTuple):
    """The lattice, and the coefficients that some models have on it under each shift."""

    lattice: Lattice
    places: Places
    values: Buffer
    """(models, slots): the coefficients."""
    sizes: Buffer
    """(models, slots): the standard deviation of each one's noise."""
    bins: Buffer | None
    """(models, slots): the entry of the weights that each slot reads; None if each has its own."""


class Posteriors(NamedTuple):
    """All that chains read."""

    sites: Sites
    weights: Weights


class Chains(NamedTuple):
    """A row for each chain."""

    chains: Buffer
    """Its model, its draw number and its key."""
    states: Buffer
    """Its two bounds. A row is a multiple of 32 long."""


class Span(NamedTuple):
    """From `start` sweeps before time 0 to `stop` sweeps before it."""

    start: int
    stop: int
    fresh: bool
    """Whether the bounds begin at the two extremes, rather than at the chains' states."""


class Draws(NamedTuple):
    """(chains, sites), and zero outside the window.

    A further column of `coefficients` takes a N(0, 1) for the scaling coefficient.
    """

    coefficients: Buffer
    counts: Buffer | None = None


class Expectations(NamedTuple):
    """The law of each coefficient given the occupancy of the other sites, for each chain.

    All are zero outside the window.
    """

    means: Buffer
    """(chains, sites + 1). The last column, for the scaling coefficient, is zero."""
    inclusion: Buffer | None = None
    """(chains, sites): the probability of being occupied, at the nearest site of the unshifted signal."""
    variances: Buffer | None = None
    """(chains, sites), placed as `inclusion` is."""


class Synthesis(NamedTuple):
    """What the inverse transform needs to know of each model."""

    places: Places
    bank: Bank
    averages: Buffer
    """The mean of the model's signal."""
    average_errors: Buffer
    """The standard error of that mean."""


class CosineSynthesis(NamedTuple):
    """This is as `Synthesis`, for lapped cosines."""

    places: Places
    frames: Frames
    averages: Buffer
    average_errors: Buffer


class Curves(NamedTuple):
    """Curves that belong to groups, such as the draws of several signals. Each field has a row for each."""

    curves: Buffer
    groups: Buffer
    """They never decrease."""
    numbers: Buffer
    """A curve's number within its group. Number 0 must come first."""
    weights: Buffer


class Moments(NamedTuple):
    """(groups, points): weighted sums of curve - origin, and of its square."""

    sums: Buffer
    squares: Buffer
    origin: Buffer


class Extremes(NamedTuple):
    """(groups, 2, points, kept): heaps of the lowest and the highest values, and their curves' numbers.

    A backend may order the last two axes as suits it.
    """

    tails: Buffer
    owners: Buffer


class Fitting(NamedTuple):
    """What the fit knows of each model, beside the `parameters` of its weights."""

    free: Buffer
    """Which parameters are fitted."""
    gamma_limits: Buffer
