"""What `solve` and `simulate` show of the storage model."""

import math

import numpy as np
import pandas as pd

from abm.storage.simulation import REPORTS
from equilibrium.storage import Solution, forecast
from experiments.models.adapter import bands
from experiments.montecarlo import Samples
from experiments.output.charts import Band, Chart, Layer, Line, Panel, Points, Rule, Shade
from experiments.output.findings import Findings


def describe(solution: Solution) -> Findings:
    """Sentences, the paper's three figures where stocks are held, and the forward equation."""
    found = Findings(_sentences(solution))
    if solution.max_stock > 0:
        if solution.scenario.parameters.price_peg is None:
            found += phase_diagram(solution)
        found += by_stock(solution)
    return found + _outlook(solution)


def _sentences(solution: Solution) -> list[str]:
    given, value = solution.scenario.parameters, solution.summary
    empty = f"The store is empty in a crisis {value['stockout_probability']:.1%} of the time"
    full = f"and full {value['full_probability']:.1%} of the time"
    if given.price_peg is not None:
        return [
            f"The peg at {given.price_peg:g} holds a mean stock of {value['mean_stock']:.4g}. "
            f"{empty}{f' {full}' if solution.capacity_binds else ''}. Without a capacity, a peg at "
            f"{value['critical_peg']:.4g} or above would pile up stocks for ever."
        ]
    if solution.max_stock == 0:
        cause = (
            "the capacity is 0"
            if solution.capacity_binds
            else f"storing pays only if a crisis brings more than {given.break_even:.4g} a unit, "
            f"and it brings {given.ceiling:.4g}"
        )
        return [f"No stocks are held: {cause}. The price alternates between its two static levels."]
    drain = f"A crisis drains the largest stock in {value['drain_time']:.3g} units of time."
    if solution.capacity_binds:
        return [
            f"The capacity of {solution.max_stock:g} binds: storers would hold up to "
            f"{value['unconstrained_stock']:.4g}. While the store is full, the price of storage "
            f"rises from {given.storage_cost:g} to {value['storage_price']:.4g}.",
            f"{empty} {full}. {drain}",
        ]
    return [
        f"Stocks approach {solution.max_stock:.4g} in a long abundance and never reach it; their "
        f"mean is {value['mean_stock']:.4g}.",
        f"{empty}. {drain}",
    ]


def phase_diagram(solution: Solution) -> Findings:
    """The paper's Figure 1, for prices inside the store."""
    given, table = solution.scenario.parameters, solution.table()
    r, c = given.interest_rate, given.storage_cost
    crisis = table["crisis_price"] - given.release_cost
    phase = pd.DataFrame(
        {
            "crisis_price": crisis,
            "abundance_price": table["abundance_price"] + given.injection_cost,
        }
    )
    ends = np.array([given.floor, given.ceiling])
    lines = {
        "crisis_price": ends,
        "crisis_isocline": ((r + given.recovery_rate) * ends + c) / given.recovery_rate,
        "abundance_isocline": (given.crisis_rate * ends - c) / (r + given.crisis_rate),
    }
    saddle = {"crisis_price": [given.break_even], "abundance_price": [given.floor]}
    tables = {"phase": phase, "isoclines": pd.DataFrame(lines), "saddle": pd.DataFrame(saddle)}
    x = "crisis_price"
    layers: list[Layer] = [
        Line("phase", x, "abundance_price", label="equilibrium", color=6),
        Line("isoclines", x, "crisis_isocline", "dashed", label="crisis isocline", color=1),
        Line("isoclines", x, "abundance_isocline", "dashed", label="abundance isocline", color=0),
        Points("saddle", x, "abundance_price", label="saddle point", color=2),
        Rule(y=given.floor),
        Rule(x=given.ceiling),
    ]
    margin = 0.04 * (given.ceiling - given.floor)
    span = (given.floor - margin, given.ceiling + margin)
    panel = Panel("Phase diagram", "price in a crisis", "price in abundance", layers, y_range=span)
    caption = "Prices inside the store. The stock rises from zero, on the right, to its maximum."
    chart = Chart("phase_diagram", "The two prices against each other", [panel], caption)
    return Findings(tables=tables, charts=[chart])


