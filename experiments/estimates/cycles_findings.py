"""What `estimate cycles` computes and draws, and the time axes that it shares with the MS-VAR."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from empirics import cycles
from empirics.cycles.chronology import spells
from empirics.series.dates import decimal_years, periods_per_year, unit_of
from experiments.output.charts import Bars, Chart, Line, Panel, Points, Rule, Shade
from experiments.output.findings import Findings

DATED, REFERENCE = "Bry-Boschan", "reference"


def time_axis(index: pd.Index) -> tuple[np.ndarray, float, str]:
    """Where each period is drawn, a period's width, and the axis's label."""
    if per_year := periods_per_year(index):
        return decimal_years(index), 1 / per_year, "year"
    return np.arange(len(index), dtype=float), 1.0, "period"


def shade(flag: pd.Series, label: str, *, hatched: bool = False) -> Shade:
    """Grey, or hatching, over the periods in which `flag` is true."""
    years, width, _ = time_axis(flag.index)
    spans = [(years[a] - width / 2, years[b] + width / 2) for a, b in spells(flag.to_numpy())]
    return Shade(spans, label, hatched=hatched)


def over_time(columns: Mapping[Any, pd.Series] | pd.DataFrame) -> pd.DataFrame:
    """A long table of date, year (for the axis), series and value."""
    parts = (
        pd.DataFrame(
            {"date": one.index.astype(str), "year": time_axis(one.index)[0]}
            | {"series": name, "value": one.to_numpy(dtype=float)}
        )
        for name, one in columns.items()
    )
    return pd.concat(parts, ignore_index=True)


def time_line(table: str, series: str, **look: Any) -> Line:
    """One series of a table made by `over_time`."""
    return Line(table, "year", "value", where={"series": series}, **look)


def dating(output: pd.Series, found: cycles.Chronology, grey: Shade) -> Findings:
    """The turning points, on the logarithm of output."""
    logs = 100 * np.log(output / output.iloc[0])
    turns = {"peak": logs.loc[list(found.peaks)], "trough": logs.loc[list(found.troughs)]}
    layers: list[Any] = [grey, time_line("output", "output", color=6)]
    for color, kind in enumerate(turns):
        look: dict[str, Any] = {"where": {"series": kind}, "label": kind, "color": color}
        layers.append(Points("turning_points", "year", "value", **look))
    panel = Panel(
        f"Peaks and troughs of {output.name}", "year", "100 x log, from the first period", layers
    )
    table = over_time(turns).sort_values("year", ignore_index=True)
    return Findings(
        results={f"{kind}s": list(points.index.astype(str)) for kind, points in turns.items()},
        tables={"output": over_time({"output": logs}), "turning_points": table},
        charts=[Chart("turning_points", "Peaks and troughs by Bry and Boschan's rules", [panel])],
    )


def falls(change: pd.Series, flag: pd.Series, unit: str, grey: Shade) -> Findings:
    """De-cumulation by phase, and its logit."""
    found, period = cycles.decumulation(change, flag), unit_of(change.index)
    counts = [
        f"{row.falls} of {row.periods} {period}s in {row.phase}"
        for row in found.counts.itertuples()
    ]
    layers: list[Any] = [grey, Rule(y=0), time_line("inventory_change", "change")]
    panel = Panel(f"The change in inventories ({change.name})", "year", unit, layers)
    return Findings(
        summary=[f"Inventories fell in {' and '.join(counts)}."],
        results={"base_odds": found.base_odds, "odds_ratio": found.odds_ratio}
        | {"decumulation": found.counts.set_index("phase").to_dict("index")},
        tables={"decumulation": found.counts, "logit": found.logit}
        | {"inventory_change": over_time({"change": change})},
        charts=[Chart("inventory_change", "The change in inventories", [panel])],
        shown=["logit"] * bool(np.isfinite(found.odds_ratio)),
    )


def shares(
    investment: pd.Series, output: pd.Series, chronologies: dict[str, cycles.Chronology]
) -> Findings:
    """Inventory investment's part in each phase, by each chronology; the last is quoted."""
    phases = {key: cycles.contributions(investment, output, c) for key, c in chronologies.items()}
    averages = {key: cycles.average_shares(table) for key, table in phases.items()}
    tables = {
        name: pd.concat(parts, names=["dates"]).reset_index("dates").reset_index(drop=True)
        for name, parts in (("contributions", phases), ("average_shares", averages))
    }
    tables["contributions"] = tables["contributions"].astype({"start": str, "end": str})
    tables["share_bars"] = tables["average_shares"].melt(
        ["dates", "phase"], ["mean", "median", "ratio_of_sums"], "average"
    )
    tables["share_bars"]["average"] = tables["share_bars"]["average"].str.replace("_", " ")
    panels = [
        Panel(
            f"Inventory investment's share, by the {key} dates",
            "average over phases",
            "% of the change in output",
            [Bars("share_bars", "average", "value", by="phase", where={"dates": key}, scale=100)],
        )
        for key in chronologies
    ]
    quoted, summary = list(chronologies)[-1], []
    if np.isfinite(ratios := averages[quoted]["ratio_of_sums"]).all():
        summary.append(
            f"By the {quoted} dates, inventory investment accounts for {ratios[0]:.0%} of output's "
            f"change in recessions and {ratios[1]:.0%} in expansions (ratios of sums)."
        )
    keyed = {
        key.lower().replace("-", "_"): table.set_index("phase").to_dict("index")
        for key, table in averages.items()
    }
    chart = Chart("shares", "Inventory investment's share of the change in output", panels)
    return Findings(summary, {"shares": keyed}, tables, [chart], ["average_shares"])


def timing(output: pd.Series, others: dict[str, pd.Series], grey: Shade) -> Findings:
    """Leads and lags of HP cycles, which `output` and `others` already are."""
    by_lag = {name: cycles.leads_and_lags(cycle, output) for name, cycle in others.items()}
    correlations = pd.concat(by_lag, names=["series"]).rename("correlation").reset_index()
    strongest = {name: int(one.abs().idxmax()) for name, one in by_lag.items()}
    lags = pd.DataFrame(
        [(name, lag, by_lag[name][lag], by_lag[name][0]) for name, lag in strongest.items()],
        columns=["series", "lag", "correlation", "contemporaneous"],
    )
    lines: list[Any] = [Rule(x=0, y=0), Line("leads_and_lags", "lag", "correlation", by="series")]
    across = Panel(
        f"Correlation with the cycle of {output.name}",
        f"{unit_of(output.index)}s behind output",
        "correlation",
        lines,
    )
    panels = [
        Panel(
            f"HP cycle of {name}",
            "year",
            "% or points from trend",
            [
                Shade(grey.spans),
                time_line("hp_cycles", str(output.name), label=str(output.name), color=7),
                time_line("hp_cycles", name, label=name, color=number % 6),
            ],
        )
        for number, name in enumerate(others)
    ]
    return Findings(
        tables={"lags": lags, "leads_and_lags": correlations}
        | {"hp_cycles": over_time({output.name: output, **others})},
        charts=[
            Chart("leads_and_lags", "Correlations of HP cycles with output's", [across]),
            Chart("hp_cycles", "HP cycles", panels),
        ],
        shown=["lags"],
    )
