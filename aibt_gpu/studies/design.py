"""A study's design: cells, methods and replicates, cut into blocks that can run anywhere in any order."""

import hashlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.model import streams
from aibt_gpu.studies.methods import Method


class Cell(NamedTuple):
    """One signal at one length and one root signal-to-noise ratio."""

    signal: str
    n: int
    rsnr: float
    wavelet: str
    truth: np.ndarray
    source: str
    """The built-in function's name, or a digest of the user's values."""


class Block(NamedTuple):
    """Replicates `start` to `stop` of cell number `cell`."""

    cell: int
    start: int
    stop: int


def digest(values: np.ndarray) -> str:
    """What identifies a user's signal, wherever its file has moved."""
    return "sha256:" + hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()


@dataclass(frozen=True)
class Study:
    """`block_samples` is the size of one task: replicates times length."""

    cells: tuple[Cell, ...]
    methods: tuple[Method, ...]
    replicates: int
    seed: int
    block_samples: int

    def definition(self) -> dict[str, Any]:
        """All that decides the results, as plain data."""
        return {
            "seed": self.seed,
            "replicates": self.replicates,
            "block_samples": self.block_samples,
            "methods": [asdict(method) for method in self.methods],
            "cells": [
                {key: value for key, value in cell._asdict().items() if key != "truth"} for cell in self.cells
            ],
        }

    def blocks(self) -> Iterator[Block]:
        """Every block, cell by cell."""
        for index, cell in enumerate(self.cells):
            size = max(1, self.block_samples // cell.n)
            for start in range(0, self.replicates, size):
                yield Block(index, start, min(start + size, self.replicates))


def run_block(
    backend: Backend, cell: Cell, methods: tuple[Method, ...], seed: int, block: Block
) -> np.ndarray:
    """(replicates, methods, 2) errors and coverages. Every method sees the same noise.

    A replicate's noise depends on the seed, the cell's own labels and its number, and on nothing else.
    """
    low, high = map(int, streams.keys([(seed, cell.signal, cell.n, repr(cell.rsnr))])[0])
    noise = [
        np.random.default_rng([low, high, i]).standard_normal(cell.n) for i in range(block.start, block.stop)
    ]
    arguments = cell.truth + np.array(noise) / cell.rsnr, cell.truth, 1 / cell.rsnr, cell.wavelet
    return np.stack(
        [method.run(backend, *arguments, high << 32 | low, block.start) for method in methods], axis=1
    )
