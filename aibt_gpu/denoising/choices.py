"""The arguments `wavelet` and `prior` decide which signal models each signal is offered."""

from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.models.catalogue import FAMILIES, family_of
from aibt_gpu.denoising.models.wavelets import Wavelets
from aibt_gpu.errors import InputError
from aibt_gpu.model.prior import Prior
from aibt_gpu.transform.wavelets import filters


class Choices(NamedTuple):
    """The arrays have a row for each prior, and are as in `Inputs`."""

    names: tuple[str, ...]
    offered: np.ndarray
    shortlisted: np.ndarray


def _named(wavelet: Any) -> tuple[str, ...]:
    listed = wavelet if isinstance(wavelet, list | tuple) else [wavelet]
    names: list[Any] = [getattr(item, "name", item) for item in listed]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            f'wavelet must be "auto", a name such as "sym10", or a list of names; got {wavelet!r}'
        )
    for name in names:
        if family_of(name) is Wavelets:
            filters(name)  # This says what is wrong with the name, if anything is.
    return tuple(dict.fromkeys(names))


def choices(settings: Settings, priors: list[Prior], length: int) -> Choices:
    """Say what `wavelet` stands for, on a lattice of this length.

    "auto" is every family, unless the call is about wavelet coefficients: it has the paper's estimator or
    approximation, or a prior whose lam or tau is given. The prior of an earlier result offers that result's
    models.
    """
    if not isinstance(settings.wavelet, str) or settings.wavelet != "auto":
        names = _named(settings.wavelet)
        return Choices(names, np.ones((len(priors), len(names)), bool), np.zeros(len(priors), bool))
    # Only a family that sees the signal through its extension can join the ends.
    families = [family for family in FAMILIES if family.is_mirrored or settings.boundary != "periodic"]
    wavelets = Wavelets.automatic(length)
    every = tuple(name for family in families for name in family.automatic(length))
    as_in_the_paper = settings.estimator == "sample_median" or settings.approximation is not None

    def offer(prior: Prior) -> tuple[str, ...]:
        fitted = tuple(name for name in every if name in prior.by_wavelet)
        if as_in_the_paper:
            return wavelets
        if not set(fitted) <= set(wavelets):
            return fitted
        return wavelets if prior.by_wavelet or prior.lam is not None or prior.tau is not None else every

    offers = [offer(prior) for prior in priors]
    names = wavelets if set(offers) == {wavelets} else every
    offered = np.array([[name in offer for name in names] for offer in offers])
    return Choices(names, offered, np.array([offer is every for offer in offers]))
