"""`load` reads a result from the file that `Result.save` wrote."""

import os
from pathlib import Path

from aibt_gpu.denoising.result import SAVED_RECORDS, Result
from aibt_gpu.denoising.saving import archive


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote. It answers as it did before. No code in the file is run.

    Args:
        path: The .npz file.

    Examples:
        >>> aibt.denoise([0.1, -0.2, 0, 0.1, 5.2, 4.9, 5, 5.1]).save("step.npz")
        >>> aibt.load("step.npz").estimate.shape
        (8,)
    """
    return archive.read(Path(path), SAVED_RECORDS)
