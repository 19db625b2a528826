"""Transposing bytes in registers, between a row for each chain and a row for each site."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from aibt_gpu.backends.cpu.scalars import data_of, intrinsic, reload
from aibt_gpu.backends.cpu.simd import LANES, Vector, pointer, shuffle
from aibt_gpu.backends.layout import THRESHOLDS

_ROW, _RUN = Vector(8, LANES), Vector(8, 16)
_LOW = [half + lane + side for half in (0, 16) for lane in range(8) for side in (0, 32)]
_HIGH = [lane + 8 for lane in _LOW]
_BY_WORD = np.arange(LANES).reshape(2, 8, 2).swapaxes(0, 1).ravel().tolist()  # Riffling sends the words here.


def _riffle(builder: Any, rows: list[Any]) -> list[Any]:
    """Four perfect shuffles, each one unpack instruction a row, swap a byte's place with its row."""
    half = len(rows) // 2
    for _ in range(4):
        rows = [
            shuffle(builder, rows[i], rows[i + half], order) for i in range(half) for order in (_LOW, _HIGH)
        ]
    return rows


@intrinsic
def words_to_rows(_: Any, words: Any, index: Any) -> Any:
    """Turn 32 words of 8 bytes into 8 rows of 32 bytes, in place from a flat index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = pointer(context, builder, signature, arguments, _ROW)
        places = [builder.gep(start, [ir.IntType(32)(row)]) for row in range(8)]
        rows = _riffle(builder, [builder.load(place, align=1) for place in places])
        for row, place in zip(rows, places, strict=True):
            builder.store(shuffle(builder, row, row, _BY_WORD), place, align=1)

    return types.none(words, index), generate


def _define_runs_to_rows(kept: int) -> Any:
    @intrinsic
    def runs_to_rows(_: Any, rows: Any, index: Any, source: Any, starts: Any) -> Any:
        """Each lane has a run of 16 bytes in `source`, at `starts`. Write the first `kept` as rows."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            runs = [builder.load(run, align=1) for run in _runs(context, builder, signature, arguments)]
            pairs = [shuffle(builder, runs[lane], runs[lane + 16], list(range(LANES))) for lane in range(16)]
            start = pointer(context, builder, signature, arguments, _ROW)
            for number, row in enumerate(_riffle(builder, pairs)[:kept]):
                builder.store(row, builder.gep(start, [ir.IntType(32)(number)]), align=1)

        return types.none(rows, index, source, starts), generate

    return runs_to_rows


def _runs(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Say where each lane's run is: in the array `arguments[2]`, at the flat indices `arguments[3]`."""
    data, starts = (data_of(context, builder, signature.args[i], arguments[i]) for i in (2, 3))
    indices = (reload(builder, builder.gep(starts, [ir.IntType(32)(lane)])) for lane in range(LANES))
    return [builder.bitcast(builder.gep(data, [index]), _RUN.llvm.as_pointer()) for index in indices]


runs_to_rows = _define_runs_to_rows(16)
cuts_to_rows = _define_runs_to_rows(THRESHOLDS)


@intrinsic
def rows_to_runs(_: Any, rows: Any, index: Any, target: Any, starts: Any) -> Any:
    """Undo `runs_to_rows`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = pointer(context, builder, signature, arguments, _ROW)
        pairs = _riffle(
            builder, [builder.load(builder.gep(start, [ir.IntType(32)(row)]), align=1) for row in range(16)]
        )
        for lane, run in enumerate(_runs(context, builder, signature, arguments)):
            pair, half = pairs[lane % 16], lane // 16 * 16
            builder.store(shuffle(builder, pair, pair, list(range(half, half + 16))), run, align=1)

    return types.none(rows, index, target, starts), generate
