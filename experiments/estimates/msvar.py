"""`stockout estimate msvar`."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Unpack

import pandas as pd

from empirics.cycles.reference import read_reference
from empirics.msvar import MSVAR, Prior, netcdf
from empirics.msvar.model import Method
from empirics.msvar.posterior import MAX_HORIZON, check_band
from empirics.msvar.specification import BLOCKS, whole
from empirics.reading import ReadOptions
from empirics.reading.files import existing_file
from empirics.series.dates import positions_of
from empirics.series.joining import join, split_kind
from empirics.series.sources import Sources
from experiments.estimates import files as data_files
from experiments.estimates.msvar_findings import describe
from experiments.jobs import RunOptions, run_command
from experiments.montecarlo import Execution
from experiments.output.findings import Findings, Outcome
from experiments.output.progress import progress
from stockout import InputError

_EXAMPLE_SERIES = ("growth:realgdp", "growth:realcons", "growth:realinv")
_EXAMPLE_BREAK = "1984Q1"


def estimate_msvar(
    files: data_files.Sources = (),
    series: str | Sequence[str] = (),
    *,
    example: bool = False,
    lags: int | None = None,
    regimes: int = 2,
    volatility_regimes: int = 2,
    switching: Sequence[str] = BLOCKS,
    order_by: str | None = None,
    breaks: Sequence[Any] | None = None,
    mask: Sequence[Any] = (),
    start: Any = None,
    end: Any = None,
    method: Method = "joint",
    prior: Prior | str | Path | None = None,
    recessions: str | None = None,
    regime_path: str | None = None,
    volatility_path: str | None = None,
    draws: int = 10_000,
    burn: int = 1000,
    chains: int = 4,
    initial: Literal["data", "random"] = "data",
    horizon: int = 12,
    band: float = 0.68,
    netcdf_file: str | Path | None = None,
    seed: int = 0,
    date_column: str | None = None,
    reading: ReadOptions | None = None,
    **options: Unpack[RunOptions],
) -> Outcome:
    """Read `series` from `files` (paths or DataFrames), fit `empirics.MSVAR` and report on it.

    `recessions`, `regime_path` and `volatility_path` name columns. `prior` may also be
    "informative", "flat" or a TOML file. `example` takes the US series that statsmodels ships.
    """
    given, reading = _sources(files, example), reading or ReadOptions()
    if example:
        series, recessions = series or _EXAMPLE_SERIES, recessions or "nber"
    lags = int(not example) if lags is None else lags
    belief = _read_prior(prior)
    check_band(band)
    whole("horizon", horizon, 1, MAX_HORIZON)
    if netcdf_file is not None:
        netcdf.check_destination(Path(netcdf_file))
    shape: dict[str, Any] = {"lags": lags, "regimes": regimes, "switching": switching}
    shape |= {"volatility_regimes": volatility_regimes, "mask": mask}
    run: dict[str, Any] = {"draws": draws, "burn": burn, "chains": chains, "initial": initial}
    columns = {"regime_path": regime_path, "volatility_path": volatility_path}

    def compute(execution: Execution) -> Findings:
        sources = Sources(given, date_column, reading)
        data = join(sources, series, start, end, mask)
        flag = read_reference(sources, recessions, data.iloc[:, 0])[0] if recessions else None
        eras = _default_breaks(data, example) if breaks is None else breaks
        model = MSVAR(data, order_by=_ordering(order_by, list(data)), breaks=eras, **shape)
        paths = {key: sources.column(name) for key, name in columns.items() if name}
        if method == "fixed" and flag is not None and regimes == 2:
            paths.setdefault("regime_path", 1 - flag)
        total = whole("chains", chains, 1) * (whole("draws", draws, 1) + whole("burn", burn, 0))
        with progress("Sweeps", total, execution.progress) as bar:
            posterior = model.fit(
                method,
                prior=belief,
                seed=seed,
                workers=execution.workers,
                progress=lambda done, _: bar.advance(done - bar.done),
                **paths | run,
            )
        if netcdf_file is not None:
            posterior.to_netcdf(netcdf_file)
        return describe(posterior, data, flag, horizon, band, seed)

    inputs = data_files.identify_files(given, reading) | shape | run | columns
    inputs |= {"series": series, "order_by": order_by, "breaks": breaks, "from": start, "to": end}
    inputs |= {"method": method, "prior": belief and belief.model_dump(), "recessions": recessions}
    inputs |= {"horizon": horizon, "band": band, "date_column": date_column, "example": example}
    label = "example" if example else data_files.label_of(given[0])
    title = f"Markov-switching VAR of {series if isinstance(series, str) else ', '.join(series)}"
    return run_command("estimate msvar", label, inputs, compute, title=title, seed=seed, **options)


def _sources(files: data_files.Sources, example: bool) -> list[Any]:
    is_empty = isinstance(files, Sequence) and not files
    if example != is_empty:
        raise InputError("give either data files with --series, or --example")
    if not example:
        return data_files.listed(files)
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
