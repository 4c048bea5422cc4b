"""The panic model's figures."""

from typing import Any

from equilibrium.panic import Shock, Solution
from experiments.output.charts import Band, Chart, Heatmap, Layer, Line, Panel, Shade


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
