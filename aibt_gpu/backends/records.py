"""These are the records of arrays that kernels work on.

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
    """These are the integer thresholds of the sweep, in the backend's own layout."""

    cuts: Bytes3
    """These are their leading bytes."""
    thresholds: Longs3
    """These are the whole numbers. The CPU leaves them out, and works one out when its byte ties."""


class SiteWeights(NamedTuple):
    """These are the site weights of some models. They depend on `scores` and `parameters` alone."""

    scores: Reals2
    """This is (models, entries): coefficients in units of their noise, level by level. NaN is skipped.

    Once the table is made, only the fit keeps them.
    """
    starts: Ints1
    """This says where each level's entries start, and where the last level ends."""
    parameters: Reals3
    approximate: bool
    """This says that large coefficients are pinned, as they are in the paper."""
    terms: Reals4
    table: Reals3
    cuts: Cuts
    overflow: Ints1
    """Its one value is not zero once some site's count has been out of range."""


class Lattice(NamedTuple):
    """These are the sites that a sweep visits."""

    order: Ints1
    visit_of: Ints1
    set_starts: Ints1
    full: bool
    """This says that the neighbourhoods are the full ones."""
    set_sizes: Ints1
    """These stay on the host."""


class Places(NamedTuple):
    """This says where the coefficients of some shifts are kept, as `Shifts` does on the host."""

    offsets: Ints1
    origins: Ints1
    slots: Ints3
    slot_starts: Ints1
    window: Ints2
    tallied: Ints2


class Bank(NamedTuple):
    """A filter bank holds each model's wavelet."""

    filters: Reals3
    """This is (models, 2, taps): the low-pass filter and the high-pass one."""
    taps: Ints1
    """This says how many taps are used, which is a multiple of four."""


class Frames(NamedTuple):
    """These are each model's lapped cosines; see `transform.cosines`."""

    widths: Ints1
    frame_starts: Ints2
    """This is (models, shifts): the sample at which the first frame starts."""
    angles: Reals2
    coarse_filters: Reals2
    """These transform the frames' first bins. Bit j of a shift's offset moves level j by half a site."""


class Sizing(NamedTuple):
    """The variance of a coefficient's noise is by_level^2 profile + imputation + floor."""

    by_level: Reals2
    floors: Reals2
    """This is (models, levels), as is `by_level`."""
    uneven: Ints2
    """These are the rows that hold each model's profile and its imputation. Those are otherwise 1 and 0."""
    slot_variances: Reals2
    """This is (rows, slots)."""


class Scored(NamedTuple):
    """These are coefficients, the standard deviations of their noise, and the one over the other.

    Each is (models, slots).
    """

    values: Reals2
    sizes: Reals2
    scores: Reals2


class Binning(NamedTuple):
    """The fit groups the scores of each level by their magnitude."""

    bins: Shorts2
    """This is (models, slots): each score's entry in the fit's table."""
    members: Ints3
    """This is (models, levels, bins): the number of scores in each bin."""
    largest: Reals2
    """This is (models, levels): the largest score in the last bin, which has no upper end."""


class Sites(NamedTuple):
    """This is the lattice, with the coefficients that some models have on it under each shift."""

    lattice: Lattice
    places: Places
    values: Reals2
    sizes: Reals2
    """This and `values` are as in `Scored`."""
    bins: Shorts2 = NO_BINS
    """This is as in `Binning`. Without it, each slot has an entry of its own."""


class Posteriors(NamedTuple):
    """This is all that chains read."""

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
    """This is its first chain's row of `Chains.chains`."""
    firsts: Ints1
    """This is the number of that row."""
    counts: Ints1


class Span(NamedTuple):
    """A run goes from `start` sweeps before time 0 to `stop` sweeps before it."""

    start: int
    stop: int
    fresh: bool
    """This says that the bounds begin at the two extremes, rather than at the chains' states."""


class Averages(NamedTuple):
    """These are the mean of each model's signal, and the standard error of that mean."""

    averages: Reals1
    average_errors: Reals1


class Curves(NamedTuple):
    """These curves belong to groups, such as the draws of several signals. Each has a row in every field."""

    curves: Reals2
    groups: Ints1
    """These never decrease."""
    numbers: Ints1
    """This is a curve's number within its group. Number 0 must come first."""
    repeats: Reals1
    """This says how many times each curve counts."""


class Moments(NamedTuple):
    """These are the sums of curve - origin, and of its square. Each is (groups, points)."""

    sums: Reals2
    squares: Reals2
    origin: Reals2


class Extremes(NamedTuple):
    """These are heaps of the lowest and the highest values, and the numbers of the curves that had them.

    Each is (groups, 2, points, kept), though a backend may order the last two axes as suits it.
    """

    tails: Reals4
    owners: Ints4
