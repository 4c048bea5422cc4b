"""Estimators and file readers: DataFrames in, results out. Names are imported on first use."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from empirics.reading import ReadOptions, read_table

_HOMES = {
    "ReadOptions": "reading",
    "read_table": "reading",
}

__all__ = [
    "ReadOptions",
    "read_table",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
