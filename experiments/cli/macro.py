"""`estimate msvar` and `estimate cycles`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import experiments
import experiments.cli.fetching
from experiments.cli.app import Seed, command, estimate, parse_count
from experiments.cli.reading import reads_tables


def _option(metavar: str, text: str, *spelling: str) -> Any:
    return typer.Option(*spelling, metavar=metavar, help=text)


_FILES = typer.Argument(metavar="FILE", help="Quarterly or monthly series, joined on their dates.")
Start = Annotated[str | None, _option("DATE", "The first period, such as 1949Q2.", "--from")]
End = Annotated[str | None, _option("DATE", "The last period.", "--to")]
Recessions = Annotated[str | None, _option("NAME", "A column that is 1 in recessions, or nber.")]
DateColumn = Annotated[str | None, _option("NAME", "The column of dates. [default: detected]")]
Texts = list[str] | None


@command(estimate, "msvar")
@reads_tables
def msvar(
    files: Annotated[list[Path] | None, _FILES] = None,
    series: Annotated[
        Texts, _option("SERIES", "NAME, growth:NAME or ratio:NAME/OTHER; once for each series.")
    ] = None,
    example: Annotated[
        bool, typer.Option("--example", help="Use the US series that statsmodels ships.")
    ] = False,
    lags: Annotated[int | None, _option("P", "From 0. [default: 1; 0 in the example]")] = None,
    regimes: Annotated[int, _option("M", "Regimes of the means and lags.")] = 2,
    volatility_regimes: Annotated[int, _option("K", "Regimes of the covariance.")] = 2,
    switching: Annotated[
        Texts, _option("LIST", "Any of means,lags,covariance. [default: all]")
    ] = None,
    order_by: Annotated[
        str | None, _option("NAME", "The series that is low in recessions. [default: the first]")
    ] = None,
    breaks: Annotated[
        Texts, _option("DATE", "The first period with new means; may be repeated.", "--break")
    ] = None,
    mask: Annotated[
        Texts, _option("DATES", "Leave out 2020, or 2020Q2..2021Q1; may be repeated.")
    ] = None,
    start: Start = None,
    end: End = None,
    method: Annotated[
        str, _option("joint|staged|fixed", "Sample the regimes, classify first, or take yours.")
    ] = "joint",
    prior: Annotated[
        str | None,
        _option("informative|flat|FILE", "[default: flat if no regime is sampled]"),
    ] = None,
    recessions: Recessions = None,
    regime_path: Annotated[
        str | None, _option("NAME", "Fixed regimes, from 0 (recession). [default: --recessions]")
    ] = None,
    volatility_path: Annotated[
        str | None, _option("NAME", "Fixed volatility regimes, from 0 (calm).")
    ] = None,
    draws: Annotated[str, _option("N", "Draws kept in each chain.")] = "10000",
    burn: Annotated[str, _option("N", "Sweeps dropped before them.")] = "1000",
    chains: Annotated[int, _option("N", "Independent chains.")] = 4,
    initial: Annotated[
        str, _option("data|random", "Starting paths; random ones look for other modes.")
    ] = "data",
    horizon: Annotated[int, _option("N", "Periods of forecasts and impulse responses.")] = 12,
    band: Annotated[float, _option("SHARE", "The probability inside every band.")] = 0.68,
    netcdf: Annotated[Path | None, _option("FILE", "Write the draws for ArviZ.")] = None,
    seed: Seed = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Chains to run at once. [default: the cores]")
    ] = None,
    date_column: DateColumn = None,
    **options: Any,
) -> Any:
    """Fit a Bayesian Markov-switching VAR."""
    blocks = ",".join(switching or ["means,lags,covariance"]).split(",")
    choices: dict[str, Any] = {"method": method, "initial": initial}
    return experiments.estimate_msvar(
        files or [],
        series or [],
        example=example,
        lags=lags,
        regimes=regimes,
        volatility_regimes=volatility_regimes,
        switching=[block.strip() for block in blocks if block.strip() not in ("", "none")],
        order_by=order_by,
        breaks=breaks,
        mask=mask or [],
        start=start,
        end=end,
        prior=prior,
        recessions=recessions,
        regime_path=regime_path,
        volatility_path=volatility_path,
        draws=parse_count(draws, "--draws"),
        burn=parse_count(burn, "--burn"),
        chains=chains,
        horizon=horizon,
        band=band,
        netcdf_file=netcdf,
        seed=seed,
        workers=workers,
        date_column=date_column,
        **choices | options,
    )


@command(estimate, "cycles")
@reads_tables
def cycles(
    files: Annotated[list[Path], _FILES],
    output: Annotated[str, _option("NAME", "Real output, in levels.")],
    inventory_investment: Annotated[str | None, _option("NAME", "In the units of output.")] = None,
    inventories: Annotated[str | None, _option("NAME", "The inventory stock.")] = None,
    sales: Annotated[str | None, _option("NAME", "Final sales.")] = None,
    series: Annotated[
        Texts, _option("SERIES", "Another series to find the lag of; may be repeated.")
    ] = None,
    recessions: Recessions = None,
    flag_starts: Annotated[
        str | None,
        _option("peak|after-peak", "Where that flag turns 1. [default: peak, but not for FRED's]"),
    ] = None,
    start: Start = None,
    end: End = None,
    smoothing: Annotated[
        float | None, _option("LAMBDA", "Of the HP filter. [default: 1600; 129600 for months]")
    ] = None,
    date_column: DateColumn = None,
    **options: Any,
) -> Any:
    """Date business cycles, and measure the part of inventories."""
    options["flag_starts"] = flag_starts
    return experiments.estimate_cycles(
        files,
        output=output,
        inventory_investment=inventory_investment,
        inventories=inventories,
        sales=sales,
        series=series or [],
        recessions=recessions,
        start=start,
        end=end,
        smoothing=smoothing,
        date_column=date_column,
        **options,
    )
