"""The one table reader: CSV and TSV (plain, gzip or zip), Parquet, Stata and Excel."""

from empirics.reading.files import Source, read_chunks, read_table
from empirics.reading.options import ReadOptions
from empirics.reading.table import Table

__all__ = ["ReadOptions", "Source", "Table", "read_chunks", "read_table"]
