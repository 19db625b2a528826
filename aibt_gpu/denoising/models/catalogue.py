"""The families of signal models."""

from collections.abc import Iterator

import numpy as np

from aibt_gpu.denoising.models.family import Family
from aibt_gpu.denoising.models.wavelets import Wavelets
from aibt_gpu.denoising.records import Models, Prepared, Run

FAMILIES: tuple[type[Family], ...] = (Wavelets,)


def by_family(run: Run, prepared: Prepared, models: Models) -> Iterator[tuple[Family, np.ndarray]]:
    """Yield each family that has any of the models, with their rows."""
    for family in FAMILIES:
        is_its_own = np.array([family.has(name) for name in run.options.transform.names])
        if len(own := np.flatnonzero(is_its_own[models.choice])):
            yield family(run, prepared), own
