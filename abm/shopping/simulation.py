"""`simulate`, and the panel of household-years."""

from collections.abc import Iterator
from typing import Literal

import pandas as pd

from abm.population import Engine, check_count, check_run, require_fast_engine
from abm.shopping.fast_engine import Market
from abm.shopping.retailers import dates
from abm.shopping.run import Run
from equilibrium.shopping import Solution
from stockout.arguments import check_first_argument
from stockout.lorenz_curve import lorenz_curve, lorenz_table
from stockout.memory import require_memory

_BYTES_PER_HOUSEHOLD = 180
_BYTES_PER_PANEL_ROW = 260
_BYTES_PER_POSTING = 48
_HEADLINE = ("aggregate_search", "mean_paid_price", "mean_search", "wealth_to_income")


def simulate(
    solution: Solution,
    agents: float,
    seed: int = 0,
    *,
    replication: int = 0,
    engine: Engine | None = None,
    events: bool = False,
    years: int | None = None,
    start: Literal["stationary", "birth"] | None = None,
    panel: bool = False,
) -> Run:
    """Let households earn, save and buy from the scenario's retailers.

    Parameters
    ----------
    solution : equilibrium.shopping.Solution
        The limit, from `solve`.
    agents : int
        The number of households, spread evenly over ages.
    seed : int, default 0
        With `replication`, it decides every random draw.
    replication : int, default 0
        Which of a seed's independent runs this is.
    engine : {None, "fast"}, default None
        The model ticks in periods, so "simpy" is refused.
    events : bool, default False
        True is refused, for the same reason.
    years : int, optional
        Years to simulate; by default the scenario's `agents.years`.
    start : {"stationary", "birth"}, optional
        Draw first assets from the limit, or let each household live its past; by default the
        scenario's `agents.start`.
    panel : bool, default False
        Keep every household-year. `household_years` gives the same rows a year at a time.

    Returns
    -------
    Run
        Yearly accounts, the last cross-section and the shops' books.

    Examples
    --------
    >>> from abm.shopping import simulate
    >>> from equilibrium.shopping import Scenario, solve
    >>> solution = solve(Scenario(parameters={"lifespan": 12, "working_years": 7}))
    >>> simulate(solution, 1200, years=3).series["year"].tolist()
    [1, 2, 3]
    """
    check_first_argument(solution, Solution, "simulate")
    require_fast_engine("shopping", engine, events)
    changes = {
        key: value for key, value in (("years", years), ("start", start)) if value is not None
    }
    solution = solution.with_population(agents=changes) if changes else solution
    settings = solution.scenario.agents
    market = _start_market(
        solution, agents, seed, replication, engine or "fast", settings.years if panel else 0
    )
    accounts, sections = [], []
    for _ in range(settings.years):
        accounts.append(market.advance())
        if panel:
            sections.append(market.cross_section())
    own = market.columns
    curves = {name: lorenz_curve(own[name]) for name in ("spending", "wealth")}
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
        lorenz_table(curves, 21),
        market.shops.by_shop(),
        market.shops.by_price(),
        pd.concat(sections, ignore_index=True) if panel else None,
        solution=solution,
        agents=int(agents),
        seed=seed,
        replication=replication,
    )


def household_years(
    solution: Solution, agents: float, seed: int = 0, *, replication: int = 0
) -> Iterator[pd.DataFrame]:
    """Generate the panel of the run with the same arguments, without holding all of it.

    Parameters
    ----------
    solution : equilibrium.shopping.Solution
        The limit, from `solve`.
    agents : int
        The number of households, spread evenly over ages.
    seed : int, default 0
        With `replication`, it decides every random draw.
    replication : int, default 0
        Which of a seed's independent runs this is.

    Returns
    -------
    iterator of DataFrame
        One for each year, with a row for each household.
    """
    check_first_argument(solution, Solution, "household_years")
    market = _start_market(solution, agents, seed, replication, "fast", 1)

    def sections() -> Iterator[pd.DataFrame]:
        for _ in range(solution.scenario.agents.years):
            market.advance()
            yield market.cross_section()

    return sections()


def memory_needed(solution: Solution, agents: int, engine: Engine) -> float:
    """Bytes for one run without a panel."""
    require_fast_engine("shopping", engine)
    shops = _BYTES_PER_POSTING * dates(solution.scenario) * solution.scenario.retailers.count
    require_memory(shops, "the shops' price history", "lower retailers.count or agents.purchases")
    return _BYTES_PER_HOUSEHOLD * agents + shops


def _start_market(
    solution: Solution, agents: float, seed: int, replication: int, engine: Engine, kept: int
) -> Market:
    count = check_count(agents, "agents")
    needed = memory_needed(solution, count, engine) / count + kept * _BYTES_PER_PANEL_ROW
    check_run(count, seed, replication, engine, bytes_per_agent=needed)
    return Market(solution, count, seed, replication)
