"""What every model's `Run.events` gives when there is no log."""

import warnings
from collections.abc import Sequence

import pandas as pd

from stockout import StockoutWarning


def no_event_log(
    columns: Sequence[str] = (), fix: str = "simulate with events=True"
) -> pd.DataFrame:
    """An empty table, and a warning, so that nobody takes it for a run without events."""
    warnings.warn(f"this run kept no event log; {fix}", StockoutWarning, stacklevel=3)
    return pd.DataFrame(columns=list(columns))
