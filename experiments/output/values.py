"""Values as JSON holds them, and as people read them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def plain(value: Any) -> Any:
    """Convert to JSON's types, with None for NaN and infinity, and records for a DataFrame."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    return value if isinstance(value, int | str) else str(value)


def cell(value: Any, digits: int = 5) -> str:
    """A value as people read it in a table."""
    value = plain(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        if 10_000 <= abs(value) < 1e15:
            return f"{value:,.0f}"
        return f"{value + 0.0:.{digits if abs(value) < 10 else max(digits, 4)}g}"
    return "" if value is None else str(value)
