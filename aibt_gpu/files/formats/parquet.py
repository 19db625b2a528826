"""This module reads Parquet files."""

from typing import IO, Any

import numpy as np

from aibt_gpu import limits
from aibt_gpu.extras import require
from aibt_gpu.files.cells import cell_text, from_array, parse_column
from aibt_gpu.files.table import Column, ReadOptions, Table, numbered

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
    column.stored = values
    return column


def _counted_index(frame: dict[str, Any], length: int) -> list[Column]:
    """pandas stores an index that counts as its start and step. It matters if it was named or changed."""
    ranges = [index for index in frame.get("index_columns", []) if isinstance(index, dict)]
    return [
        from_array(str(index["name"] or "index"), index["start"] + index["step"] * np.arange(length))
        for index in ranges
        if index["name"] is not None or (index["start"], index["step"]) != (0, 1)
    ]


def read_parquet(stream: IO[bytes], options: ReadOptions) -> Table:
    """Each column keeps its type, and pandas' index is time or a label."""
    parquet = require("pyarrow.parquet", "files", "a Parquet file")
    file = parquet.ParquetFile(stream, page_checksum_verification=True)
    about = file.metadata
    limits.require_table(about.num_rows, about.num_columns)
    limits.require_bytes(sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)))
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
