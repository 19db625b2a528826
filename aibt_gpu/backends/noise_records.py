"""The records of the kernels that look for the noise. Unless it says otherwise, a row is a signal."""

from typing import NamedTuple

from aibt_gpu.backends.records import Buffer


class Framing(NamedTuple):
    """How any signal is cut into frames."""

    taps: Buffer
    """Of the finest wavelet, last first."""
    basis: Buffer
    """(FRAME_WIDTH, 2 FRAME_BINS): takes a frame to the real and the imaginary part of each bin."""
    detail_starts: Buffer
    sample_starts: Buffer
    """(frames,), as is `detail_starts`."""


class Frames(NamedTuple):
    """Means, each of shape (signals, frames)."""

    middle_detail: Buffer
    """Of the middle magnitudes of the details."""
    middle_power: Buffer
    """Of the middle powers of the bins."""
    low_power: Buffer
    high_power: Buffer


class Readings(NamedTuple):
    """What is seen of a changing log variance, in blocks over which it is taken to be steady."""

    seen: Buffer
    """(signals, readings): an estimate of it."""
    weights: Buffer
    kinds: Buffer
    """The row of `laws` that each follows."""
    laws: Buffer
    """(kinds, points): the log likelihood, by how far a reading is above the truth. The middle point is 0."""
    starts: Buffer
    """(blocks + 1,): where each block's readings start, and where the last's end."""


class States(NamedTuple):
    """The evenly spaced log variances that each signal's hidden chain may take."""

    lowest: Buffer
    spacing: Buffer
    state_counts: Buffer


class Likelihoods(NamedTuple):
    """(signals, blocks, states), relative to a block's likeliest state. Unused states are left alone."""

    log_likelihoods: Buffer
    likelihoods: Buffer


class Moves(NamedTuple):
    """Several models of how the chain moves from one block to the next."""

    drifts: Buffer
    """(signals, models, 2 states): the chance of each step around a circle of twice as many states."""
    jumps: Buffer
    """(models,): the chance of going to any state instead."""


class Followed(NamedTuple):
    """What each model makes of the chain."""

    means: Buffer
    """(signals, models, blocks): of the log variance, given all the readings."""
    evidence: Buffer
    """(signals, models): the log likelihood."""
    steady: Buffer
    """(signals, states): that of staying in each state throughout."""


class Probes(NamedTuple):
    """Band-pass filters, with a row for each."""

    taps: Buffer
    """(probes, 3, most), last first: the real part, the imaginary part, and the squared magnitude."""
    lengths: Buffer
    phases: Buffer
    """2 if there is an imaginary part, and 1 if not."""
    hops: Buffer
    """The outputs that are summed in a third of a local energy."""
    third_starts: Buffer
    """Where each probe's thirds start, and where the last's end."""


class Heard(NamedTuple):
    """The signals that the probes are run over."""

    values: Buffer
    floors: Buffer
    """Added to each squared output."""
    relative: Buffer
    """Each sample's noise variance, up to a factor. Each squared output is divided by what it leads to."""
    quietest: Buffer
    """The least of those; or 0 if they are all 1."""


class Hearing(NamedTuple):
    """How a witness's word becomes a log likelihood. The witnesses are some bands, and then the probes."""

    ceilings: Buffer
    """(bands, points): each band's, on its own grid."""
    densities: Buffer
    """(probes, shares, 2 points - 1): of a log energy, by how far the log variance is above it."""
    trusts: Buffer
    """(probes, 2): the weight of the mean log density below its peak, and above."""


class Testimony(NamedTuple):
    """What each witness says of the noise's log variance, as it hears it."""

    lowest: Buffer
    """(signals, witnesses): where its grid starts."""
    curves: Buffer
    """(signals, witnesses, points): the log likelihoods on that grid. The largest is 0."""
    likeliest: Buffer
    """(signals, witnesses): the highest log variance at which it is."""


class Candidates(NamedTuple):
    """The spectra that are tried. The first is white."""

    log_gains: Buffer
    """(shapes, witnesses): the log variance that each witness would hear of unit noise."""
    costs: Buffer
    """(shapes,): in log likelihood."""
    nudges: Buffer
    """To a finalist's log variance."""


class Finalists(NamedTuple):
    """White noise, and then the other spectra that do best at their first size."""

    shapes: Buffer
    """(signals, finalists)"""
    sizes: Buffer
    """The log variance of each, before any nudge."""
    trials: Buffer
    """(signals, nudges, finalists): the log likelihood less the cost; or -inf where there is no finalist."""


class Cascade(NamedTuple):
    """The transforms of every shift that the pilot thresholds. Their levels go from fine to coarse."""

    filters: Buffer
    """(wavelets, 2, 2, most): plain and squared; low-pass and high-pass.

    Squared filters take the samples' variances to the coefficients', as they do for the sampler.
    """
    lengths: Buffer
    centres: Buffer
    """(wavelets, levels): how late the middle of each level's wavelet is."""
    mirrored: Buffer
    """The sample at each place of a circle, which has the signal in its middle."""


class Noisy(NamedTuple):
    """Signals, with what is supposed of their noise."""

    values: Buffer
    variances: Buffer
    quietest: Buffer
    """The least of those."""
    colours: Buffer
    """(signals, wavelets, levels): the factor that the spectrum gives a level's variance."""
    grains: Buffer
    """The size of one count, or 0."""


class Dropped(NamedTuple):
    """(signals, wavelets, n): what thresholding leaves out, averaged over the shifts."""

    residuals: Buffer
    leftovers: Buffer
    """The same with each level divided by the root of its colour."""
    leverages: Buffer
    """The share of each sample that the coefficients which are kept follow."""
