"""Estimators and file readers: DataFrames in, results out. Names are imported on first use."""

from typing import TYPE_CHECKING

from stockout.lazy import lazy_exports
from stockout.shadowing import with_users_folders

if TYPE_CHECKING:
    from empirics.inequality import gini, lorenz, top_share
    from empirics.msvar import MSVAR
    from empirics.pass_through import PanelColumns, fit_pass_through
    from empirics.reading import ReadOptions, read_table
    from empirics.scanner import ScannerColumns, fit_scanner, scanner_rows
    from empirics.series import read_series
    from empirics.time_use import DiaryColumns, fit_time_use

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

__path__ = with_users_folders(__name__, __path__)
__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "empirics.inequality": "gini lorenz top_share",
        "empirics.msvar": "MSVAR msvar",
        "empirics.pass_through": "PanelColumns fit_pass_through",
        "empirics.reading": "ReadOptions read_table",
        "empirics.scanner": "ScannerColumns fit_scanner scanner_rows",
        "empirics.series": "read_series",
        "empirics.time_use": "DiaryColumns fit_time_use",
        "empirics.cycles": "cycles",
    },
)
