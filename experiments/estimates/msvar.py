"""`stockout estimate msvar`."""

import itertools
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from empirics.argument_names import argument
from empirics.cycles.reference import read_reference
from empirics.msvar import MSVAR, Prior, compare
from empirics.msvar.bands import check_band
from empirics.msvar.netcdf import check_destination
from empirics.msvar.posterior import MAX_HORIZON
from empirics.msvar.specification import whole_number
from empirics.reading import ReadOptions, Source
from empirics.reading.files import existing_file
from empirics.series.dates import masked_rows, positions_of, span_of
from empirics.series.joining import join, split_kind
from empirics.series.sources import Sources
from experiments.estimates.files import identify_files, label_of, listed
from experiments.estimates.macro_options import MsvarOptions
from experiments.estimates.msvar_findings import comparison, describe_applied, describe_fit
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
        Each is "NAME", "growth:NAME" or another formula of `read_series`.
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

    later = listed(chosen.apply_to) if not _is_empty(chosen.apply_to) else []

    def compute(execution: Execution) -> Findings:
        return _estimate(_Data(given, series, chosen, reading), later, seed, execution)

    inputs = identify_files(given, reading) | chosen.identity() | {"series": series}
    inputs["prior"] = chosen.prior and chosen.prior.model_dump(exclude=_unused_keys(chosen))
    if later:
        inputs["apply_to"] = identify_files(later, reading)["files"]
    label = "example" if chosen.example else label_of(given[0])
    title = f"Markov-switching VAR of {series if isinstance(series, str) else ', '.join(series)}"
    return run_command("estimate msvar", label, inputs, compute, title=title, seed=seed, **options)


class _Data:
    """What the options name in some files: the series, their regressors and the recessions."""

    def __init__(
        self,
        files: list[Any],
        series: str | Sequence[str],
        chosen: MsvarOptions,
        reading: ReadOptions,
    ) -> None:
        self.chosen, self.reading = chosen, reading
        self.sources = Sources(files, chosen.date_column, reading, chosen.frequency)
        groups = [
            [one] if isinstance(one, str) else list(one)
            for one in (series, chosen.exogenous, chosen.covariates)
        ]
        others = [name for name in dict.fromkeys(groups[1] + groups[2]) if name not in groups[0]]
        table = join(
            self.sources, groups[0] and groups[0] + others, chosen.start, chosen.end, chosen.mask
        )
        self.series, self.flag = table[groups[0]], None
        pairs = zip(("exogenous", "covariates"), groups[1:], strict=True)
        self.regressors = {key: table[names] for key, names in pairs if names}
        self.mask = list(table.index[masked_rows(chosen.mask, table.index, reading.date_order)])
        if name := chosen.recessions:
            coarsens = chosen.frequency is not None
            flags = Sources(files, chosen.date_column, reading) if coarsens else self.sources
            self.flag = read_reference(flags, name, table.iloc[:, 0], coarsens=coarsens)[0]

    def date(self, label: Any, what: str) -> Any:
        """`label` as a period, where the order of day and month decides which it is."""
        order, index = self.reading.date_order, self.series.index
        return span_of(label, index, what, order)[0] if order and isinstance(label, str) else label

    def picked(self, names: str) -> dict[str, Any]:
        """These options, by name."""
        return {name: getattr(self.chosen, name) for name in names.split()}

    def model(self, **changes: Any) -> MSVAR:
        """The chosen model, but for `changes`."""
        chosen, breaks = self.chosen, self.chosen.breaks
        if breaks is None:
            breaks = _default_breaks(self.series, chosen.example)
        elif isinstance(breaks, list | tuple):
            breaks = [self.date(label, "break") for label in breaks]
        shape = self.picked("lags regimes volatility_regimes switching form shocks") | changes
        order_by = _ordering(chosen.order_by, list(self.series))
        return MSVAR(
            self.series, order_by=order_by, breaks=breaks, mask=self.mask, **shape | self.regressors
        )


def _estimate(data: _Data, later: list[Any], seed: int, execution: Execution) -> Findings:
    chosen, model, new = data.chosen, data.model(), None
    if later:
        recessions = chosen.recessions if str(chosen.recessions).lower() == "nber" else None
        whole = replace(chosen, start=None, end=None, mask=(), recessions=recessions)
        new = _Data(later, list(data.series), whole, data.reading)
    rivals = []
    if chosen.compare_lags or chosen.compare_regimes:
        counts: Any = (
            chosen.compare_lags or [chosen.lags or 0],
            chosen.compare_regimes or [chosen.regimes],
        )
        pairs = dict.fromkeys(itertools.product(*counts))
        rivals = [data.model(lags=lags, regimes=regimes) for lags, regimes in pairs]
    columns = data.picked("regime_path volatility_path")
    own = {key: data.sources.column(name) for key, name in columns.items() if name}
    if chosen.method == "fixed" and data.flag is not None and chosen.regimes == 2:
        own.setdefault("regime_path", 1 - data.flag)
    run = data.picked("prior draws burn chains")
    run.update(seed=seed, workers=execution.workers)
    sweeps = whole_number("draws", chosen.draws, 1) + whole_number("burn", chosen.burn, 0)
    total, ranking = whole_number("chains", chosen.chains, 1) * sweeps, Findings()
    if rivals:
        with progress("Sweeps to compare", total * len(rivals), execution.progress) as bar:
            run["progress"] = lambda done, _: bar.advance(done - bar.done)
            ranking = comparison(compare(rivals, data.date(chosen.held_out, "held out"), **run))
    with progress("Sweeps", total, execution.progress) as bar:
        run["progress"] = lambda done, _: bar.advance(done - bar.done)
        posterior = model.fit(chosen.method, initial=chosen.initial, **own | run)
    if chosen.netcdf_file is not None:
        posterior.to_netcdf(chosen.netcdf_file)
    findings = describe_fit(posterior, data.flag, chosen.horizon, chosen.band, seed) + ranking
    if new:
        applied = posterior.apply(new.series, seed=seed, **new.regressors)
        findings += describe_applied(applied, new.flag, chosen.horizon, chosen.band, seed)
    return findings


def _unused_keys(chosen: MsvarOptions) -> set[str]:
    """The prior's keys for parameters that this model lacks, and which so change no result."""
    used = {"exogenous_sd": chosen.exogenous, "slope_sd": chosen.covariates}
    return {key for key, names in used.items() if not names} | (
        {"shock_degrees_mean"} if chosen.shocks == "normal" else set()
    )


def _is_empty(files: Any) -> bool:
    return isinstance(files, Sequence) and not files


def _sources(files: Source | Iterable[Source], example: bool) -> list[Any]:
    if example != _is_empty(files):
        raise InputError(
            f"give either data files with {argument('series')}, or {argument('example')}"
        )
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
        raise InputError(
            f"{argument('order_by')} '{order_by}' must name one of {', '.join(found or series)}"
        )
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
            f"{argument('prior')} '{prior}' must be informative, flat or a UTF-8 TOML file"
        ) from None
    try:
        return Prior(**tomllib.loads(text))
    except (InputError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{prior}: {error}") from None
