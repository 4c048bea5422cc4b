"""The town's figures."""

import dataclasses

from equilibrium.town import Solution
from experiments.models.panic.report import phases, six_panels
from experiments.output.charts import Band, Chart, Heatmap, Layer, Line, Panel, Points, Rule, Shade

_MAX_STORE_BARS = 100


def town_charts(
    solution: Solution, agents: int, replications: int, *, has_chain: bool
) -> list[Chart]:
    """The heat map first, then the town over time, who bears the cost, and the supply chain."""
    spread = f" Bands and bars hold 90% of {replications:,} replications." * (replications > 1)
    paths = dataclasses.replace(
        six_panels(solution.panic, agents, replications),
        title="The town beside the panic model",
        caption="Dashed lines are the town. Solid lines are the panic model's limit, with one "
        "store, rational shoppers and a steady supply; the town need not approach it." + spread,
    )
    charts = [
        _shelves(solution.scenario.store.count, replications),
        paths,
        _incidence(solution, spread),
    ]
    return [*charts, _chain(solution, spread)] if has_chain else charts


def _shelves(stores: int, replications: int) -> Chart:
    def heat(title: str, column: str, label: str) -> Panel:
        if stores == 1:
            return Panel(title, "week", label, [Line("shelves", "week", column)])
        layer = Heatmap("shelves", "week", "store", column, label=label)
        return Panel(title, "week", "store", [layer])

    panels = [
        heat("Stock on the shelves", "weeks_of_sales", "weeks of an average store's sales"),
        heat("Availability", "availability", "share of visits served"),
    ]
    which = ", in the first replication" if replications > 1 else ""
    caption = f"Each store's mean over each week{which}."
    if stores > 1:
        caption += " Paler is emptier, on each map's own scale; a white cell had no visitors."
    return Chart("shelves", "The shelves, store by store", panels, caption)


def _incidence(solution: Solution, spread: str) -> Chart:
    def points(table: str, x: str, column: str, has_bars: bool = True) -> Points:
        if has_bars:
            return Points(table, x, column, f"{column}_low", f"{column}_high")
        return Points(table, x, column)

    stores = solution.scenario.store.count
    surplus: list[Layer] = [points("shoppers", "kind", "consumer_surplus"), Rule(y=0)]
    panels = [Panel("Consumer surplus by kind of shopper", "", "change per household", surplus)]
    if stores > 1:
        served = [points("stores", "store", "availability", stores <= _MAX_STORE_BARS)]
        panels.append(Panel("Availability by store", "store", "share of visits served", served))
    return Chart("incidence", "Who bears the shortage", panels, "Over the whole run." + spread)


def _chain(solution: Solution, spread: str) -> Chart:
    shaded, cost = phases(solution.scenario.shock), solution.scenario.cost_shock
    if cost:
        shaded = [Shade([(cost.start, cost.end)], label="cost shock")]

    def flow(column: str, label: str, color: int) -> list[Layer]:
        return [
            Band("reviews", "week", f"{column}_low", f"{column}_high", color=color),
            Line("reviews", "week", column, label=label, color=color),
        ]

    flows = [
        *flow("orders", "retailers' orders", 1),
        *flow("sales", "stores' sales", 0),
        *flow("shipments", "firms' shipments", 2),
        Line("reviews", "week", "use", "dotted", label="households' use", color=6),
    ]
    normal = Rule(y=solution.industry.rationing_probability, label="rationing model")
    cutting = [*shaded, *flow("rationing_probability", "town", 0), normal]
    panels = [
        Panel("Flows along the chain", "week", "units per household and week", [*shaded, *flows]),
        Panel("Firms that ration", "week", "share of firms", cutting, y_range=(0, 1.02)),
    ]
    caption = (
        "At each review. Firms ration even in normal times, and retailers order again what was "
        "cut, so orders lie above sales."
    )
    return Chart("chain", "The supply chain", panels, caption + spread)
