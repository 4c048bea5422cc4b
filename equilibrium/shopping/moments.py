"""The statistics of Pytka's (2017) Tables 4, 6, 7 and 9 to 11, for a continuum of households."""

import math

import numpy as np
import pandas as pd

from equilibrium.shopping.population import Economy
from equilibrium.shopping.scenario import FIRST_AGE
from stockout.arrays import Floats
from stockout.lorenz_curve import Lorenz, lorenz_curve


def statistics(economy: Economy) -> dict[str, float]:
    """Every scalar statistic. One that has no meaning, as in an empty group, is NaN."""
    households = _by_spending(economy)
    workers, retirees = (households[households.retired == kind] for kind in (False, True))
    ages, curves = life_cycle(economy), lorenz_curves(economy)
    prices = economy.prices
    low, high = prices.paid_quantile([0.05, 0.95])
    found = {
        "aggregate_search": prices.aggregate_search,
        "captive_price": prices.captive_price,
        "search_benefit": prices.search_benefit,
        "min_price": prices.min_price,
        "mean_paid_price": prices.mean_paid,
        "price_ratio": high / low,
        "mean_search": _mean(households, "search"),
        "wealth_to_income": ages.wealth.sum() / ages.income.sum(),
        "spending_gini": curves["spending"].gini(),
        "wealth_gini": curves["wealth"].gini(),
        "satiated_share": _mean(households, "satiated"),
        "retired_spending_ratio": _mean(retirees, "spending") / _mean(workers, "spending"),
        "retired_price_gap": _mean(retirees, "price") / _mean(workers, "price") - 1,
    }
    for prefix, group in (("", households), ("working_", workers), ("retired_", retirees)):
        searchers = group[group.search > 0]
        found[f"{prefix}searching_share"] = searchers.mass.sum() / group.mass.sum()
        found[f"{prefix}searchers_intensity"] = _mean(searchers, "search")
        if prefix:
            found[f"{prefix}spending_gini"] = _lorenz_of_spending(group).gini()
    found |= _by_earnings(economy, ages.log_effort.to_numpy())
    return {name: float(value) for name, value in found.items()}


def life_cycle(economy: Economy) -> pd.DataFrame:
    """Means by age. Wealth is what a household holds as the year opens, before interest."""
    rows = []
    for year, opening in enumerate(economy.opening):
        menu, mass = economy.policy.menu(year), economy.tally(year)
        rows.append(
            {
                "age": FIRST_AGE + year,
                "income": np.sum(_income_mass(economy, year) * economy.grids.incomes[year]),
                "spending": mass @ menu.spending,
                "wealth": opening.sum(axis=0) @ economy.grids.assets,
                "search": mass @ menu.search,
                "price": mass @ economy.price(menu),
                "effort": mass @ menu.effort,
                "log_effort": mass @ np.log(menu.effort) if menu.effort.all() else math.nan,
            }
        )
    return pd.DataFrame(rows)


def lorenz_curves(economy: Economy) -> dict[str, Lorenz]:
    """Of spending and of wealth, all ages pooled."""
    return {
        "spending": _lorenz_of_spending(_by_spending(economy)),
        "wealth": lorenz_curve(economy.grids.assets, economy.opening.sum(axis=(0, 1))),
    }


def _by_spending(economy: Economy) -> pd.DataFrame:
    """One row for each node of the workers' and the retirees' menus that anybody reaches."""
    policy = economy.policy
    table = pd.concat(
        pd.DataFrame(
            {
                "retired": retired,
                "mass": economy.spenders[retired] / len(economy.opening),
                "spending": menu.spending,
                "search": menu.search,
                "price": economy.price(menu),
                "satiated": menu.spending >= 0.99 * menu.spending[-1],
            }
        )
        for retired, menu in ((False, policy.worker), (True, policy.retiree))
    )
    return table[table.mass > 0].reset_index(drop=True)


def _mean(group: pd.DataFrame, column: str) -> float:
    return np.average(group[column], weights=group.mass) if len(group) else math.nan


def _lorenz_of_spending(group: pd.DataFrame) -> Lorenz:
    return lorenz_curve(group.spending.to_numpy(), group.mass.to_numpy())


def _income_mass(economy: Economy, year: int) -> Floats:
    """One cohort's mass by income state and transitory shock."""
    states = economy.opening[year].sum(axis=1) @ economy.grids.moves[year]
    return np.outer(states, economy.grids.chances[year])


def _outer_thirds(economy: Economy) -> list[list[Floats]]:
    """For the bottom and the top third of earners: by age, the share of each cell that is in it.

    Ages are pooled, and cells with equal earnings are split alike.
    """
    years = range(economy.policy.working_years)
    incomes = [economy.grids.incomes[year] for year in years]
    mass = np.concatenate([_income_mass(economy, year).ravel() for year in years])
    logs = np.log(np.concatenate([income.ravel() for income in incomes])).round(9)
    level = np.unique(logs, return_inverse=True)[1]
    tied = np.maximum(np.bincount(level, mass) / len(years), 1e-300)
    below = np.cumsum(tied) - tied
    cuts = np.cumsum([income.size for income in incomes])[:-1]
    thirds = []
    for room in (1 / 3 - below, below + tied - 2 / 3):
        cells = np.split(np.clip(room / tied, 0, 1)[level], cuts)
        thirds.append([part.reshape(y.shape) for part, y in zip(cells, incomes, strict=True)])
    return thirds


def _by_earnings(economy: Economy, log_effort: Floats) -> dict[str, float]:
    """The price gap between earners, and the regression of log effort on status and age."""
    menu, names = economy.policy.worker, ("retired_time", "top_third_time", "age_trend")
    if economy.scenario.parameters.frictionless:
        return {"earner_price_gap": 0.0} | dict.fromkeys(names, math.nan)
    bottom, top = (
        np.array([economy.tally(year, counted) for year, counted in enumerate(third)])
        for third in _outer_thirds(economy)
    )
    # Regressors are constant within an age and a group, so least squares needs only their sums.
    years = np.arange(len(log_effort))
    size, total = np.zeros((2, len(years)))
    size[: len(top)], total[: len(top)] = top.sum(axis=1), top @ np.log(menu.effort)
    others, earners = (
        np.column_stack([np.ones_like(size), years >= len(top), np.full_like(size, flag), years])
        for flag in (0, 1)
    )
    gram = others.T * (1 - size) @ others + earners.T * size @ earners
    slopes = np.linalg.lstsq(gram, (log_effort - total) @ others + total @ earners)[0][1:]
    low, high = (
        np.average(economy.price(menu), weights=part.sum(axis=0)) for part in (bottom, top)
    )
    return {"earner_price_gap": high / low - 1} | dict(
        zip(names, slopes + np.array([1, 1, 0]), strict=True)
    )
