"""A scored study in words, tables and figures."""

import re

import pandas as pd

from experiments.output.charts import Chart, Layer, Line, Panel, Points, Rule
from experiments.output.findings import Findings
from experiments.recovery.scoring import (
    BIASED,
    MIN_REPLICATIONS,
    NO_FAULT,
    TOO_FEW,
    TOO_WIDE,
    UNDER_COVERS,
)
from experiments.recovery.study import LEVEL, Study
from stockout.arrays import Floats

_DRAWN = {"bias": "Bias", "rmse": "RMSE", "coverage": f"Coverage of {LEVEL:.0%} intervals"}
_NAMED = 3  # the most quantities that a sentence lists


def with_errors(rows: pd.DataFrame, name: str, digits: int) -> list[str]:
    """A column beside its Monte Carlo errors, as in "0.950 ± 0.022"."""
    return [
        f"{round(value, digits) + 0.0:.{digits}f} ± {error:.{digits}f}" if pd.notna(value) else ""
        for value, error in zip(rows[name], rows[f"{name}_se"], strict=True)
    ]


def describe(study: Study, table: pd.DataFrame, replications: int) -> Findings:
    """The verdict is on the largest size; the tables and figures have all."""
    size = table["size"].max()
    largest = table[table["size"] == size]
    summary = [_headline(largest, f"With {size:,} {study.unit}", replications)]
    if replications >= MIN_REPLICATIONS:
        summary += [
            _sentence(str(case), rows) for case, rows in largest.groupby("case", sort=False)
        ]
    if (lost := replications - table["count"].min()) > 0:
        summary.append(
            f"Samples that gave no estimate are left out: at most {lost:,} of the {replications:,} "
            "in any row."
        )
    tables = {"largest_samples": _readable(largest), "recovery": table, "bars": _bars(table)}
    charts = [_chart(study, table, quantity) for quantity in study.plotted]
    return Findings(summary, {"recovery": table}, tables, charts, ["largest_samples"])


def _headline(rows: pd.DataFrame, opening: str, replications: int) -> str:
    if replications < MIN_REPLICATIONS:
        fix = f"use at least {MIN_REPLICATIONS}"
        return f"{replications} replications are too few for a verdict; {fix}."
    return (
        f"{opening}, {(rows['verdict'] == NO_FAULT).sum()} of {len(rows)} estimates show neither "
        f"bias nor faulty {LEVEL:.0%} intervals in {replications:,} replications."
    )


def _sentence(case: str, rows: pd.DataFrame) -> str:
    def listed(fault: str) -> str:
        names = rows.loc[rows["verdict"].str.contains(fault), "quantity"].tolist()
        if len(names) == len(rows) > 1:
            return "every quantity"
        if len(names) > _NAMED:
            return f"{len(names)} of {len(rows)} quantities"
        return ", ".join(names)

    parts = []
    if names := listed(BIASED):
        parts.append(f"biased for {names}")
    if names := listed(UNDER_COVERS):
        worst = rows[rows["cause"] != ""].sort_values("coverage", kind="stable").iloc[0]
        parts.append(
            f"covers too rarely for {names} (down to {worst.coverage:.0%}, from {worst.cause})"
        )
    if names := listed(TOO_WIDE):
        parts.append(f"intervals too wide for {names}")
    if names := listed(TOO_FEW):
        parts.append(f"too few estimates to judge {names}")
    return f"{case[0].upper()}{case[1:]}: {'; '.join(parts) or NO_FAULT}."


def _readable(rows: pd.DataFrame) -> pd.DataFrame:
    digits = {"bias": 3, "rmse": 3, "coverage": 2, "width_ratio": 2}
    shown = rows[["case", "quantity"]].assign(truth=rows["truth"].round(3))
    measures = {name: with_errors(rows, name, places) for name, places in digits.items()}
    return shown.assign(**measures, verdict=rows["verdict"])


def _bars(table: pd.DataFrame) -> pd.DataFrame:
    """Two errors either side of each measure, with the cases set a little apart."""
    places: Floats = pd.factorize(table["case"])[0].astype(float)
    offsets = 0.01 * table["size"].max() * (places - places.max() / 2)
    bars = table[["case", "quantity", *_DRAWN]].assign(x=table["size"] + offsets)
    for name in _DRAWN:
        least, most = {"coverage": (0, 1), "rmse": (0, None)}.get(name, (None, None))
        for end, sign in (("low", -2), ("high", 2)):
            bars[f"{name}_{end}"] = (table[name] + sign * table[f"{name}_se"]).clip(least, most)
    return bars


def _chart(study: Study, table: pd.DataFrame, quantity: str) -> Chart:
    rules = {"bias": [Rule(y=0)], "rmse": [], "coverage": [Rule(y=LEVEL)]}
    cases, panels = table.loc[table["quantity"] == quantity, "case"].unique(), []
    errors = table.loc[table["quantity"] == quantity, "rmse"]
    least, most = float(errors.min()), float(errors.max())
    room = (least / 2, most * 2) if least > 0 else None  # RMSE is on a log scale
    for name, title in _DRAWN.items():
        layers: list[Layer] = [*rules[name]]
        for color, case in enumerate(cases):
            rows = {"case": case, "quantity": quantity}
            label = case if name == "rmse" else ""
            layers += [
                Line("bars", "x", name, where=rows, color=color, label=label),
                Points("bars", "x", name, f"{name}_low", f"{name}_high", where=rows, color=color),
            ]
        y_label = "share of samples" if name == "coverage" else "in the estimate's units"
        span = room if name == "rmse" else None
        panels.append(Panel(title, study.unit, y_label, layers, log_y=bool(span), y_range=span))
    caption = "Bars reach two Monte Carlo errors either way. Cases are set a little apart."
    return Chart(re.sub(r"\W+", "_", quantity), f"Recovering: {quantity}", panels, caption)
