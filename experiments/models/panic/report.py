"""The panic model's sentences, tables and figures."""

import math
from typing import Any

import pandas as pd

from equilibrium.panic import Shock, Solution
from experiments.models.adapter import bands
from experiments.models.panic.verification import SERIES, binned_limits
from experiments.montecarlo import Samples
from experiments.output.charts import Band, Chart, Heatmap, Layer, Line, Panel, Shade
from experiments.output.findings import Findings


def describe(solution: Solution) -> Findings:
    """The limit alone."""
    welfare, path = solution.welfare, solution.path
    short = path[path["availability"] < 0.99]
    shortage = "The store keeps up with demand."
    if len(short):
        shortage = (
            f"The store runs out in week {short['week'].iloc[0]:.2f}, and at worst "
            f"{path['availability'].min():.0%} of visits end in a purchase."
        )
    direct_cost = round(-welfare.direct_loss, 1) + 0.0  # never "-0.0"
    summary = [
        f"{shortage} Consumer surplus changes by {welfare.consumer_surplus:,.1f} a household; "
        f"with unchanged habits the shock itself would cost {direct_cost:,.1f}."
    ]
    if not solution.converged:
        summary.insert(0, "No equilibrium was found: what follows is the closest attempt.")
    elif solution.temperature > 0:
        summary.append(
            f"Households are almost indifferent between plans and mix, by a logit at temperature "
            f"{solution.temperature:g}. That leaves an error of about {solution.surplus_drift:.2g} "
            "in the surplus, its drift between the last two temperatures. A best response would "
            f"gain {solution.best_response_gain:.2g}."
        )
    tables = {"path": path, "distribution": solution.distribution, "stages": solution.stages}
    charts = [six_panels(solution), distribution_chart(solution)]
    return Findings(summary, {}, tables, charts, ["stages"] if solution.temperature else [])


def summarise(solution: Solution, agents: int, samples: Samples) -> Findings:
    """Finite populations over the limit."""
    surplus = samples["consumer_surplus"]
    error = "in one run"
    if len(surplus) > 1:
        error = f"(standard error {surplus.std(ddof=1) / math.sqrt(len(surplus)):,.2g})"
    summary = [
        f"With {agents:,} shoppers consumer surplus is {surplus.mean():,.1f} {error}, against "
        f"{solution.welfare.consumer_surplus:,.1f} in the limit."
    ]
    store = solution.scenario.store
    if store.rule != "whole-order" or store.delivery_interval > 0:
        summary.append(
            "The limit assumes a steady supply and the same chance for every order, as under "
            "the whole-order rule. This store differs, and its shoppers do not know it."
        )
    series = pd.DataFrame({"week": binned_limits(solution)["week"], **bands(samples, SERIES)})
    tables = {"series": series, "path": solution.path, "distribution": solution.distribution}
    charts = [six_panels(solution, agents, len(surplus)), distribution_chart(solution)]
    return Findings(summary, {}, tables, charts)


def phases(shock: Shock | None) -> list[Layer]:
    """Shade the restrictions, and their lifting more lightly."""
    if shock is None:
        return []
    return [
        Shade([(shock.start, shock.lifting)]),
        Shade([(shock.lifting, shock.end)], opacity=0.07),
    ]


def six_panels(solution: Solution, agents: int = 0, replications: int = 0) -> Chart:
    """The paper's six panels, with the agents' series over them if there are `agents`."""
    shaded = phases(solution.scenario.shock)

    def limit(column: str, label: str = "", color: int = 0, scale: float = 1) -> Line:
        return Line("path", "week", column, label=label, color=color, scale=scale)

    def series(column: str, label: str = "", color: int = 0, scale: float = 1) -> list[Layer]:
        if not agents:
            return [limit(column, label, color, scale)]
        look: dict[str, Any] = {"color": color + 1, "scale": scale}
        name = f"{agents:,} shoppers" if color == 0 else ""
        return [
            limit(column, label or "limit", color, scale),
            Band("series", "week", f"{column}_low", f"{column}_high", **look),
            Line("series", "week", column, "dashed", label=name, **look),
        ]

    def compared(title: str, unit: str, column: str, scale: float = 1) -> Panel:
        return Panel(title, "week", unit, [*shaded, *series(column, scale=scale)])

    costs = [*shaded, limit("search_cost", "search cost"), limit("price", "price after tax", 2)]
    policy = [*shaded, limit("target", "target"), limit("threshold", "threshold", 2)]
    # As in the paper both shares stand in one panel; the stockless are far fewer, so scale them.
    hoarding = [*shaded, *series("hoarders", "hoarders", 0, 100)]
    stockless = series("stockless", "stockless, times 10", 2, 1000)
    panels = [
        Panel("The cost of shopping", "week", "per week of search; per unit", costs),
        compared("Availability", "share of visits served", "availability"),
        Panel("Households' policy", "week", "weeks of stock", policy),
        compared("Searching households", "percent", "searching", 100),
        Panel("Hoarders and the stockless", "week", "percent", [*hoarding, *stockless]),
        compared("The store's stock", "units per household", "store_stock"),
    ]
    caption = "Grey marks the restrictions and their lifting. " if shaded else ""
    if agents:
        caption += "Solid lines are the limit; dashed lines are the shoppers, in bins of time. "
    if replications > 1:
        caption += f"Bands hold 90% of {replications:,} replications."
    return Chart("paths", "The economy after the announcement", panels, caption.strip())


def distribution_chart(solution: Solution) -> Chart:
    """The density of households' stocks over time, in the limit."""
    top = float(solution.distribution["density"].quantile(0.995))
    layers: list[Layer] = [
        Heatmap("distribution", "week", "stock", "density", top, label="density"),
        Line("path", "week", "threshold", label="threshold", color=1),
    ]
    panel = Panel("Households by stock", "week", "weeks of stock", layers)
    caption = "In the limit. Each cohort of buyers drifts down a diagonal as it uses up its stock."
    return Chart("distribution", "The distribution of stocks over time", [panel], caption)
