"""The three limits in which a town must give back the models that it is made of."""

import numpy as np
import pandas as pd

from abm.population import Engine
from abm.town import simulate
from equilibrium.town import Scenario, Solution, solve
from equilibrium.town.units import wholesale_price
from experiments.models.adapter import bands
from experiments.models.town.few_firms import with_firms
from experiments.montecarlo import Sample, Samples
from experiments.output.charts import Chart, Panel, Points, Rule
from experiments.output.findings import Findings
from experiments.verifying.convergence import Statistic

PROFIT = "retailer_profit"
_FIRMS = ("rationing_probability", "unfilled_share")
_RETAILERS, _SHOPPERS_PER_FIRM = 4, 4


def one_store(solution: Solution) -> Solution:
    """The town with one store, rational shoppers and a steady supply. Its store keeps its rule."""
    scenario = solution.scenario.replace(
        store={"count": 1, "delivery_interval": 0, "waves": 1},
        shoppers={"habitual": 0, "alarmed": 0, "expectations": "panic", "storage": None},
        retailers={"ordering": "steady", "quota": None},
        numerics={"horizon": solution.scenario.horizon},
        cost_shock=None,
        learning=None,
        scare=None,
    )
    return Solution(scenario, solution.mean_price, solution.panic, solution.industry)


def calm_market(scenario: Scenario) -> Scenario:
    """Normal times with full shelves and dispersed prices, and the scenario's kind of firm.

    Retailers then face fixed search, and their orders settle at the rationing model's demand.
    """
    compare = scenario.shoppers.compare
    return Scenario().replace(
        parameters={"store_stock": 4},
        numerics={"horizon": 4},
        store={"count": 2 * _RETAILERS, "delivery_interval": 1},
        # With no search, or nothing but search, there is one price and nothing to test.
        shoppers={"habitual": 1, "alarmed": 0} | ({"compare": compare} if 0 < compare < 1 else {}),
        retailers={"count": _RETAILERS, "pricing": "dispersed", "lead_time": 0},
        firms=scenario.firms.model_dump(exclude={"count", "capacity", "wholesale_share"}),
    )


def measure_market(
    market: Solution, agents: int, seed: int, engine: Engine, replication: int
) -> Sample:
    """Each retailer's profit per household and week, and firms' rationing at each review."""
    firms = max(agents // (_RETAILERS * _SHOPPERS_PER_FIRM), 1)
    sized = with_firms(market, firms)
    run = simulate(sized, agents, seed, replication=replication, engine=engine)
    profits, reviews = run.stores.groupby("retailer")["profit"].sum().to_numpy(), run.reviews
    return {
        PROFIT: profits / (agents * market.scenario.horizon),
        "rationing_probability": reviews["rationing_probability"].to_numpy(),
        "unfilled_share": (1 - reviews["shipments"] / reviews["orders"]).to_numpy(),
    }


def market_statistics(market: Solution) -> list[Statistic]:
    """The rationing model's steady state, and the shopping model's profit."""
    industry, firms, note = market.industry, market.scenario.firms, ""
    if firms.inflation >= (bound := firms.reset_rate / (3 * firms.elasticity)):
        note = (
            f"orders have no third moment above {bound:.2%} inflation: their spread rests on "
            "prices too old and rare to be sampled, so a slope cannot be estimated"
        )
    margin = market.mean_price - wholesale_price(market.scenario)
    return [
        *(
            Statistic(n, getattr(industry, n), rate=None if note else -0.5, note=note)
            for n in _FIRMS
        ),
        Statistic(PROFIT, margin * market.normal.supply / _RETAILERS),
    ]


def market_figure(solution: Solution, agents: int, samples: Samples) -> Findings:
    """The calm town's firms and retailers beside their limits."""
    titles = ("Firms that ration", "Orders left unfilled", "Retailers' profits")
    units = ("share of firms", "share of units", "per household and week")
    statistics, tables, panels = market_statistics(solve(calm_market(solution.scenario))), {}, []
    for item, title, unit in zip(statistics, titles, units, strict=True):
        name, columns = item.name, bands(samples, [item.name])
        x = "retailer, cheapest first" if name == PROFIT else "review"
        tables[name] = pd.DataFrame({"number": np.arange(len(columns[name])) + 1, **columns})
        tables[name]["number"] = tables[name]["number"].map("#{}".format)
        layers: list[Points | Rule] = [
            Points(
                name, "number", name, f"{name}_low", f"{name}_high", label=f"{agents:,} shoppers"
            ),
            Rule(y=np.asarray(item.limit).item(), label="limit"),
        ]
        panels.append(Panel(title, x, unit, layers))
    caption = "Means over the replications, with bars from 5% to 95%."
    chart = Chart("market", "Firms and retailers in a calm town", panels, caption)
    return Findings(tables=tables, charts=[chart])
