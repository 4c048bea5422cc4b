"""What `solve` says of a town, and the town's figures."""

from typing import Any

import numpy as np
import pandas as pd

from equilibrium.panic.instruments import step_terms
from equilibrium.town import Solution
from equilibrium.town.limit import SHORTAGE_BELOW
from experiments.models.panic.report import phases
from experiments.output.charts import Band, Chart, Heatmap, Layer, Line, Panel, Points, Rule, Shade
from experiments.output.findings import Findings

BY_KIND = ("consumer_surplus", "fill_rate", "peak_stockless")
_MAX_STORE_BARS = 100


def describe(solution: Solution) -> Findings:
    """The limit in words, tables and figures."""
    panic, tables = solution.panic, limit_tables(solution)
    tables |= {"panic_path": panic.path, "distribution": panic.distribution, "stages": panic.stages}
    tables["welfare"] = solution.shoppers[["kind", "share", *BY_KIND]]
    charts = [paths_chart(solution), _rule_chart(solution), *chain_charts(solution)]
    results = {"availability_by_store": solution.limit.availability_by_store}
    return Findings(_sentences(solution), results, tables, charts, ["welfare"])


def limit_tables(solution: Solution) -> dict[str, pd.DataFrame]:
    """The limit by step, in a run's bins, by review, by kind of shopper and by store."""
    limit, policy = solution.limit, solution.policy
    terms = step_terms(limit.town.as_panic, solution.edges)
    column = np.clip((policy.threshold / policy.step).astype(int), 0, policy.targets.shape[1] - 1)
    # A target past the quota's reach means buying the whole quota.
    grid, threshold = solution.grid, np.clip(policy.threshold, 0, solution.storage)
    reach = np.where(grid.quota_share > 0, threshold + grid.quota * grid.step, np.inf)
    reach = np.minimum(reach, solution.storage)
    target = np.minimum(policy.targets[np.arange(len(column)), column], reach[:, None]).mean(axis=1)
    rule = {"search_cost": terms.search_cost, "price": terms.price, "threshold": threshold}
    by_store = pd.DataFrame({"availability": limit.availability_by_store})
    return {
        "path": solution.path.assign(**rule, target=target),
        "limit": pd.DataFrame(limit.columns(limit.bin_steps)),
        "limit_reviews": solution.reviews,
        "limit_shoppers": solution.shoppers,
        "limit_stores": by_store.reset_index(names="store"),
    }


def money(value: float) -> str:
    """To one decimal, and never -0.0."""
    return f"{round(value, 1) + 0.0:,.1f}"


def _sentences(solution: Solution) -> list[str]:
    results, scenario = solution.results(), solution.scenario
    weeks, rational = results["shortage_weeks"], scenario.rational_share > 0
    surplus, shortage = results["consumer_surplus"], "there is no shortage"
    if weeks:
        shortage = f"shoppers get under {SHORTAGE_BELOW:.0%} of their orders for {weeks:.3g} weeks"
    opening = (
        "In the town's limit"
        if solution.has_limit
        else "This town has no limit. In the nearest one (see the warning)"
    )
    lines = [
        f"{opening} {shortage}, and at worst {results['peak_stockless']:.2%} of households are "
        f"without the good. Consumer surplus changes by {money(surplus)} a household."
    ]
    if rational and not solution.converged:
        lines.insert(0, "No equilibrium was found: what follows is the closest attempt.")
    if rational and scenario.shoppers.expectations == "town":
        lines.append(
            "Rational shoppers expect this town's shelves, averaged over a delivery interval. The "
            f"residual is {results['residual']:.2g}, and a best response would gain "
            f"{results['best_response_gain']:.2g}; one that knew the hour at which shelves empty, "
            f"{results['timing_gain']:.2g}. From fearful beliefs the surplus comes to "
            f"{money(results['fearful_start_surplus'])}. It moved by {results['grid_drift']:.2g} "
            "when the step was last halved."
        )
    elif rational:
        lines.append(
            "Rational shoppers expect the panic model's shortage, in which the change is "
            f"{money(results['panic']['consumer_surplus'])}. One who knew this town "
            f"would gain {results['best_response_gain']:.2g}; to let them all know it, set "
            'shoppers.expectations = "town".'
        )
    return lines


def _events(solution: Solution) -> tuple[list[Layer], str]:
    """What marks the scenario's dates, and a caption that explains it."""
    scenario = solution.scenario
    layers, notes = phases(scenario.shock), ["Grey marks the restrictions and their lifting."]
    notes *= bool(layers)
    if cost := scenario.cost_shock:
        notes.append("Grey also marks the cost shock." if layers else "Grey marks the cost shock.")
        layers.append(Shade([(cost.start, cost.end)]))
    if scenario.scare:
        notes.append("The upright line marks the news.")
        layers.append(Rule(x=scenario.scare.start))
    return layers, " ".join(notes)


def _spread(replications: int) -> str:
    return f" Bands and bars hold 90% of {replications:,} replications." * (replications > 1)


