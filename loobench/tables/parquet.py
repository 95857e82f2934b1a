"""Reading Parquet files."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from loobench.core.errors import InputError
from loobench.tables.grid import MAX_CELLS, Grid, cell_text


def read_parquet(source: BinaryIO) -> Grid:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(source)
        cells = file.metadata.num_rows * file.metadata.num_columns
        if cells > MAX_CELLS:
            raise InputError(f"it has {cells:,} cells, and the limit is {MAX_CELLS:,}")
        table = file.read()
        table.validate(full=True)
        names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
        columns = [_plain(column) for column in table.columns]
    except (pa.ArrowException, OSError, UnicodeError, OverflowError) as error:
        raise InputError(f"it is a damaged Parquet file ({error})") from None
    return Grid(names, columns, 1, has_spacer_rows=False)


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Keep numbers as they are, count durations in seconds, and turn all else into text."""
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column
    if pa.types.is_duration(column.type):
        ticks_per_second = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
        return pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), ticks_per_second)
    try:
        return column.cast(pa.float64() if pa.types.is_decimal(column.type) else pa.string())
    except pa.ArrowException:
        return pa.chunked_array([[cell_text(value) for value in column.to_pylist()]], pa.string())
