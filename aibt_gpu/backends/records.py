"""The records of arrays that kernels work on.

`packing` makes the ones whose arrays have columns, so nothing outside this package needs `layout`.
"""

from typing import NamedTuple

from aibt_gpu.backends.arrays import (
    NO_BINS,
    Bytes2,
    Bytes3,
    Ints1,
    Ints2,
    Ints3,
    Ints4,
    Longs3,
    Reals1,
    Reals2,
    Reals3,
    Reals4,
    Shorts2,
    Words2,
)


class Cuts(NamedTuple):
    """The integer thresholds of the sweep, in the backend's own layout."""

    cuts: Bytes3
    """The thresholds' leading bytes."""
    thresholds: Longs3
    """The thresholds in full. The CPU leaves them out, and works one out when its byte ties."""


class SiteWeights(NamedTuple):
    """The site weights of some models, which depend on `scores` and `parameters` alone."""

    scores: Reals2
    """(models, entries): coefficients in units of their noise, level by level. NaN is skipped.

    Once the table is made, only the fit keeps them.
    """
    starts: Ints1
    """Where each level's entries start, and where the last level ends."""
    parameters: Reals3
    approximate: bool
    """Whether large coefficients are pinned, as they are in the paper."""
    terms: Reals4
    table: Reals3
    cuts: Cuts
    overflow: Ints1
    """Its one value is not zero once some site's count has been out of range."""


class Lattice(NamedTuple):
    """The sites that a sweep visits, in their order."""

    order: Ints1
    visit_of: Ints1
    set_starts: Ints1
    full: bool
    """Whether the neighbourhoods are the full ones."""
    set_sizes: Ints1
    """Kept on the host."""


class Places(NamedTuple):
    """Where the coefficients of some shifts are kept: the backend's copy of `Shifts`."""

    offsets: Ints1
    origins: Ints1
    slots: Ints3
    slot_starts: Ints1
    window: Ints2
    tallied: Ints2


class Bank(NamedTuple):
    """A filter bank holds each model's wavelet."""

    filters: Reals3
    """(models, 2, taps): the low-pass filter and the high-pass one."""
    taps: Ints1
    """How many taps each model uses, which is a multiple of four."""


class Frames(NamedTuple):
    """Each model's lapped cosines; see `transform.cosines`."""

    widths: Ints1
    frame_starts: Ints2
    """(models, shifts): the sample at which the first frame starts."""
    angles: Reals2
    coarse_filters: Reals2
    """The filters for the frames' first bins. Bit j of a shift's offset moves level j by half a site."""


class Sizing(NamedTuple):
    """The variance of a coefficient's noise is by_level^2 profile + imputation + floor."""

    by_level: Reals2
    floors: Reals2
    """(models, levels), like `by_level`."""
    uneven: Ints2
    """The rows that hold each model's profile and its imputation. Without a row, those are 1 and 0."""
    slot_variances: Reals2
    """(rows, slots)."""


class Scored(NamedTuple):
    """Coefficients, the standard deviations of their noise, and the ratios of the two.

    Each is (models, slots).
    """

    values: Reals2
    sizes: Reals2
    scores: Reals2


class Binning(NamedTuple):
    """The fit groups the scores of each level by their magnitude."""

    bins: Shorts2
    """(models, slots): each score's entry in the fit's table."""
    members: Ints3
    """(models, levels, bins): the number of scores in each bin."""
    largest: Reals2
    """(models, levels): the largest score in the last bin, which has no upper end."""


class Sites(NamedTuple):
    """The lattice, with the coefficients that some models have on it under each shift."""

    lattice: Lattice
    places: Places
    values: Reals2
    sizes: Reals2
    """The standard deviation of the noise in each of the `values`."""
    bins: Shorts2 = NO_BINS
    """Each slot's entry in the fit's table. Without these, each slot has an entry of its own."""


class Posteriors(NamedTuple):
    """All that a chain reads."""

    sites: Sites
    weights: SiteWeights


class Chains(NamedTuple):
    """Each field has a row for each chain."""

    chains: Words2
    """A row holds the chain's model, its draw number and its key."""
    states: Bytes2
    """A row holds its two bounds, and is a multiple of 32 long."""


class Pools(NamedTuple):
    """A pool is a run of chains that share a model and a shift. Each field has a row for each pool."""

    chains: Words2
    """Each pool's first chain, as its row of `Chains.chains`."""
    firsts: Ints1
    """The number of that row."""
    counts: Ints1


class Span(NamedTuple):
    """A run goes from `start` sweeps before time 0 to `stop` sweeps before it."""

    start: int
    stop: int
    fresh: bool
    """Whether the bounds begin at the two extremes, rather than at the chains' states."""


class Averages(NamedTuple):
    """The mean of each model's signal, and the standard error of that mean."""

    averages: Reals1
    average_errors: Reals1


class Curves(NamedTuple):
    """Curves that belong to groups, such as the draws of several signals. Each has a row in every field."""

    curves: Reals2
    groups: Ints1
    """Never decreasing."""
    numbers: Ints1
    """Each curve's number within its group. Number 0 must come first."""
    repeats: Reals1
    """How many times each curve counts."""


class Moments(NamedTuple):
    """The sums of curve - origin, and of its square. Each is (groups, points)."""

    sums: Reals2
    squares: Reals2
    origin: Reals2


class Extremes(NamedTuple):
    """Heaps of the lowest and the highest values, and the numbers of the curves that had them.

    Each is (groups, 2, points, kept), though a backend may order the last two axes as suits it.
    """

    tails: Reals4
    owners: Ints4
