"""Finite storage economies: one market of traders and storers, or many independent economies."""

from typing import Any

from abm.storage.economies import holding_gains, independent_economies
from abm.storage.market import Run, simulate

__all__ = ["Run", "Storer", "Trader", "holding_gains", "independent_economies", "simulate"]


def __getattr__(name: str) -> Any:
    if name not in ("Storer", "Trader"):
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from abm.storage import processes  # only the SimPy engine needs SimPy

    return getattr(processes, name)
