"""A sweep's figures: lines along its first key, and a heat map of that key against the others."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from experiments.output.charts import Band, Chart, Heatmap, Layer, Line, Panel, Points, Rule
from experiments.output.findings import Findings
from experiments.output.values import cell

_MAX_LINES, _MIN_ROWS = 6, 3
_TABLE, _OTHERS = "plotted", "other keys"
_UNLISTED = "_"  # a label that starts so stays out of the legend


def _words(name: str) -> str:
    return name.replace("_", " ")


def charts(
    table: pd.DataFrame,
    keys: Sequence[str],
    limits: Sequence[str],
    statistics: Sequence[str],
    baseline: int | None,
) -> Findings:
    """Draw the named results of the limit and simulated statistics from the tidy `table`."""
    varied = [key for key in keys if table[key].nunique() > 1]
    if not varied or not (limits or statistics):
        return Findings()
    x, *others = varied
    ends = ("mean", "low", "high", "difference", "difference_low", "difference_high")
    plotted = table[[*varied, *limits, *(f"{n}_{end}" for n in statistics for end in ends)]]
    by, series = None, 1
    if others:
        by = others[0] if len(others) == 1 else _OTHERS
        if by == _OTHERS:
            plotted = plotted.assign(**{by: table[others].map(cell).agg(", ".join, axis=1)})
        series = plotted[by].nunique()
    if pd.api.types.is_numeric_dtype(plotted[x]):
        plotted = plotted.sort_values(x, kind="stable")
    if pd.api.types.is_bool_dtype(plotted[x]):
        plotted = plotted.assign(**{x: plotted[x].map(cell)})
    drawing, found = _Drawing(x, by, ", ".join(others)), Findings(tables={_TABLE: plotted})
    if series <= _MAX_LINES:
        if statistics and baseline is not None:
            origin = ", ".join(f"{key} = {cell(table[key][baseline])}" for key in varied)
            found.charts += drawing.simulated(statistics, origin)
        if limits:
            panels = [drawing.lines(name, name) for name in limits]
            found.charts.append(Chart("limit", "The limit of infinitely many agents", panels))
    if series >= _MIN_ROWS:
        columns = {name: f"{name}_mean" for name in statistics} or {name: name for name in limits}
        title = "Simulated means at every point" if statistics else "The limit at every point"
        panels = [drawing.heat_map(name, column) for name, column in columns.items()]
        caption = "" if table["solved"].all() else "A blank cell has no equilibrium."
        found.charts.append(Chart("heat-map", title, panels, caption))
    return found


def series_charts(series: pd.DataFrame, keys: Sequence[str]) -> list[Chart]:
    """A statistic's series, with a line for each of the first few points."""
    if series.empty:
        return []
    firsts = series.drop_duplicates("point").head(_MAX_LINES)
    panels = []
    for name in series["statistic"].unique()[:_MAX_LINES]:
        layers: list[Layer] = []
        for color, row in enumerate(firsts.to_dict("records")):
            look: dict[str, Any] = {
                "where": {"statistic": name, "point": row["point"]},
                "color": color,
            }
            label = ", ".join(f"{key} = {cell(row[key])}" for key in keys)
            layers += [
                Band("series", "time", "low", "high", **look),
                Line("series", "time", "mean", label=label, **look),
            ]
        panels.append(Panel(_words(name), "time", "", layers))
    caption = f"Bands are 95% intervals of the mean. At most {_MAX_LINES} points are drawn."
    return [Chart("series", "The statistic's series", panels, caption)]


class _Drawing:
    def __init__(self, x: str, by: str | None, by_label: str) -> None:
        self._x, self._by, self._by_label = x, by, by_label

    def lines(self, name: str, y: str, interval: str | None = None, *guides: Layer) -> Panel:
        x, by = self._x, self._by
        label = _words(re.sub(r"\w+\.", "", self._by_label))
        low, high = (f"{interval}_low", f"{interval}_high") if interval else (None, None)
        layers: list[Layer] = [
            Line(_TABLE, x, y, by=by, label=label, color=0),
            Points(_TABLE, x, y, low, high, by=by, label=_UNLISTED, color=0),
        ]
        return Panel(_words(name), x, "", [*guides, *layers])

    def simulated(self, names: Sequence[str], origin: str) -> list[Chart]:
        means = [self.lines(name, f"{name}_mean", name) for name in names]
        gaps = [self.lines(n, f"{n}_difference", f"{n}_difference", Rule(y=0)) for n in names]
        paired = "Bars are 95% intervals, from replications paired on the same random draws."
        return [
            Chart("simulated", "Simulated means", means, "Bars are 95% intervals of the mean."),
            Chart("differences", f"Differences from {origin}", gaps, paired),
        ]

    def heat_map(self, name: str, column: str) -> Panel:
        layer = Heatmap(_TABLE, self._x, self._by or "", column)
        return Panel(_words(name), self._x, self._by_label, [layer])
