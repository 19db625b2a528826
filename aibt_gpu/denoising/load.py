"""`load` reads a result from the file that `Result.save` wrote."""

import os
from pathlib import Path

from aibt_gpu.defaults import Settings
from aibt_gpu.denoising import archive
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.result import Diagnostics, Result
from aibt_gpu.model.prior import Prior


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote. It answers as it did before. No code in the file is run."""
    return archive.read(Path(path), (Result, Diagnostics, Noise, Prior, Recipe, Settings))
