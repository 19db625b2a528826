"""Each kernel is declared here, once, as the record of its arguments. `Backend.run` takes any of them.

Its numba function reads the record's fields. Its CUDA function has the same name, and is given the fields
that its parameters are named after.
"""

import re
from functools import cache
from typing import NamedTuple

from aibt_gpu.backends.arrays import (
    NO_COUNTS,
    NO_REALS,
    Bytes2,
    Ints1,
    Ints2,
    Ints3,
    Longs1,
    Reals1,
    Reals2,
    Reals3,
    Reals4,
    Words2,
)
from aibt_gpu.backends.records import (
    Averages,
    Bank,
    Binning,
    Chains,
    Curves,
    Extremes,
    Frames,
    Moments,
    Places,
    Pools,
    Posteriors,
    Scored,
    Sites,
    SiteWeights,
    Sizing,
    Span,
)


class Analyse(NamedTuple):
    """Fill `values` with each model's wavelet coefficients, which are those of `signals[sources[model]]`."""

    bank: Bank
    places: Places
    signals: Reals2
    sources: Ints1
    values: Reals2


class AnalyseCosines(NamedTuple):
    """Do as `Analyse` does, with lapped cosines."""

    frames: Frames
    places: Places
    signals: Reals2
    sources: Ints1
    values: Reals2


class Standardise(NamedTuple):
    """Fill `scored.scores`, which may be the values themselves, and `scored.sizes` if it is there."""

    slot_starts: Ints1
    sizing: Sizing
    scored: Scored


class SortIntoBins(NamedTuple):
    """Give each score its bin. `binning.members` and `binning.largest` must start at zero."""

    slot_starts: Ints1
    scores: Reals2
    binning: Binning


class CacheTerms(NamedTuple):
    """Fill `terms` with the parts of each level's series that do not depend on the data."""

    parameters: Reals3
    terms: Reals4


class Tabulate(NamedTuple):
    """Fill `weights.table` and `weights.cuts` from the terms and the scores, and note any overflow."""

    weights: SiteWeights


class Sweep(NamedTuple):
    """Advance the bounds of the chains numbered in `todo`, and count the sites at which they still differ."""

    posteriors: Posteriors
    chains: Chains
    todo: Longs1
    span: Span
    undecided: Ints1


class FinishLocally(NamedTuple):
    """Decide what can be of the sites that chains at time 0 have left undecided, and count the rest.

    The sites within `radius` neighbourhoods of them, which is at least 2, are swept from `horizon`.
    """

    posteriors: Posteriors
    chains: Chains
    todo: Longs1
    horizon: int
    radius: int
    undecided: Ints1


class Realise(NamedTuple):
    """Draw the coefficients and the counts, (chains, sites), of chains that have coalesced.

    If `coefficients` has a further column, it takes a N(0, 1) for the scaling coefficient.
    """

    posteriors: Posteriors
    chains: Chains
    coefficients: Reals2
    counts: Ints2 = NO_COUNTS


class Expect(NamedTuple):
    """Summarise each coefficient's law in each pool of chains, given their occupancy of the other sites.

    `means` is (pools, sites + 1), with zeros outside the window and for the scaling coefficient. The last
    three are (groups, sites). Each pool adds to its group's, at the nearest site of the unshifted signal.
    """

    posteriors: Posteriors
    states: Bytes2
    pools: Pools
    means: Reals2
    groups: Ints1
    """Never decreasing."""
    inclusion: Reals2 = NO_REALS
    """The sum over the chains of the probability that each site is occupied."""
    scatter: Reals2 = NO_REALS
    """The sum of squares of the chains' own means about their pool's."""
    variances: Reals2 = NO_REALS
    """The sum of the pools' posterior variances."""


class Median(NamedTuple):
    """Put posterior medians into zeroed rows, for the models and shifts of `chains`.

    `inclusion` has a row for each, and is placed as `Expect` places it.
    """

    posteriors: Posteriors
    chains: Words2
    inclusion: Reals2
    medians: Reals2


class Histogram(NamedTuple):
    """Add each tallied site to `counts[model, bin, c]`. Every model has the same number of chains."""

    sites: Sites
    states: Bytes2
    counts: Ints3


class Tally(NamedTuple):
    """Turn the `counts` of `repeats` chains a model into `tallies`, and clear them."""

    weights: SiteWeights
    counts: Ints3
    repeats: int
    tallies: Reals4


class MStep(NamedTuple):
    """Move the `free` parameters towards those that best explain the `tallies`, unless `overflow` is set."""

    tallies: Reals4
    tallied: Ints2
    free: Ints2
    gamma_limits: Reals1
    overflow: Ints1
    parameters: Reals3


class Synthesise(NamedTuple):
    """Replace each chain's wavelet coefficients by its curve, unshifted, as far as the window reaches.

    The curve's mean is its model's average, plus the last column times that average's error.
    """

    bank: Bank
    places: Places
    averages: Averages
    chains: Words2
    curves: Reals2


class SynthesiseCosines(NamedTuple):
    """Do as `Synthesise` does, with lapped cosines."""

    frames: Frames
    places: Places
    averages: Averages
    chains: Words2
    curves: Reals2


class Accumulate(NamedTuple):
    """Add each curve to its group's moments, as far as they reach."""

    curves: Curves
    moments: Moments


class Describe(NamedTuple):
    """Fill in the mean and the standard deviation of groups that each have `total` curves."""

    moments: Moments
    total: int
    means: Reals2
    sds: Reals2


class KeepExtremes(NamedTuple):
    """Keep each group's most extreme values at each point."""

    curves: Curves
    extremes: Extremes


class Deviate(NamedTuple):
    """Raise `deviations[group, number]` to that curve's largest (value - centre) / scale, either way."""

    extremes: Extremes
    centre: Reals2
    scale: Reals2
    deviations: Reals2


class Quantiles(NamedTuple):
    """Fill `bands` with the values `ranks[group]` places from each extreme. This uses up the heaps."""

    extremes: Extremes
    ranks: Reals1
    bands: Reals3


Kernel = (
    Analyse
    | AnalyseCosines
    | Standardise
    | SortIntoBins
    | CacheTerms
    | Tabulate
    | Sweep
    | FinishLocally
    | Realise
    | Expect
    | Median
    | Histogram
    | Tally
    | MStep
    | Synthesise
    | SynthesiseCosines
    | Accumulate
    | Describe
    | KeepExtremes
    | Deviate
    | Quantiles
)
SAMPLING = CacheTerms, Tabulate, Sweep, Realise
"""The kernels that `sample` needs."""


@cache
def name_of(kernel: type) -> str:
    """Give the name of a kernel's two functions, such as `keep_extremes` for `KeepExtremes`."""
    return re.sub("(?<=.)(?=[A-Z])", "_", kernel.__name__).lower()
