"""The one table reader, for text files, workbooks and statistical packages' files."""

from typing import TYPE_CHECKING

from stockout.lazy import lazy_exports

if TYPE_CHECKING:
    from empirics.reading.files import Source, read_chunks, read_table
    from empirics.reading.options import ReadOptions
    from empirics.reading.table import Table

__all__ = ["ReadOptions", "Source", "Table", "read_chunks", "read_table"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "empirics.reading.files": "Source read_chunks read_table",
        "empirics.reading.options": "ReadOptions",
        "empirics.reading.table": "Table",
    },
)
