"""`load` reads a result from the file that `Result.save` wrote."""

import os
from pathlib import Path

from aibt_gpu.denoising.result import SAVED_RECORDS, Result
from aibt_gpu.denoising.saving import archive


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote. It answers as it did before. No code in the file is run."""
    return archive.read(Path(path), SAVED_RECORDS)