def by_stock(solution: Solution, prefix: str = "", suffix: str = "") -> Findings:
    """The paper's Figures 2 and 4, with the two clocks and the distribution function.

    `prefix` starts the names of the table and charts, and `suffix` ends the titles.
    """
    table, name = solution.table().replace(math.inf, math.nan), f"{prefix}by_stock"
    if pegged := solution.scenario.parameters.price_peg is not None:
        table = table.iloc[1:-1]  # the peg gives way at either end

    def pair(
        crisis: str, abundance: str, labels: tuple[str, str] = ("crisis", "abundance")
    ) -> list[Layer]:
        return [
            Line(name, "stock", crisis, label=labels[0], color=1),
            Line(name, "stock", abundance, label=labels[1], color=0),
        ]

    clocks = pair("drain_time", "fill_time", ("to drain to zero", "to fill from zero"))
    prices = [
        Panel("Price functions", "stock", "price", pair("crisis_price", "abundance_price")),
        Panel("Time needed in one regime", "stock", "time", clocks),
    ]
    # Densities can be infinite at the ends, so the middle of the distribution sets the axis.
    stocks, (empty, full) = (
        table["stock"],
        solution.summary[["stockout_probability", "full_probability"]],
    )
    middle = ((table["distribution"] - empty) / (1 - empty - full)).between(0.08, 0.92)
    tallest = (
        table.loc[middle if middle.any() else stocks > 0, ["crisis_density", "abundance_density"]]
        .max()
        .max()
    )
    densities = pair("crisis_density", "abundance_density")
    cumulative = [Line(name, "stock", "distribution", color=6)]
    laws = [
        Panel(
            "Stationary densities", "stock", "density", densities, y_range=(0, 1.6 * tallest or 1)
        ),
        Panel("Distribution function", "stock", "probability", cumulative, y_range=(0, 1.02)),
    ]
    atoms = f"Besides the densities, {empty:.3g} of the mass is at zero and {full:.3g} at the top."
    charts = [
        Chart(f"{prefix}prices", f"Prices and times, by stock{suffix}", prices[pegged:]),
        Chart(f"{prefix}densities", f"The stationary distribution{suffix}", laws, atoms),
    ]
    return Findings(tables={name: table}, charts=charts)


OUTLOOK = {
    "mean_stock": ("Mean stock", "stock"),
    "mean_price": ("Mean price", "price"),
    "stockout_probability": ("Chance of a stock-out", "probability"),
}


def _outlook(solution: Solution) -> Findings:
    path, panels = solution.scenario.path, []
    for name, (title, unit) in OUTLOOK.items():
        long_run = Rule(y=solution.summary[name], label="stationary")
        panels.append(Panel(title, "time", unit, [Line("forecast", "time", name), long_run]))
    title = f"The forward equation, from {path.regime} with a stock of {path.stock:g}"
    table = forecast(solution, path.horizon * np.linspace(0, 1, 61) ** 2).moments
    return Findings(tables={"forecast": table}, charts=[Chart("forecast", title, panels)])


def summarise(solution: Solution, agents: int, samples: Samples) -> Findings:
    """A market beside the continuum, or independent economies beside the forward equation."""
    found = Findings()
    if "market_stock_gap" in samples:
        found += _sample_path(solution, agents, samples)
    if "economies_mean_stock" in samples:
        found += _beside_forecast(solution, agents, samples)
    return found


def _sample_path(solution: Solution, agents: int, samples: Samples) -> Findings:
    times = np.linspace(0, solution.scenario.path.horizon, REPORTS)
    table, panels = pd.DataFrame({"time": times, "crisis": samples["crisis"][0] > 0}), []
    changes = np.flatnonzero(np.diff(samples["crisis"][0], prepend=0, append=0))
    edges = times[np.minimum(changes, REPORTS - 1)].tolist()
    spans = list(zip(edges[::2], edges[1::2], strict=True))
    for name in ("stock", "price"):
        table[f"{name}_limit"] = samples[f"limit_{name}"][0]
        table[name] = table[f"{name}_limit"] + samples[f"market_{name}_gap"][0]
        layers: list[Layer] = [
            Shade(spans, "crisis"),
            Line("path", "time", name, label=f"{agents:,} traders", color=0),
            Line("path", "time", f"{name}_limit", "dashed", label="continuum", color=6),
        ]
        panels.append(Panel(name.capitalize(), "time", name, layers))
    gap = np.sqrt(np.mean(samples["market_stock_gap"] ** 2))
    summary = (
        f"On the same path of regimes, a market of {agents:,} traders misses the continuum's "
        f"stock by {gap:.3g} (root mean square). Its averages run from time 0 to {times[-1]:g}, "
        "so they are not the stationary values."
    )
    chart = Chart(
        "sample_path", "One market beside the continuum", panels, "The first replication."
    )
    return Findings([summary], {"stock_gap": gap}, {"path": table}, [chart])


def _beside_forecast(solution: Solution, agents: int, samples: Samples) -> Findings:
    limit, panels = forecast(solution).moments, []
    table = limit.assign(**bands(samples, [f"economies_{name}" for name in OUTLOOK]))
    for name, (title, unit) in OUTLOOK.items():
        ours = f"economies_{name}"
        layers: list[Layer] = [
            Line("economies", "time", name, label="forward equation", color=6),
            Band("economies", "time", f"{ours}_low", f"{ours}_high", color=0),
            Points("economies", "time", ours, label=f"{agents:,} economies", color=0),
        ]
        panels.append(Panel(title, "time", unit, layers))
    gap = np.sqrt(np.mean((samples["economies_mean_stock"] - limit["mean_stock"].to_numpy()) ** 2))
    summary = (
        f"The mean stock of {agents:,} independent economies misses the forward equation's by "
        f"{gap:.3g} (root mean square)."
    )
    caption = "Bands hold 90% of the replications."
    chart = Chart("economies", "Independent economies beside the forward equation", panels, caption)
    return Findings([summary], {"forecast_gap": gap}, {"economies": table}, [chart])
