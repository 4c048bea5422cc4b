"""`stockout estimate msvar`."""

import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from empirics.cycles.reference import read_reference
from empirics.msvar import MSVAR, Prior
from empirics.msvar.netcdf import check_destination
from empirics.msvar.posterior import MAX_HORIZON, check_band
from empirics.msvar.specification import whole_number
from empirics.reading import ReadOptions, Source
from empirics.reading.files import existing_file
from empirics.series.dates import positions_of
from empirics.series.joining import join, split_kind
from empirics.series.sources import Sources
from experiments.estimates.files import identify_files, label_of, listed
from experiments.estimates.macro_options import MsvarOptions
from experiments.estimates.msvar_findings import describe
from experiments.jobs import RunOptions, run_command
from experiments.montecarlo import Execution
from experiments.output.findings import Findings, Outcome
from experiments.output.progress import progress
from stockout import InputError
from stockout.options import takes

_EXAMPLE_SERIES = ("growth:realgdp", "growth:realcons", "growth:realinv")
_EXAMPLE_BREAK = "1984Q1"


@takes(MsvarOptions)
def estimate_msvar(
    files: Source | Iterable[Source] = (),
    series: str | Sequence[str] = (),
    *,
    chosen: MsvarOptions,
    seed: int = 0,
    reading: ReadOptions | None = None,
    **options: Unpack[RunOptions],
) -> Outcome:
    """Read series, fit an `MSVAR` to them, and report on it.

    Parameters
    ----------
    files : path or DataFrame, or a list of them
        Time series, which are joined on their dates; none with `example`.
    series : str or sequence of str
        Each is "NAME", "growth:NAME" or "ratio:NAME/OTHER", as in `read_series`.
    {options}
    seed : int, default 0
        Fixes every draw.
    reading : ReadOptions, optional
        How to read the files, where that is not detected.
    **options
        Where to store the run, and more: see `RunOptions`.

    Returns
    -------
    Outcome
        The regimes, estimates, responses and forecasts, as results, tables and charts.
    """
    given, reading = _sources(files, chosen.example), reading or ReadOptions()
    if chosen.example:
        series = series or _EXAMPLE_SERIES
        chosen = replace(chosen, recessions=chosen.recessions or "nber")
    lags = int(not chosen.example) if chosen.lags is None else chosen.lags
    chosen = replace(chosen, lags=lags, prior=_read_prior(chosen.prior))
    check_band(chosen.band)
    whole_number("horizon", chosen.horizon, 1, MAX_HORIZON)
    if chosen.netcdf_file is not None:
        check_destination(Path(chosen.netcdf_file))

    def compute(execution: Execution) -> Findings:
        return _estimate(
            Sources(given, chosen.date_column, reading), series, chosen, seed, execution
        )

    inputs = identify_files(given, reading) | chosen.identity()
    inputs |= {"series": series, "prior": chosen.prior and chosen.prior.model_dump()}
    label = "example" if chosen.example else label_of(given[0])
    title = f"Markov-switching VAR of {series if isinstance(series, str) else ', '.join(series)}"
    return run_command("estimate msvar", label, inputs, compute, title=title, seed=seed, **options)


def _estimate(
    sources: Sources, series: Sequence[str], chosen: MsvarOptions, seed: int, execution: Execution
) -> Findings:
    def picked(names: str) -> dict[str, Any]:
        return {name: getattr(chosen, name) for name in names.split()}

    data, flag = join(sources, series, chosen.start, chosen.end, chosen.mask), None
    if chosen.recessions:
        flag = read_reference(sources, chosen.recessions, data.iloc[:, 0])[0]
    model = MSVAR(
        data,
        order_by=_ordering(chosen.order_by, list(data)),
        breaks=_default_breaks(data, chosen.example) if chosen.breaks is None else chosen.breaks,
        **picked("lags regimes volatility_regimes switching mask"),
    )
    columns = picked("regime_path volatility_path")
    run = {key: sources.column(name) for key, name in columns.items() if name}
    if chosen.method == "fixed" and flag is not None and chosen.regimes == 2:
        run.setdefault("regime_path", 1 - flag)
    run |= picked("method prior draws burn chains initial")
    sweeps = whole_number("draws", chosen.draws, 1) + whole_number("burn", chosen.burn, 0)
    total = whole_number("chains", chosen.chains, 1) * sweeps
    with progress("Sweeps", total, execution.progress) as bar:
        run["progress"] = lambda done, _: bar.advance(done - bar.done)
        posterior = model.fit(seed=seed, workers=execution.workers, **run)
    if chosen.netcdf_file is not None:
        posterior.to_netcdf(chosen.netcdf_file)
    return describe(posterior, data, flag, chosen.horizon, chosen.band, seed)


def _sources(files: Source | Iterable[Source], example: bool) -> list[Any]:
    is_empty = isinstance(files, Sequence) and not files
    if example != is_empty:
        raise InputError("give either data files with --series, or --example")
    if not example:
        return listed(files)
    from statsmodels.datasets import macrodata

    return [macrodata.load_pandas().data]


def _default_breaks(data: pd.DataFrame, example: bool) -> list[str]:
    """The example's break, if the sample spans it."""
    spans = example and 0 < positions_of(_EXAMPLE_BREAK, data.index, "break")[0] < len(data)
    return [_EXAMPLE_BREAK] if spans else []


def _ordering(order_by: str | None, series: list[str]) -> str | None:
    """The series that `order_by` names, in full or by its column alone."""
    if order_by is None or order_by in series:
        return order_by
    columns = {text: split_kind(text)[1].lower() for text in series}
    found = [text for text, column in columns.items() if column == order_by.lower()]
    found = found or [
        t for t, column in columns.items() if column.split("/")[0] == order_by.lower()
    ]
    if len(found) != 1:
        raise InputError(f"--order-by '{order_by}' must name one of {', '.join(found or series)}")
    return found[0]


def _read_prior(prior: Prior | str | Path | None) -> Prior | None:
    if prior is None or isinstance(prior, Prior):
        return prior
    if prior in ("informative", "flat"):
        return Prior.flat() if prior == "flat" else Prior()
    try:
        text = existing_file(prior).read_text(encoding="utf-8-sig")
    except (InputError, UnicodeError):
        raise InputError(
            f"--prior '{prior}' must be informative, flat or a UTF-8 TOML file"
        ) from None
    try:
        return Prior(**tomllib.loads(text))
    except (InputError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{prior}: {error}") from None