def paths_chart(solution: Solution, agents: int = 0, replications: int = 0) -> Chart:
    """The limit over time, under the table `series` if there are `agents`."""
    marks, caption = _events(solution)

    def panel(title: str, unit: str, column: str, scale: float = 1, by_step: str = "") -> Panel:
        layers: list[Layer] = [Line("path", "week", by_step or column, scale=scale)]
        if agents:
            look: dict[str, Any] = {"color": 1, "scale": scale}
            layers = [
                Band("series", "week", f"{column}_low", f"{column}_high", **look),
                Line("limit", "week", column, label="limit", color=0, scale=scale),
                Line("series", "week", column, "dashed", label=f"{agents:,} shoppers", **look),
            ]
        elif column == "sales":
            layers = [Line("limit", "week", column)]
        return Panel(title, "week", unit, [*marks, *layers])

    served = "share of visits served" if agents else "chance, over a delivery interval"
    panels = [
        panel("Stock on the shelves", "units per household", "store_stock"),
        panel("Availability", served, "availability", by_step="expected_availability"),
        panel("Sales", "units per household and week", "sales"),
        panel("Searching households", "percent", "searching", 100),
        panel("Households above the normal target", "percent", "hoarders", 100),
        panel("Households without the good", "percent", "stockless", 100),
    ]
    if solution.storage <= solution.normal.target:  # nobody can be above it
        panels[4] = panel("Stock at home", "weeks of use", "household_stock")
    if not agents:
        return Chart("paths", "The town in the limit", panels, caption)
    caption += " Both are averaged in bins of time." + _spread(replications)
    title = "The town over its limit" if solution.has_limit else "The town beside the nearest limit"
    return Chart("paths", title, panels, caption.strip())


def _rule_chart(solution: Solution) -> Chart:
    marks, caption = _events(solution)
    rule = [Line("path", "week", name, label=name) for name in ("target", "threshold")]
    chances = [
        Line("path", "week", "expected_availability", label="this town"),
        Line("panic_path", "week", "availability", label="the panic model"),
    ]
    panels = [
        Panel("The chance that a visit is served", "week", "chance", [*marks, *chances]),
        Panel("The rule", "week", "weeks of stock", [*marks, *rule]),
    ]
    whose = "this town" if solution.scenario.shoppers.expectations == "town" else "the panic model"
    caption = (
        f"They expect {whose}, search below the threshold, and buy up to the target. {caption}"
    )
    return Chart("rule", "What rational shoppers expect, and do", panels, caption.strip())


def shelves_chart(stores: int, replications: int) -> Chart:
    """Heat maps of one run, by store and week."""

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


def incidence_chart(solution: Solution, replications: int) -> Chart:
    """Surplus by kind of shopper and availability by store, beside their limits."""

    def points(table: str, x: str, column: str, has_bars: bool = True) -> list[Layer]:
        bars = (f"{column}_low", f"{column}_high") if has_bars else ()
        return [
            Points(f"limit_{table}", x, column, label="limit", color=0),
            Points(table, x, column, *bars, label="simulated", color=1),
        ]

    stores = solution.scenario.store.count
    surplus = [*points("shoppers", "kind", "consumer_surplus"), Rule(y=0)]
    panels = [Panel("Consumer surplus by kind of shopper", "", "change per household", surplus)]
    if stores > 1:
        served = points("stores", "store", "availability", stores <= _MAX_STORE_BARS)
        panels.append(Panel("Availability by store", "store", "share of visits served", served))
    caption = "Over the whole run." + _spread(replications)
    return Chart("incidence", "Who bears the shortage", panels, caption)


def chain_charts(solution: Solution, replications: int = 0) -> list[Chart]:
    """The supply chain, if there is one; with the table `reviews` if there are `replications`."""
    if len(solution.reviews) < 2:
        return []
    marks, dates = _events(solution)

    def flow(column: str, label: str, color: int) -> list[Layer]:
        limit = Line("limit_reviews", "week", column, label=label, color=color)
        runs: list[Layer] = [
            Band("reviews", "week", f"{column}_low", f"{column}_high", color=color),
            Line("reviews", "week", column, "dashed", color=color),
        ]
        return [limit, *runs] if replications else [limit]

    flows = [
        *flow("orders", "retailers' orders", 1),
        *flow("sales", "stores' sales", 0),
        *flow("shipments", "firms' shipments", 2),
    ]
    normal = Rule(y=solution.industry.rationing_probability, label="rationing model")
    cutting = [*marks, *flow("rationing_probability", "town", 0), normal]
    panels = [
        Panel("Flows along the chain", "week", "units per household and week", [*marks, *flows]),
        Panel("Firms that ration", "week", "share of firms", cutting, y_range=(0, 1.02)),
    ]
    caption = f"At each review. Retailers order again what firms cut. {dates}".strip()
    if replications:
        caption += " Solid lines are the limit, dashed ones the runs." + _spread(replications)
    return [Chart("chain", "The supply chain", panels, caption)]
