"""What `solve` and `simulate` say and show."""

import numpy as np
import pandas as pd

from abm.shopping.retailers import price_list
from equilibrium.shopping import PriceDistribution, Solution, frictionless
from equilibrium.shopping.calibration import Fit
from equilibrium.shopping.choice import spending_limits
from experiments.models.adapter import bands
from experiments.models.shopping import figures
from experiments.montecarlo import Samples
from experiments.output.findings import Findings
from stockout import NoSolutionError
from stockout.arrays import Integers

_BENCHMARKED = (
    "wealth_to_income", "spending_gini", "working_spending_gini", "retired_spending_gini",
    "retired_spending_ratio", "wealth_gini",
)  # fmt: skip
COMPARED = (
    "aggregate_search", "mean_paid_price", "mean_search", "wealth_to_income", "spending_gini",
    "wealth_gini",
)  # fmt: skip
BY_AGE = ("income", "spending", "wealth", "search", "effort")
_MAX_PRICE_GROUPS = 101  # keeps a sample small however many shops there are


def describe(solution: Solution) -> Findings:
    """The equilibria, the paper's statistics, the benchmark and any calibration."""
    statistics = pd.Series(solution.statistics).rename_axis("statistic").reset_index(name="value")
    found = Findings(
        _opening(solution),
        {"statistics": solution.statistics, "shares": solution.shares},
        {"statistics": statistics, "shares": solution.shares},
    )
    found.results["equilibria"] = found.tables["equilibria"] = solution.equilibria
    if not solution.scenario.parameters.frictionless:
        found.tables["response"] = solution.response
        found.charts.append(figures.equilibria(solution))
        found.shown.append("equilibria")
    if solution.fit:
        found += _calibration(solution.fit)
    return found + limit_figures(solution, agents=False)


def limit_figures(solution: Solution, *, agents: bool) -> Findings:
    """The limit's tables and charts; with `agents`, the charts draw populations' tables too."""
    found = Findings(tables={"life_cycle": solution.life_cycle, "lorenz": solution.lorenz})
    has_shops = not solution.scenario.parameters.frictionless
    if has_shops:
        found.tables |= {"prices": _prices(solution), "choices": choices(solution)}
        found.charts += [figures.prices(agents), figures.choices()]
        found += _benchmark(solution, shown=not agents)
    found.charts += [
        figures.life_cycle(solution, agents),
        figures.lorenz(agents, has_shops, "frictionless_lorenz" in found.tables),
    ]
    return found


def choices(solution: Solution) -> pd.DataFrame:
    """Workers' and retirees' choices, over the range in which most spending falls."""
    means = solution.life_cycle.spending
    tables = []
    for group, retired in (("workers", False), ("retirees", True)):
        most = min(2.5 * means.max(), solution.spending_limits(retired=retired)[1])
        levels = np.linspace(min(means.min() / 4, most / 20), most, 200)
        tables.append(solution.choices(levels, retired=retired).assign(group=group))
    return pd.concat(tables, ignore_index=True)


def _prices(solution: Solution) -> pd.DataFrame:
    """Both distributions, and what a shop would earn at each price, on and below their support."""
    prices = solution.prices
    margin = 0.2 * max(prices.max_price - prices.min_price, 0.1 * (prices.max_price - 1))
    below = np.linspace(max(prices.min_price - margin, 1), np.nextafter(prices.min_price, 0), 20)
    price = np.append(below, prices.quoted_quantile(np.linspace(0, 1, 181)))
    quoted = prices.quoted_cdf(price)
    undercut = prices.aggregate_search * quoted
    profit = (price - 1) * (1 - undercut) / (prices.min_price - 1)
    return pd.DataFrame(
        {
            "price": price,
            "quoted": quoted,
            "paid": prices.paid_cdf(price),
            "relative_profit": profit,
        }
    )


def _opening(solution: Solution) -> list[str]:
    found, prices = solution.statistics, solution.prices
    if solution.scenario.parameters.frictionless:
        return [
            "Every price is 1 and shopping takes no effort. With a discount factor of "
            f"{solution.scenario.parameters.discount_factor:.4f}, households hold "
            f"{found['wealth_to_income']:.2f} years of income."
        ]
    if solution.aggregate_search == 0:
        response = solution.response.query("0 < aggregate_search < 1")
        most = (response.implied_search / response.aggregate_search).max()
        return [
            "Only the no-search equilibrium exists: nobody compares prices, and every shop "
            f"charges the ceiling of {prices.max_price:g}.",
            f"Whatever search shops expect, households supply at most {most:.2%} of it. A worker "
            f"earns {solution.life_cycle.income.iloc[0]:.3g} in the first year, but would search "
            f"only when spending under {_search_limit(solution):.3g}, even if a quarter of quotes "
            f"faced a rival. {found['satiated_share']:.0%} of households are satiated.",
        ]
    return [
        f"Prices run from {prices.min_price:.4g} to {prices.max_price:.4g}: "
        f"{found['searching_share']:.0%} of households search, and "
        f"{solution.aggregate_search:.1%} of quotes face a rival. This is the largest stable "
        f"equilibrium, of {len(solution.equilibria)} in all."
    ]


