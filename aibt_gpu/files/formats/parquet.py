"""Reading Parquet files."""

import re
from typing import IO, Any

import numpy as np

from aibt_gpu import limits
from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.extras import require
from aibt_gpu.files.cells import cell_text, from_array, parse_column, read_limits
from aibt_gpu.files.table import Column, ReadOptions, Table, numbered

_BATCH = 1 << 16
_UNNAMED_INDEX = "__index_level_0__"


def _column(name: str, values: Any, decimal: str) -> Column:
    import pyarrow as arrow

    kind = values.type
    if arrow.types.is_integer(kind) or arrow.types.is_floating(kind) or arrow.types.is_decimal(kind):
        column = Column(name, np.array(values.cast(arrow.float64(), safe=False).to_numpy()))
    elif arrow.types.is_temporal(kind) or arrow.types.is_boolean(kind):
        cells = (
            values.cast(arrow.string()).to_pylist() if arrow.types.is_temporal(kind) else values.to_pylist()
        )
        column = parse_column(name, list(map(cell_text, cells)), ".")
    else:
        column = parse_column(name, list(map(cell_text, values.to_pylist())), decimal)
        read_limits(column, decimal)
    column.stored = values
    return column


def _counted_index(frame: dict[str, Any], length: int) -> list[Column]:
    """Rebuild an index that pandas stored as a start and a step. It matters if it was named or changed."""
    ranges = [index for index in frame.get("index_columns", []) if isinstance(index, dict)]
    return [
        from_array(str(index["name"] or "index"), index["start"] + index["step"] * np.arange(length))
        for index in ranges
        if index["name"] is not None or (index["start"], index["step"]) != (0, 1)
    ]


def _unpacked_bytes(array: Any) -> int:
    """Give the size that an array will have, once each code of a dictionary is replaced by its text."""
    import pyarrow as arrow
    import pyarrow.compute

    if arrow.types.is_dictionary(array.type):
        if not re.search("string|binary", str(array.dictionary.type)):
            return int(array.nbytes)
        lengths = pyarrow.compute.binary_length(array.dictionary).take(array.indices)
        return int(pyarrow.compute.sum(lengths).as_py() or 0)
    if arrow.types.is_struct(array.type):
        return sum(map(_unpacked_bytes, array.flatten()))
    return _unpacked_bytes(array.values) if arrow.types.is_nested(array.type) else int(array.nbytes)


def _require_small_values(parquet: Any, stream: IO[bytes], about: Any) -> None:
    """Measure text while it is still coded. The sizes in a file's own description count each word once."""
    groups, total = list(map(about.row_group, range(about.num_row_groups))), 0
    for number in range(about.num_columns):
        leaf, chunks = about.schema.column(number), [group.column(number) for group in groups]
        width = leaf.length if leaf.physical_type == "FIXED_LEN_BYTE_ARRAY" else 4
        limits.require_bytes(total := total + width * sum(chunk.num_values for chunk in chunks))
        if leaf.physical_type != "BYTE_ARRAY":
            continue
        if any("DELTA" in each for chunk in chunks for each in chunk.encodings):
            # Each text may repeat the last, and cannot be kept coded. None is longer than its whole chunk.
            longest = max(chunk.total_uncompressed_size for chunk in chunks)
            file, size = (
                parquet.ParquetFile(stream, metadata=about),
                max(limits.FILE_BYTES.get() // longest, 1),
            )
        else:
            file, size = parquet.ParquetFile(stream, metadata=about, read_dictionary=[leaf.path]), _BATCH
        for batch in file.iter_batches(min(size, _BATCH), columns=[leaf.path], use_threads=False):
            checkpoint()
            limits.require_bytes(total := total + sum(map(_unpacked_bytes, batch.columns)))


def read_parquet(stream: IO[bytes], options: ReadOptions) -> Table:
    """Each column keeps its type, and pandas' index is time or a label."""
    parquet = require("pyarrow.parquet", "files", "a Parquet file")
    file = parquet.ParquetFile(stream, page_checksum_verification=True)
    about = file.metadata
    limits.require_table(about.num_rows, about.num_columns)
    limits.require_bytes(sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)))
    _require_small_values(parquet, stream, about)
    stored = file.read(use_threads=False)
    stored.validate(full=True)
    frame = stored.schema.pandas_metadata or {}
    columns = [
        _column("index" if name == _UNNAMED_INDEX else name, values, options.decimal or ".")
        for name, values in zip(stored.column_names, stored.columns, strict=True)
    ]
    counted, indexed = _counted_index(frame, stored.num_rows), frame.get("index_columns", [])
    named = [column for name, column in zip(stored.column_names, columns, strict=True) if name in indexed]
    table = numbered(counted + columns, axes=counted + named)
    index = [column.name for column in table.axes if column.name != "index"]
    described = [column for column in frame.get("columns", []) if column.get("field_name") != _UNNAMED_INDEX]
    whole = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
    described += [{"name": column.name, "field_name": column.name, **whole} for column in counted]
    table.frame = frame | {"index_columns": index, "columns": described} if frame else None
    return table
