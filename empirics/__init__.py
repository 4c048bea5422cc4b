"""Estimators and file readers: DataFrames in, results out. Names are imported on first use."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from empirics.inequality import gini, lorenz, top_share
    from empirics.msvar import MSVAR
    from empirics.pass_through import PanelColumns, fit_pass_through
    from empirics.reading import ReadOptions, read_table
    from empirics.scanner import ScannerColumns, fit_scanner, scanner_rows
    from empirics.series import read_series
    from empirics.time_use import DiaryColumns, fit_time_use

_HOMES = {
    "DiaryColumns": "time_use",
    "MSVAR": "msvar",
    "PanelColumns": "pass_through",
    "ReadOptions": "reading",
    "ScannerColumns": "scanner",
    "fit_pass_through": "pass_through",
    "fit_scanner": "scanner",
    "fit_time_use": "time_use",
    "gini": "inequality",
    "lorenz": "inequality",
    "read_series": "series",
    "read_table": "reading",
    "scanner_rows": "scanner",
    "top_share": "inequality",
}

__all__ = [
    "MSVAR",
    "DiaryColumns",
    "PanelColumns",
    "ReadOptions",
    "ScannerColumns",
    "fit_pass_through",
    "fit_scanner",
    "fit_time_use",
    "gini",
    "lorenz",
    "read_series",
    "read_table",
    "scanner_rows",
    "top_share",
]


def __getattr__(name: str) -> Any:
    if name in ("cycles", "msvar"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
