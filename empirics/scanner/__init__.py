"""Sales over the life of a price, from weekly scanner data (Holden 2025, section 2.1)."""

from typing import TYPE_CHECKING

from stockout.lazy import lazy_exports

if TYPE_CHECKING:
    from empirics.scanner.estimation import fit_scanner, scanner_rows
    from empirics.scanner.options import ScannerColumns
    from empirics.scanner.result import ScannerResult

__all__ = ["ScannerColumns", "ScannerResult", "fit_scanner", "scanner_rows"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "empirics.scanner.estimation": "fit_scanner scanner_rows",
        "empirics.scanner.options": "ScannerColumns",
        "empirics.scanner.result": "ScannerResult",
    },
)
