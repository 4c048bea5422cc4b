"""What a command found, and the record of the run that found it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.output.charts import Chart


@dataclass
class Findings:
    """Everything that is printed, stored and reported.

    `summary` is a few plain sentences, the verdict first. `results` depends only on the inputs
    and the seed. `tables` are stored without their index; those named in `shown` are also printed
    and appear in the report. A `results["passed"]` of False makes the command exit with status 1.
    """

    summary: list[str] = field(default_factory=list)
    results: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    shown: list[str] = field(default_factory=list)
    timing: dict[str, float] = field(default_factory=dict)

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            self.summary + other.summary,
            self.results | other.results,
            self.tables | other.tables,
            self.charts + other.charts,
            self.shown + other.shown,
            self.timing | other.timing,
        )

    def figures(self, prefix: str, heading: str = "") -> "Findings":
        """The tables and charts alone, renamed so that they can stand beside another run's."""

        def renamed(layer: Any) -> Any:
            has_table = hasattr(layer, "table")
            return replace(layer, table=f"{prefix}_{layer.table}") if has_table else layer

        charts = [
            replace(
                chart,
                name=f"{prefix}_{chart.name}",
                title=f"{heading}: {chart.title}" if heading else chart.title,
                panels=[replace(p, layers=list(map(renamed, p.layers))) for p in chart.panels],
            )
            for chart in self.charts
        ]
        tables = {f"{prefix}_{name}": table for name, table in self.tables.items()}
        return Findings(tables=tables, charts=charts)


@dataclass(kw_only=True, repr=False)
class Outcome(Findings):
    """A finished run: its findings, what it was given, and its `folder` if it was stored."""

    command: str
    title: str
    inputs: dict[str, Any]
    seed: int | None
    version: str
    warnings: list[str] = field(default_factory=list)
    folder: Path | None = None

    def __repr__(self) -> str:
        return f"<Outcome of {self.command}: {self.title}; tables: {', '.join(self.tables)}>"

    def headline(self) -> list[tuple[str, str]]:
        """The results that are single values, as (name, text) pairs."""
        errors = self.results.get("standard_errors", {})
        return [
            (name, cell(value) + (f" ± {cell(errors[name], 2)}" if errors.get(name) else ""))
            for name, value in self.results.items()
            if not isinstance(value, dict | list | None)
        ]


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
