"""A study's folder. Each finished block is a file of its own, so a failure loses only work in flight."""

import csv
import json
import warnings
from pathlib import Path

import numpy as np

from aibt_gpu.atomic import PARTIAL, atomic_write
from aibt_gpu.errors import AibtWarning, InputError
from aibt_gpu.studies.design import Block, Study
from aibt_gpu.version import __version__

FORMAT = 1
_COLUMNS = ["replicate", "method", "mse", "coverage", "version"]


class Store:
    """The folder of `study`: made if it is new, and refused if it holds anything else."""

    def __init__(self, folder: Path, study: Study) -> None:
        self.folder, self.study = folder, study
        record, definition = folder / "study.json", json.loads(json.dumps(study.definition()))
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; a study needs a folder")
        folder.mkdir(parents=True, exist_ok=True)
        if record.exists():
            self._check(record, definition)
        elif any(path.suffix != PARTIAL for path in folder.iterdir()):
            raise InputError(f"{folder} holds files but no study.json; choose a new or empty folder")
        else:
            with atomic_write(record) as stream:
                json.dump(
                    {"format": FORMAT, "version": __version__, "definition": definition}, stream, indent=1
                )
        (folder / "blocks").mkdir(exist_ok=True)
        for abandoned in [*folder.glob(f".*{PARTIAL}"), *folder.glob(f"blocks/.*{PARTIAL}")]:
            abandoned.unlink(missing_ok=True)

    def _check(self, record: Path, definition: dict) -> None:
        try:
            stored = json.loads(record.read_text("utf-8"))
            if stored["format"] != FORMAT:
                raise InputError(
                    f"{record} has format {stored['format']}, and this release reads {FORMAT}; upgrade"
                )
            changed = [key for key in definition if stored["definition"][key] != definition[key]]
            version = stored["version"]
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
            raise InputError(
                f"{record} is not a study's record ({error!r}); choose another folder"
            ) from error
        if changed:
            raise InputError(
                f"{self.folder} holds a different study (it differs in {', '.join(changed)}); "
                "choose another folder"
            )
        if version != __version__ and any(self.read(block) is None for block in self.study.blocks()):
            message = f"version {version} began this study and {__version__} continues it; see its blocks"
            warnings.warn(message, AibtWarning, stacklevel=2)

    def _path(self, block: Block) -> Path:
        return self.folder / "blocks" / f"{block.cell:04d}-{block.start:09d}.csv"

    def write(self, block: Block, results: np.ndarray) -> None:
        """Keep a finished block."""
        with atomic_write(self._path(block)) as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(_COLUMNS)
            for replicate, rows in enumerate(results.tolist(), block.start):
                for method, values in zip(self.study.methods, rows, strict=True):
                    writer.writerow([replicate, method.name, *values, __version__])

    def read(self, block: Block) -> np.ndarray | None:
        """A block's (replicates, methods, 2) results, or None if it is missing or damaged and must be run."""
        try:
            with open(self._path(block), encoding="utf-8", newline="") as stream:
                values = [
                    (float(mse), float(coverage)) for _, _, mse, coverage, _ in list(csv.reader(stream))[1:]
                ]
            return np.reshape(values, (block.stop - block.start, len(self.study.methods), 2))
        except (FileNotFoundError, ValueError, csv.Error):
            return None
