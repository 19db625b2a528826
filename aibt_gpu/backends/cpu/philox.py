"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), on integers or on vectors of them."""

from typing import Any

import numpy as np

from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.simd import LANES, WORD_LANES, like, load, load_words, store
from aibt_gpu.model.layout import DRAW, KEY_HIGH, KEY_LOW, LEAD

WORD = 0xFFFFFFFF


@inline
def philox(a: Any, b: Any, c: Any, d: Any, key_low: Any, key_high: Any) -> tuple[Any, Any, Any, Any]:
    """Four words from the counter (a, b, c, d). Each is held in 64 bits, whose upper half is junk."""
    for _ in range(10):
        first, second = (a & WORD) * 0xD2511F53, (c & WORD) * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ b ^ key_low, second, (first >> 32) ^ d ^ key_high, first
        key_low, key_high = key_low + 0x9E3779B9, key_high + 0xBB67AE85
    return a, b, c, d


@helper
def lead_bytes(leads: np.ndarray, words: np.ndarray, lanes: np.ndarray, block: int, sweep: int) -> None:
    """The leading random byte of 16 consecutive visits, for every lane. `lanes` is `chains` transposed."""
    for lane in range(0, LANES, WORD_LANES):
        draw = load_words(lanes, DRAW * LANES + lane)
        key_low, key_high = (
            load_words(lanes, KEY_LOW * LANES + lane),
            load_words(lanes, KEY_HIGH * LANES + lane),
        )
        a, b, c, d = philox(like(draw, block), like(draw, sweep), draw, like(draw, LEAD), key_low, key_high)
        store(words, lane, a)
        store(words, lane + LANES, b)
        store(words, lane + 2 * LANES, c)
        store(words, lane + 3 * LANES, d)
    for index in range(4):
        word = load(words, index * LANES)
        for byte in range(4):
            store(leads, (4 * index + byte) * LANES, word >> 8 * byte)
