"""Read daily to annual series from files, and join them on their dates."""

from empirics.series.joining import read_series

__all__ = ["read_series"]
