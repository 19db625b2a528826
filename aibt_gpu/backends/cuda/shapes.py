"""How many blocks and threads each kernel is launched with."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.cuda.source import MAX_BLOCK

WARP = 32
ITEM_BLOCK = 128
"""Few enough threads for any kernel's registers."""

_ONE_BLOCK_LEVELS = 11  # The inverse transform makes up to 2^11 values with one block to a curve.
_VALUES_PER_BLOCK = 1024
_SITES_FOR_TWO_WARPS = 1024  # A multiprocessor holds few blocks, so blocks of one warp leave it half empty.
_FULL = 0.8  # So large a share of working lanes will do.
_NEARLY_BEST = 0.95  # Where no block is so full, this much of the best share will do.


class LaunchShape(NamedTuple):
    blocks: int
    threads: int
    shared_bytes: int = 0


def working_lanes(set_sizes: np.ndarray, threads: int) -> float:
    """Give the share of a block's lanes that have a site to update, over one sweep."""
    return float(set_sizes.sum() / (-(-set_sizes // threads)).sum() / threads)


def sweep_block(set_sizes: np.ndarray) -> int:
    """Give a chain as many threads as the coding sets, which differ fourfold in size, can keep busy."""
    fewest = 2 * WARP if set_sizes.sum() >= _SITES_FOR_TWO_WARPS else WARP
    shares = {threads: working_lanes(set_sizes, threads) for threads in range(fewest, MAX_BLOCK + 1, WARP)}
    enough = min(_NEARLY_BEST * max(shares.values()), _FULL)
    return max(threads for threads, share in shares.items() if share >= enough)


def synthesis_steps(levels: int) -> list[tuple[int, int, int]]:
    """Give each launch of `synthesise` its first step, the one after its last, and its blocks to a curve."""
    if levels <= _ONE_BLOCK_LEVELS:
        return [(0, levels + 1, 1)]
    later = range(_ONE_BLOCK_LEVELS, levels + 1)
    pieces = [max(1, (1 << min(step + 1, levels)) // _VALUES_PER_BLOCK) for step in later]
    return [(0, later[0], 1), *((step, step + 1, each) for step, each in zip(later, pieces, strict=True))]
