"""Pytka (2017): the model's tables and figures, at the printed parameters and at our fit."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from abm.shopping import household_years, simulate
from empirics.pass_through import fit_pass_through
from equilibrium.shopping import PriceDistribution, Scenario, Solution, calibrate, solve
from experiments.models.shopping.report import choices, limit_figures
from experiments.output.charts import Chart, Line, Panel, Points
from experiments.output.findings import Findings
from experiments.replication.papers import shopping_data
from stockout import StockoutWarning

_PRINTED = {"wage": 14.041, "discount_factor": 0.951}  # Table 5; its other entries are defaults
_PRINTED_SEARCH = 0.271  # the input of the closed-form statistics
_HOUSEHOLDS, _YEARS = 100_000, 40  # the permanent pass-through then has an error of 0.01
_PRICE = "price, in units of marginal cost"


def compute(data: Path | None) -> Findings:
    """Our value for each claim, Figures 4 to 11, and Figures 1 and 2 if `data` has the diaries."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StockoutWarning)  # no search: the scorecard says so itself
        printed = solve(Scenario().replace(parameters=_PRINTED))
    economies = {
        "printed": printed,
        "fitted": solve(),
        "frictionless": calibrate(Scenario().replace(parameters={"frictionless": True})),
    }
    values, groups = {}, {}
    for name, solution in economies.items():
        from_panel, groups[name] = _from_panel(solution)
        values[name] = _statistics(solution) | from_panel
    for name in ("printed", "fitted"):
        for key in ("permanent", "spending_gini", "wealth_gini"):
            values[name][f"{key}_gap"] = values[name][key] - values["frictionless"][key]
    table = pd.DataFrame(values).astype(float).reset_index(names="statistic")
    values["prices"] = _price_theory(economies["fitted"]) | _quantile_gaps()
    results = {f"{name}_{key}": x for name, own in values.items() for key, x in own.items()}
    by_wealth = pd.concat(groups, names=["economy"]).reset_index(level=0).reset_index(drop=True)
    lasting = by_wealth.query("term == 'permanent'").pivot_table("estimate", "fifth", "economy")
    for name in ("printed", "fitted"):
        smoothing = lasting.frictionless - lasting[name]
        results[f"{name}_wealthy_smoother"] = bool(smoothing[5] > max(smoothing[1], 0))
        results[f"{name}_no_search_unstable"] = not economies[name].equilibria.stable[0]
    summary = ["Figures 7 to 10 are drawn at our fit of the wage and the discount factor."]
    found = Findings(summary, results, {"economies": table, "pass_through": by_wealth})
    found += _price_figures(economies["fitted"]) + Findings(charts=[_figure_11()])
    return shopping_data.compute(data) + found


def _statistics(solution: Solution) -> dict[str, float]:
    found = dict(solution.statistics)
    for row in solution.shares.itertuples():
        found |= {f"spending_{row.group}": row.spending, f"wealth_{row.group}": row.wealth}
    return found | {
        "retirees_shop_longer": found["retired_time"] > 1,
        "top_earners_shop_longer": found["top_third_time"] > 1,
        "retirees_pay_less": found["retired_price_gap"] < -1e-9,  # beyond rounding
        "top_earners_pay_more": found["earner_price_gap"] > 1e-9,
    }


def _from_panel(solution: Solution) -> tuple[dict[str, float], pd.DataFrame]:
    """Table 8 and Figure 11, by the estimator that reads real panels."""
    sections, searches = [], []
    kept = ["household", "year", "age", "retired", "income", "spending", "wealth"]
    for year in household_years(solution.with_population(agents={"years": _YEARS}), _HOUSEHOLDS):
        sections.append(year.loc[year.retired == 0, [*kept, "permanent_shock"]])
        searches.append(year.groupby("retired").search.max())
    panel, most = pd.concat(sections, ignore_index=True), np.max(searches, axis=0)
    # Wealth two years back, since later wealth depends on the shocks in the instrument.
    earlier = panel.groupby("household").wealth.shift(2)
    panel["fifth"] = np.ceil(5 * earlier.rank(method="first", pct=True))
    fit = fit_pass_through(panel, by="fifth")
    assert fit.groups is not None
    found = dict(fit.params) | {"working_max_search": most[0], "retired_max_search": most[1]}
    return found, fit.groups.assign(fifth=pd.to_numeric(fit.groups.group).astype(int))


def _price_theory(solution: Solution) -> dict[str, float]:
    ceiling, rank = solution.prices.max_price, np.linspace(0.01, 0.99, 99)
    prices = PriceDistribution(_PRINTED_SEARCH, ceiling)
    quotes, share = prices.quoted_quantile(rank), prices.two_quote_share
    profits = (quotes - 1) * (1 - share + 2 * share * (1 - rank))
    levels = [PriceDistribution(q, ceiling).quoted_quantile(rank) for q in np.linspace(0, 1, 21)]
    workers = choices(solution).query("group == 'workers'").sort_values("consumption").search
    low, high = prices.paid_quantile([0.05, 0.95])
    return {
        "equal_profit": bool(np.ptp(profits) < 1e-9),
        "fall_with_search": bool((np.diff(levels, axis=0) < 0).all() and (levels[-1] == 1).all()),
        "search_falls": bool(
            workers.is_monotonic_decreasing and workers.max() > workers.min() == 0
        ),
        "paid_below_quoted": bool((prices.paid_quantile(rank) < quotes).all()),
        "price_ratio": high / low,
        "min_ratio": prices.min_price / ceiling,
        "captive_ratio": prices.captive_price / ceiling,
        "benefit_ratio": prices.search_benefit / prices.captive_price,
        "captive_discount": 100 * (1 - prices.captive_price / ceiling),
        "accepted": 100 / (1 + share),
        "rejected": 100 * share / (1 + share),
        "captive_quotes": 100 * (1 - share) / (1 + share),
    }


