"""`simulate`, and the panel of household-years."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from abm.population import Engine, check_count, check_run
from abm.shopping.market import Market
from abm.shopping.retailers import dates
from equilibrium.shopping import Scenario, Solution
from equilibrium.shopping.inequality import lorenz, tabulate
from stockout.errors import InputError
from stockout.memory import require_memory

_BYTES_PER_HOUSEHOLD = 180
_BYTES_PER_PANEL_ROW = 260
_BYTES_PER_POSTING = 48
_HEADLINE = ("aggregate_search", "mean_paid_price", "mean_search", "wealth_to_income")


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """One population's history.

    `statistics`, `life_cycle` and `lorenz` describe the last year, and `years` holds each year's
    accounts. `retailers` and `prices` add up all years, by shop and by posted price.
    """

    statistics: dict[str, float]
    years: pd.DataFrame
    life_cycle: pd.DataFrame
    lorenz: pd.DataFrame
    retailers: pd.DataFrame
    prices: pd.DataFrame
    panel: pd.DataFrame | None

    def __repr__(self) -> str:
        return f"<Shopping run of {len(self.years)} years and {len(self.retailers):,} retailers>"


def simulate(
    solution: Solution,
    agents: float,
    seed: int = 0,
    *,
    replication: int = 0,
    engine: Engine = "fast",
    years: int | None = None,
    start: Literal["stationary", "birth"] | None = None,
    panel: bool = False,
) -> Run:
    """Let `agents` households, spread evenly over ages, buy from the scenario's retailers.

    `years` and `start` replace the keys of the scenario's `[agents]` table. With `panel` the run
    keeps every household-year; `household_years` gives the same rows a year at a time.
    """
    solution = _with_agents(solution, years=years, start=start)
    settings = solution.scenario.agents
    market = _open(solution, agents, seed, replication, engine, settings.years if panel else 0)
    accounts, sections = [], []
    for _ in range(settings.years):
        accounts.append(market.advance())
        if panel:
            sections.append(market.cross_section())
    own = market.columns
    curves = {name: lorenz(own[name]) for name in ("spending", "wealth")}
    statistics = {name: float(accounts[-1][name]) for name in _HEADLINE} | {
        "spending_gini": curves["spending"].gini(),
        "wealth_gini": curves["wealth"].gini(),
        "overdrawn_share": float((own["wealth"] < 0).mean()),
        "purchases": len(own["wealth"]) * settings.purchases * settings.years,
    }
    return Run(
        statistics,
        pd.DataFrame(accounts),
        market.by_age(),
        tabulate(curves, 21),
        market.shops.by_shop(),
        market.shops.by_price(),
        pd.concat(sections, ignore_index=True) if panel else None,
    )


def household_years(
    solution: Solution, agents: float, seed: int = 0, *, replication: int = 0
) -> Iterator[pd.DataFrame]:
    """The panel of the run with the same arguments, a year at a time."""
    market = _open(solution, agents, seed, replication, "fast", 1)

    def sections() -> Iterator[pd.DataFrame]:
        for _ in range(solution.scenario.agents.years):
            market.advance()
            yield market.cross_section()

    return sections()


def memory(scenario: Scenario, agents: int, engine: Engine) -> float:
    """Bytes for one run without a panel."""
    if engine == "simpy":
        raise InputError("the shopping model ticks in years and has no simpy engine; use fast")
    shops = _BYTES_PER_POSTING * dates(scenario) * scenario.retailers.count
    require_memory(shops, "the shops' price history", "lower retailers.count or agents.purchases")
    return _BYTES_PER_HOUSEHOLD * agents + shops


def _open(
    solution: Solution, agents: float, seed: int, replication: int, engine: Engine, kept: int
) -> Market:
    count = check_count(agents, "agents")
    needed = memory(solution.scenario, count, engine) / count + kept * _BYTES_PER_PANEL_ROW
    check_run(count, seed, replication, engine, bytes_per_agent=needed)
    return Market(solution, count, seed, replication)


def _with_agents(solution: Solution, **changes: object) -> Solution:
    if not isinstance(solution, Solution):
        raise InputError(
            f"expected the result of equilibrium.shopping.solve, not {type(solution).__name__}"
        )
    if not (given := {key: value for key, value in changes.items() if value is not None}):
        return solution
    return solution.with_population(agents=given)
