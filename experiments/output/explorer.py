"""What a sweep's report needs to redraw any point beside the baseline, from its stored tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from experiments.output.values import cell, plain

MAX_POINTS = 500
_PARTS = ["se", "low", "high", "q05", "q25", "median", "q75", "q95", "count", "difference"]
_PARTS += ["difference_se", "difference_low", "difference_high"]


def explorer_data(
    results: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> dict[str, Any] | None:
    """Each point's values, results and curves, as plain lists; None unless there is a choice."""
    if "varied" not in results or not 1 < len(tables.get("points", ())) <= MAX_POINTS:
        return None
    table, keys = tables["points"], results["varied"]
    simulated = [
        name[:-5] for name in table if name.endswith("_mean") and f"{name[:-5]}_se" in table
    ]
    parts = {f"{name}_{part}" for name in simulated for part in ("mean", *_PARTS)}
    limits = [name for name in table if name not in {*keys, "solved", "reason", *parts}]
    curves = _curves(tables)
    points = [
        {
            "values": [_label(row[key]) for key in keys],
            "reason": row["reason"] or "",
            "results": [row[name] for name in limits] + [row[f"{n}_mean"] for n in simulated],
            "intervals": [[row[f"{n}_difference_{e}"] for e in ("low", "high")] for n in simulated],
            "curves": curves.get(number, []),
        }
        for number, row in enumerate(plain(table))
    ]
    names = [*limits, *(f"{name}, simulated" for name in simulated)]
    baseline = next((number for number, point in enumerate(points) if not point["reason"]), 0)
    return {"keys": keys, "results": names, "points": points, "baseline": baseline}


def _label(value: Any) -> str:
    """With every digit, so that points that differ never look alike."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else cell(value)


def _curves(tables: Mapping[str, pd.DataFrame]) -> dict[int, list[dict[str, Any]]]:
    curves: dict[int, list[dict[str, Any]]] = {}
    if "paths" not in tables:
        return curves
    for (point, name, source, unit), rows in tables["paths"].groupby(
        ["point", "series", "source", "unit"], sort=False
    ):
        x, y = (plain([float(f"{v:.5g}") for v in rows[axis]]) for axis in ("time", "value"))
        curve = {"name": name, "source": source, "unit": unit, "x": x, "y": y}
        curves.setdefault(int(point), []).append(curve)
    return curves
