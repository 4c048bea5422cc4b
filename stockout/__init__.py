"""What every part of stockout shares: the version and the errors."""

from stockout.errors import InputError, NoSolutionError, StockoutError, StockoutWarning

__version__ = "0.1.0"

__all__ = ["InputError", "NoSolutionError", "StockoutError", "StockoutWarning", "__version__"]
