"""Sales over the life of a price, from weekly scanner data (Holden 2025, section 2.1)."""

from empirics.scanner.columns import ScannerColumns
from empirics.scanner.estimation import fit_scanner, scanner_rows
from empirics.scanner.result import ScannerResult

__all__ = ["ScannerColumns", "ScannerResult", "fit_scanner", "scanner_rows"]