def _quantile_gaps() -> dict[str, float]:
    """The largest gap to each of Tables 13 and 14, under both readings of their headings."""
    file = Path(__file__).parents[1] / "published" / "shopping_quantiles.csv"
    published, ceiling, gaps = pd.read_csv(file, comment="#", index_col=[0, 1]), 1e12, {}
    quantiles = {13: PriceDistribution.quoted_quantile, 14: PriceDistribution.paid_quantile}
    for number, quantile in quantiles.items():
        table = published.loc[number]
        headings = table.columns.astype(float)
        for suffix, searches in (("", 2 * headings / (1 + headings)), ("_as_headed", headings)):
            ours = [quantile(PriceDistribution(q, ceiling), table.index) for q in searches]  # type: ignore[operator]
            gaps[f"table_{number}{suffix}"] = np.abs(np.array(ours).T / ceiling - table).max(
                axis=None
            )
    return gaps


def _price_figures(solution: Solution) -> Findings:
    """Figures 4 to 10."""
    prices, rank = solution.prices, np.linspace(0, 1, 101)
    markets = [PriceDistribution(q, prices.max_price) for q in rank]
    by_search = pd.DataFrame(
        {
            "aggregate_search": rank,
            "ceiling": prices.max_price,
            "lowest quote": [m.min_price for m in markets],
            "higher of two": [m.captive_price + m.search_benefit for m in markets],
            "one quote": [m.captive_price for m in markets],
            "paid": [m.mean_paid for m in markets],
            "lower of two": [m.captive_price - m.search_benefit for m in markets],
        }
    )
    ranks = pd.DataFrame({"rank": rank})
    dispersion = [
        ranks.assign(
            q=m.aggregate_search, quoted=m.quoted_quantile(rank), paid=m.paid_quantile(rank)
        )
        for m in markets[10::20]
    ]
    lotteries = [ranks.assign(search=s, price=prices.paid_quantile(rank, s)) for s in (0, 0.5, 1)]
    tables = {
        "by_search": by_search,
        "dispersion": pd.concat(dispersion, ignore_index=True),
        "lotteries": pd.concat(lotteries, ignore_index=True),
        "searchers": _searchers(solution),
    }
    return Findings(tables=tables, charts=_charts()) + limit_figures(solution, agents=False)


def _searchers(solution: Solution) -> pd.DataFrame:
    """Searching households by the mean price that they expect to pay."""
    panel, prices = simulate(solution, 2 * _HOUSEHOLDS, years=1, panel=True).panel, solution.prices
    assert panel is not None
    counts, edges = np.histogram(panel.search[panel.search > 0], 25, (0, 1))
    price = prices.captive_price - (edges[1:] + edges[:-1]) / 2 * prices.search_benefit
    return pd.DataFrame({"price": price, "share": counts / counts.sum()})


def _charts() -> list[Chart]:
    def against_search(title: str, *columns: str) -> Panel:
        lines = [Line("by_search", "aggregate_search", y, label=y) for y in columns]
        return Panel(title, "aggregate search", _PRICE, lines)

    def distribution(title: str, line: Line, span: tuple[float, float] | None = None) -> Panel:
        return Panel(title, _PRICE, "share at or below the price", [line], x_range=span)

    theory = [
        against_search("Figure 4: the range of quotes", "ceiling", "lowest quote"),
        against_search(
            "Figure 5: mean prices", "higher of two", "one quote", "paid", "lower of two"
        ),
        distribution(
            "Figure 6a: quotes", Line("dispersion", "quoted", "rank", by="q", label="q ="), (0, 110)
        ),
        distribution(
            "Figure 6b: paid", Line("dispersion", "paid", "rank", by="q", label="q ="), (0, 110)
        ),
    ]
    households = [
        Panel(
            f"Figure 7: {y}", "consumption", label, [Line("choices", "consumption", y, by="group")]
        )
        for y, label in (("search", "chance of a second quote"), ("price", _PRICE))
    ]
    lottery = Line("lotteries", "price", "rank", by="search", label="search")
    searchers = [Line("searchers", "price", "share")]
    households += [
        distribution("Figure 9: one household's prices", lottery),
        Panel("Figure 10: searchers' mean prices", _PRICE, "share in each of 25 bins", searchers),
    ]
    return [
        Chart("price_theory", "Prices as aggregate search (q) varies", theory),
        Chart("households", "Households' search and prices, recalibrated", households),
    ]


def _figure_11() -> Chart:
    panels = []
    for term in ("permanent", "transitory"):
        rows = {"term": term}
        layers: list[Line | Points] = [
            Line("pass_through", "fifth", "estimate", by="economy", where=rows, color=0)
        ]
        for color, economy in enumerate(("printed", "fitted", "frictionless")):
            own = rows | {"economy": economy}
            layers.append(
                Points("pass_through", "fifth", "estimate", "low", "high", where=own, color=color)
            )
        panels.append(
            Panel(f"Figure 11: {term} shocks", "fifth of workers' wealth", "pass-through", layers)
        )
    caption = "Wealth is measured two years before the shock. Bars are 95% intervals."
    return Chart("pass_through", "The pass-through of income shocks, by wealth", panels, caption)
