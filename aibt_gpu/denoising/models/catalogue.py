"""The list of the families of signal models."""

from collections.abc import Iterator

import numpy as np

from aibt_gpu.denoising.models.cosines import Cosines
from aibt_gpu.denoising.models.family import Family
from aibt_gpu.denoising.models.smooth import Smooth
from aibt_gpu.denoising.models.wavelets import Wavelets
from aibt_gpu.denoising.records import Models, Readings, Run

FAMILIES: tuple[type[Family], ...] = (Wavelets, Cosines, Smooth)


def family_of(name: str) -> type[Family]:
    """Find the family that has a model of this name. Any unknown name is left for the wavelets to refuse."""
    return next((family for family in FAMILIES if family.has(name)), Wavelets)


def mirrored_share(names: tuple[str, ...], weights: np.ndarray) -> np.ndarray:
    """Give each signal's weight on the models that see it through the grid and its extension."""
    return (weights * [family_of(name).is_mirrored for name in names]).sum(axis=-1)


def by_family(run: Run, readings: Readings, models: Models) -> Iterator[tuple[Family, np.ndarray]]:
    """Yield each family that has any of the models, with their rows."""
    for family in FAMILIES:
        is_its_own = np.array([family.has(name) for name in run.options.transform.names])
        if len(own := np.flatnonzero(is_its_own[models.choice])):
            yield family(run, readings), own