def _search_limit(solution: Solution) -> float:
    parameters = solution.scenario.parameters
    return spending_limits(parameters, PriceDistribution(0.25, parameters.max_price), False)[0]


def _benchmark(solution: Solution, *, shown: bool) -> Findings:
    try:
        plain = frictionless(solution)
    except NoSolutionError as error:
        return Findings([f"There is no benchmark to compare with: {error}."])
    table = pd.DataFrame(
        {
            name: {"discount_factor": item.scenario.parameters.discount_factor}
            | {key: item.statistics[key] for key in _BENCHMARKED}
            for name, item in (("shopping", solution), ("frictionless", plain))
        }
    )
    tables = {
        "benchmark": table.reset_index(names="statistic"),
        "frictionless_lorenz": plain.lorenz,
    }
    if not shown:
        return Findings(tables=tables)
    return Findings(
        results={"frictionless": table.frictionless}, tables=tables, shown=["benchmark"]
    )


def _calibration(fit: Fit) -> Findings:
    missed = fit.moments[fit.moments.miss.abs() > 2]
    misses = [f"{m.moment} ({m.model:.4g} for {m.target:.4g})" for m in missed.itertuples()]
    summary = [
        f"The parameters are a fit, with a loss of {fit.loss:.3g}. "
        + (f"It misses {', '.join(misses)}." if misses else "No target is missed by two scales.")
    ]
    for fitted, opening in ((True, "Weakly identified"), (False, "Held, and weak if set free")):
        names = fit.parameters.parameter[fit.parameters.weak & (fit.parameters.fitted == fitted)]
        if len(names):
            summary.append(f"{opening}: {', '.join(names)}.")
    found = {
        "loss": fit.loss,
        "moments": fit.moments,
        "parameters": fit.parameters,
        "weakly_identified": fit.weakly_identified,
    }
    tables = {"moments": fit.moments, "identification": fit.parameters}
    return Findings(summary, {"calibration": found}, tables, shown=list(tables))


def summarise(solution: Solution, agents: int, samples: Samples) -> Findings:
    """The agents' statistics, profiles and prices beside the limit's."""
    means = {name: samples[name].mean() for name in COMPARED}
    comparison = pd.DataFrame({"agents": means, "limit": solution.statistics}).loc[list(COMPARED)]
    ages = bands({name: samples[f"{name}_by_age"] for name in BY_AGE}, BY_AGE)
    held = {name: samples[f"{name}_lorenz"] for name in ("spending", "wealth")}
    people = np.linspace(0, 1, held["wealth"].shape[1])
    tables = {
        "comparison": comparison.reset_index(names="statistic"),
        "agent_life_cycle": pd.DataFrame({"age": solution.life_cycle.age} | ages),
        "agent_lorenz": pd.DataFrame({"households": people} | bands(held, held)),
    }
    summary = [
        f"{agents:,} households held {means['wealth_to_income']:.3f} years of income, against "
        f"{solution.statistics['wealth_to_income']:.3f} in the limit."
    ]
    if not solution.scenario.parameters.frictionless:
        tables["agent_prices"] = _agent_prices(solution, samples)
        summary.append(
            f"At their {solution.scenario.retailers.count:,} shops, "
            f"{means['aggregate_search']:.2%} of quotes faced a rival, against "
            f"{solution.aggregate_search:.2%}; profits differed across shops by "
            f"{samples['profit_spread'].mean():.2%} (one standard deviation)."
        )
    return Findings(summary, tables=tables, shown=["comparison"]) + limit_figures(
        solution, agents=True
    )


def group_starts(prices: int) -> Integers:
    groups = min(prices, _MAX_PRICE_GROUPS)
    return np.arange(groups) * prices // groups


def _agent_prices(solution: Solution, samples: Samples) -> pd.DataFrame:
    listed = price_list(solution.scenario, solution.prices)
    highest = np.maximum.reduceat(listed, group_starts(len(listed)))
    series = {
        "quoted": samples["quoted_shares"],
        "paid": samples["paid_shares"],
        "relative_profit": samples["profit_by_price"],
    }
    table = pd.DataFrame({"price": highest} | bands(series, series))
    return table[
        np.diff(table.quoted, prepend=0) > 1e-3
    ]  # learners try some prices only in passing
