"""Every random number is addressed within a stream, so none depends on how the work was divided."""

import hashlib
import secrets
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.errors import InputError
from aibt_gpu.model import checks

MAX_SEED = 2**64 - 1
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio.


def addresses(seed: Any, stream: Any, signals: int) -> list[tuple[int, int]]:
    """Give each signal's (seed, stream). A stream number counts up through a batch; a None seed is fresh."""

    def each(name: str, given: Any, step: int) -> list[int]:
        if not isinstance(given, list | tuple | np.ndarray):
            start = checks.whole(name, given, 0, MAX_SEED)
            return [start + step * signal for signal in range(signals)]
        values = [checks.whole(name, value, 0, MAX_SEED) for value in np.array(given, dtype=object).flat]
        if len(values) != signals:
            raise InputError(f"{name} has {len(values)} values for {signals} signals; give one, or one each")
        return values

    seeds = each("seed", secrets.randbits(53) if seed is None else seed, 0)
    return list(zip(seeds, each("stream", stream, 1), strict=True))


def keys(paths: Iterable[tuple[int | str, ...]]) -> np.ndarray:
    """Give a Philox key for each path, (seed, stream, ...): the 8-byte BLAKE2b of "seed/stream/..."."""
    digests = (hashlib.blake2b("/".join(map(str, parts)).encode(), digest_size=8) for parts in paths)
    return np.frombuffer(b"".join(digest.digest() for digest in digests), "<u4").reshape(-1, 2)


def mixed(bits: np.ndarray) -> np.ndarray:
    """Scramble 64-bit integers, so that each bit of the result depends on many."""
    product = bits * _GOLDEN
    return (product ^ product >> np.uint64(29)) * _GOLDEN


def digests(signals: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Give each row of `signals` a number that depends on its values and their positions, in any order."""
    bits = (np.nan_to_num(signals) + 0.0).view(np.uint64)  # Adding 0 turns -0 into 0.
    places = mixed(np.rint(positions).astype(np.int64).view(np.uint64))
    return mixed((bits ^ bits >> np.uint64(32)) + places).sum(axis=-1)


def normals(path: tuple[int | str, ...], numbers: np.ndarray, size: int) -> np.ndarray:
    """Give a row of `size` standard normals for each number. No row depends on the others."""
    key, found = int(keys([path]).view("<u8")[0, 0]), np.empty((len(numbers), size))
    for row, number in zip(found, numbers.tolist(), strict=True):
        np.random.Generator(np.random.Philox(key=key, counter=number << 192)).standard_normal(out=row)
    return found


class ChainPlan(NamedTuple):
    """Chain i of a plan makes draw `draw[i]` of model `model[i]`, on the stream `key[i]`.

    Its shift is its draw number modulo the number of shifts.
    """

    model: np.ndarray
    draw: np.ndarray
    key: np.ndarray


def first_draws(model_keys: np.ndarray, draws: int) -> ChainPlan:
    """Plan the first `draws` chains of every model."""
    model, draw = np.divmod(np.arange(len(model_keys) * draws), draws)
    return ChainPlan(model, draw, model_keys[model])
