"""The best point in words, tables and figures."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from experiments.optimising.objective import Objective, nearly_as_good
from experiments.output.charts import Chart, Layer, Line, Panel, Points, Rule, Shade
from experiments.output.findings import Findings
from experiments.output.values import cell
from experiments.searching.multistart import Search
from stockout.errors import StockoutWarning

_NEARLY = 0.05  # a point is nearly as good if it gives up less than this share of the gain
_DEPTH = 8  # a figure shows values within so many gains of the best
_OUTSIDE = (
    "The costs of deliveries, of stores' storage and of enforcing a policy are outside the "
    "objective, so weigh them against the gain."
)


def describe(
    objective: Objective, search: Search, slices: pd.DataFrame, baseline: float | None
) -> Findings:
    """`baseline` is None if the scenario as given has no converged equilibrium."""
    free, name = objective.free, objective.name
    rounding = 1e-9 * max(abs(search.cost), 1e-3)
    gain = 0.0 if baseline is None else objective.sign * baseline - search.cost
    # With no gain to share out, the yardstick is how much the objective varies.
    spread = slices.loc[np.isfinite(slices["cost"]), "cost"].median() - search.cost
    slack = max(_NEARLY * (gain if gain > rounding else spread), rounding)
    slices, ends = nearly_as_good(search, slices, slack)
    best, value = free.values(search.point), objective.sign * search.cost
    near = {key.name: [*map(key.value, pair)] for key, pair in zip(free.keys, ends, strict=True)}
    results: dict[str, Any] = {"objective": name, "best": best, "value": value}
    results |= {"baseline": baseline, "nearly_as_good": near}
    results |= {"at_bounds": free.at_bounds(search.point), "search": search.counts()}
    summary = [_verdict(objective, results, gain > rounding)]
    yardstick = f", {_NEARLY:.0%} of the gain" if gain > rounding else ""
    summary.append(
        f"Moving one key within its range from low to high costs less than {cell(slack, 2)}"
        f"{yardstick}."
    )
    if results["at_bounds"] and (gain > rounding or baseline is None):
        summary.append(
            f"On a bound, so a wider one may do better: {', '.join(results['at_bounds'])}."
        )
    summary += [*free.added_tables(search.point), _OUTSIDE, search.describe()]
    if unsolved := search.counts()["unsolved_trials"]:
        warnings.warn(
            f"{unsolved:,} points had no converged equilibrium and were passed over; a better "
            "one may be among them",
            StockoutWarning,
            stacklevel=2,
        )
    table = pd.DataFrame(near, index=["low", "high"]).T.reset_index(names="key")
    table.insert(1, "best", list(best.values()))
    table["bounds"] = [f"{key.low:g}..{key.high:g}" for key in free.keys]
    keys = [free.keys[number] for number in slices["key"]]
    around = {
        "key": [key.name for key in keys],
        "at": [float(key.value(x)) for key, x in zip(keys, slices["place"], strict=True)],
        "value": objective.sign * slices["cost"].replace(np.inf, np.nan).to_numpy(),
    }
    tables = {"best": table, "around": pd.DataFrame(around)}
    tables["winner"] = table[["key", "best"]].assign(value=value)
    return Findings(
        summary, results, tables, [_chart(objective, results, tables["around"])], ["best"]
    )


def _verdict(objective: Objective, results: Mapping[str, Any], is_gain: bool) -> str:
    at = ", ".join(f"{key} = {cell(value, 4)}" for key, value in results["best"].items())
    word = "highest" if objective.sign < 0 else "lowest"
    found = f"The {word} {objective.name} found is {cell(results['value'], 4)}, at {at}"
    if results["baseline"] is None:
        return f"{found}."
    opening = "" if is_gain else "Nothing within the bounds beats the scenario as given. "
    return f"{opening}{found}; as given it is {cell(results['baseline'], 4)}."


def _chart(objective: Objective, results: Mapping[str, Any], around: pd.DataFrame) -> Chart:
    panels, best = [], results["value"]
    gain = 0 if results["baseline"] is None else best - results["baseline"]
    for key in objective.free.keys:
        own, (low, high) = {"key": key.name}, results["nearly_as_good"][key.name]
        layers: list[Layer] = [
            Shade([(low, high)], "nearly as good"),
            Line("around", "at", "value", where=own, color=0),
            Points("winner", "best", "value", where=own, color=1, label="best"),
        ]
        if results["baseline"] is not None:
            layers.append(Rule(y=results["baseline"], label="as given"))
        # Points far worse than the baseline would flatten the part that matters.
        depth = np.ptp(around.loc[around["key"] == key.name, "value"].dropna())
        is_cut = 0 < -objective.sign * gain < depth / _DEPTH and abs(gain) > 1e-6 * depth
        ends = best - _DEPTH * gain, best + gain / 2
        panels.append(
            Panel(
                f"Moving {key.name}",
                key.name,
                objective.name.replace("_", " "),
                layers,
                log_x=0 < 100 * key.low <= key.high,
                y_range=(min(ends), max(ends)) if is_cut else None,
            )
        )
    caption = "Each panel holds the other keys at their best. A gap marks points with no solution."
    return Chart("objective", "Around the best point", panels, caption)
