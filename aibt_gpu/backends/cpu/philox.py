"""The generator Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), on vectors of counters."""

from typing import Any

import numpy as np
from numba import types

from aibt_gpu.backends.cpu.jit import helper
from aibt_gpu.backends.cpu.scalars import intrinsic
from aibt_gpu.backends.cpu.simd import LANES, WORD_LANES, broadcast, like, load_words, store
from aibt_gpu.backends.cpu.transposition import words_to_rows
from aibt_gpu.backends.layout import DRAW, KEY_HIGH, KEY_LOW, LEAD

WORD = 0xFFFFFFFF
_MULTIPLIERS, _KEY_STEPS = (0xD2511F53, 0xCD9E8D57), (0x9E3779B9, 0xBB67AE85)


@intrinsic
def philox(_: Any, index: Any, sweep: Any, draw: Any, purpose: Any, key_low: Any, key_high: Any) -> Any:
    """Give four vectors of words. Each word is held in 64 bits, whose upper half is junk.

    `draw` is a vector, and the rest may be. The rounds are written out here, because LLVM would leave them
    as a loop, and could then not hoist what a caller's loop leaves unchanged.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def every(value: int) -> Any:
            return draw.llvm([value] * draw.count)

        a, b, c, d, *keys = (broadcast(builder, argument, draw) for argument in arguments)
        for done in range(10):
            first, second = (
                builder.mul(builder.and_(word, every(WORD)), every(factor))
                for word, factor in zip((a, c), _MULTIPLIERS, strict=True)
            )
            a, c = (
                builder.xor(
                    builder.lshr(product, every(32)), builder.xor(word, builder.add(key, every(done * step)))
                )
                for product, word, key, step in zip((second, first), (b, d), keys, _KEY_STEPS, strict=True)
            )
            b, d = second, first
        return context.make_tuple(builder, signature.return_type, (a, b, c, d))

    return types.UniTuple(draw, 4)(index, sweep, draw, purpose, key_low, key_high), generate


@helper
def lead_bytes(leads: np.ndarray, chains: np.ndarray, used: int, start: int, blocks: int, sweep: int) -> None:
    """Fill a row of `leads` for each visit of some blocks of 16, from block `start` on.

    `chains` has a column for each lane. Lanes well beyond those `used` get 255, which keeps them empty.
    """
    for lane in range(0, LANES, WORD_LANES):
        draw = load_words(chains, DRAW * LANES + lane)
        key_low = load_words(chains, KEY_LOW * LANES + lane)
        key_high = load_words(chains, KEY_HIGH * LANES + lane)
        for half in range(0 if lane < used else 2 * blocks):
            store(leads, 8 * half * LANES + 8 * lane, like(draw, -1))
        # This loop is innermost, so that round keys and first products are reused.
        for block in range(blocks if lane < used else 0):
            a, b, c, d = philox(start + block, sweep, draw, LEAD, key_low, key_high)
            store(leads, 16 * block * LANES + 8 * lane, a & WORD | b << 32)
            store(leads, (16 * block + 8) * LANES + 8 * lane, c & WORD | d << 32)
    for row in range(0, 16 * blocks, 8):
        words_to_rows(leads, row * LANES)
