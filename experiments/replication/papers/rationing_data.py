"""The empirical part of Holden (2025): the scanner data of section 2.1, and Figure 1."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from empirics.reading import read_chunks
from empirics.scanner import ScannerColumns, ScannerResult, fit_scanner, scanner_rows
from empirics.series import read_series
from equilibrium.rationing import Scenario
from experiments.estimates.scanner import scanner_findings
from experiments.output.charts import Chart, Line, Panel, Rule
from experiments.output.findings import Findings
from stockout import InputError, StockoutWarning

CATEGORIES = 29
_MOVEMENT = re.compile(r"w([a-z]{3})(_extract)?\.(csv|csv\.gz|zip|parquet|dta)", re.IGNORECASE)
_PRODUCTS = re.compile(r"upc[a-z]{3}\.csv", re.IGNORECASE)
_WEEK = re.compile(r"\W*(\d+)(?:\.0+)?\W+\d+/\d+/(\d+)")
_LOGS = {"INDPRO": "Industrial production", "PCEPI": "Prices", "commodity_prices": "Commodities"}
_RATES = {"UNRATE": "Unemployment", "excess_bond_premium": "Bond premium", "GS1": "One-year rate"}
_LAGS, _MONTHS = 12, 24


def compute(data: Path | None) -> Findings:
    """The rows and figures for which the folder `data` has the files."""
    if data is None:
        return Findings()
    found = _scanner(data / "scanner") + _inflation(data / "us_macro" / "FRED-QD.csv")
    found += _calendar(data / "scanner" / "weeks.csv")
    found += _figure_1(data / "us_macro" / "monetary_shocks.csv")
    found.results = {f"data_{name}": value for name, value in found.results.items()}
    return found


def _scanner(folder: Path) -> Findings:
    files = sorted(file for file in folder.glob("*") if file.is_file())
    products = [file for file in files if _PRODUCTS.fullmatch(file.name)]
    named = [(name, file) for file in files if (name := _MOVEMENT.fullmatch(file.name))]
    whole = {name[1].lower(): file for name, file in named if not name[2]}
    beer = whole.get("ber") or next((f for name, f in named if name[1].lower() == "ber"), None)
    found = Findings()
    if beer and any(file.name.lower() == "upcber.csv" for file in products):
        fit = _fit([beer], products, "fgls")
        found += _figure_2(fit, "beer", "Figure 2, for beer alone")
        found.results["beer_hump"] = _has_hump(fit)
    if min(len(whole), len(products)) >= CATEGORIES:
        found += _whole_sample(list(whole.values()), products)
    return found


def _fit(files: list[Path], products: list[Path], method: Any) -> ScannerResult:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StockoutWarning)  # the repair of a three-way covariance
        clusters = ("three-way", "block")
        return fit_scanner(
            files, products=products, match_items=True, method=method, cluster=clusters
        )


def _has_hump(fit: ScannerResult) -> bool:
    """Whether the 99% band lies above zero at 30 weeks, where the paper has its peak."""
    return fit.anchor == 100 and bool(fit.curve().set_index("age").loc[30, "low"] > 0)


def _figure_2(fit: ScannerResult, prefix: str, heading: str) -> Findings:
    drawn = scanner_findings(fit, Scenario())
    charts = [replace(chart, name="figure_2") for chart in drawn.charts]
    return Findings(tables={"curve": drawn.tables["curve"]}, charts=charts).figures(prefix, heading)


def _whole_sample(files: list[Path], products: list[Path]) -> Findings:
    fit, ordinary = (_fit(files, products, method) for method in ("fgls", "ols"))
    found = _figure_2(fit, "all", "Figure 2")
    curve = found.tables["all_curve"].set_index("age").loc[:100]
    errors = ordinary.curve().set_index("age").loc[:100, "std_error"]
    within = curve["model"].between(curve["low"] - 1e-9, curve["high"] + 1e-9)
    found.results = _counts(files, products) | {
        "rows": fit.nobs,
        "peak_week": curve["estimate"].idxmax(),
        "hump": _has_hump(fit),
        "model_in_band": bool(within.all()),
        "fgls_efficient": bool(curve["std_error"].mean() < errors.mean()),
    }
    return found


def _counts(files: list[Path], products: list[Path]) -> dict[str, int]:
    """Stores and weeks as read; narrow categories and product-prices as regressed."""
    stores: set[Any] = set()
    weeks: set[Any] = set()
    categories: set[Any] = set()
    spells, columns = 0, ScannerColumns()
    for file in files:  # one at a time, since all the rows would take gigabytes
        for chunk in read_chunks(file, columns=columns.wanted()):
            names = columns.locate(chunk)
            stores.update(chunk.labels(names["store"])[1])
            weeks.update(chunk.labels(names["week"])[1])
        rows = scanner_rows(file, products=products, match_items=True)
        categories.update(rows["category"].unique())
        spells += rows["spell"].nunique()
    return {
        "stores": len(stores),
        "weeks": int(max(weeks) - min(weeks) + 1),
        "narrow_categories": len(categories),
        "blocks": len(categories) * len(stores),
        "product_prices": spells,
    }


def _calendar(file: Path) -> Findings:
    """The years of weeks 1 and 399, from a table of week, first day and last day."""
    if not file.is_file():
        return Findings()
    # The table has no header. Keeping only ASCII makes byte-order marks and UTF-16 harmless.
    lines = file.read_bytes().replace(b"\0", b"").decode("ascii", "ignore").splitlines()
    years = {int(row[1]): 1900 + int(row[2]) % 100 for row in map(_WEEK.match, lines) if row}
    if not {1, 399} <= years.keys():
        raise InputError(f"{file}: weeks 1 and 399 need rows like 1,09/14/89,09/20/89")
    return Findings(results={"first_year": years[1], "last_year": years[399]})


def _inflation(file: Path) -> Findings:
    if not file.is_file():
        return Findings()
    prices = read_series(file, "PCECTPI", start="1988Q1", end="1994Q4")["PCECTPI"]
    yearly = 100 * prices.pct_change(4).dropna()
    return Findings(results={"least_inflation": yearly.min(), "most_inflation": yearly.max()})


def _figure_1(file: Path) -> Findings:
    """A least-squares VAR whose monetary shock is identified by an outside instrument."""
    if not file.is_file():
        return Findings()
    from statsmodels.tsa.api import VAR

    series = read_series(file, [*_LOGS, *_RATES, "BBKMGDP"], start="1979-01", end="2014-12")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StockoutWarning)  # the instrument starts later
        instrument = read_series(file, "instrument", end="2014-12")["instrument"]
    if (series[[*_LOGS]] <= 0).any(axis=None):
        raise InputError(f"{file}: {', '.join(_LOGS)} must be positive levels, not logs or growth")
    levels = (100 * np.log(series[[*_LOGS]])).join(series[[*_RATES]])
    fit = VAR(levels.to_numpy()).fit(_LAGS)
    shocks = pd.DataFrame(fit.resid, levels.index[_LAGS:], levels.columns)
    impact = shocks.apply(instrument.cov)
    impact /= impact["GS1"]
    responses = pd.DataFrame(fit.ma_rep(_MONTHS) @ impact.to_numpy(), columns=levels.columns)
    # BBKMGDP is an annualised percentage; the paper compounds both series continuously.
    monthly_gdp = 100 * np.log1p(series["BBKMGDP"] / 100) / 12
    scale = monthly_gdp.std() / levels["INDPRO"].diff().std()
    results = {
        "impact_jumps": bool(impact["PCEPI"] < 0 and impact["INDPRO"] < 0),
        "phillips_slope": impact["PCEPI"] / impact["INDPRO"] * scale,
    }
    panels = [
        Panel(title, "months", "percent", [Rule(y=0), Line("monetary_shock", "month", name)])
        for name, title in (_LOGS | _RATES).items()
    ]
    title = "Figure 1: a monetary shock that raises the one-year rate by a point"
    chart = Chart("figure_1", title, panels, "Least-squares point estimates, without bands.")
    return Findings([], results, {"monetary_shock": responses.reset_index(names="month")}, [chart])
