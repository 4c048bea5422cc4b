"""`stockout estimate cycles`."""

from collections.abc import Sequence
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from empirics import cycles
from empirics.cycles.reference import read_reference
from empirics.cycles.statistics import check_smoothing
from empirics.reading import ReadOptions
from empirics.series.dates import unit_of
from empirics.series.joining import join, split_kind
from empirics.series.sources import Sources
from experiments.estimates import cycles_findings
from experiments.estimates import files as data_files
from experiments.estimates.cycles_findings import DATED, REFERENCE
from experiments.jobs import RunOptions, run_command
from experiments.montecarlo import Execution
from experiments.output.findings import Findings, Outcome
from stockout import InputError

_MOST_DATES_PRINTED = 30
_RATIO = "inventories / sales"


def estimate_cycles(
    files: data_files.Sources,
    *,
    output: str,
    inventory_investment: str | None = None,
    inventories: str | None = None,
    sales: str | None = None,
    series: Sequence[str] = (),
    recessions: str | None = None,
    flag_starts: Literal["peak", "after-peak"] | None = None,
    start: Any = None,
    end: Any = None,
    smoothing: float | None = None,
    date_column: str | None = None,
    reading: ReadOptions | None = None,
    **options: Unpack[RunOptions],
) -> Outcome:
    """Date the cycles of `output`, and measure how the other named series move over them.

    `files` are paths or DataFrames. `recessions` is a column of 0 and 1, or "nber".
    """
    if flag_starts not in (None, "peak", "after-peak"):
        raise InputError(f"flag_starts must be 'peak' or 'after-peak', but is {flag_starts!r}")
    check_smoothing(smoothing)
    given, reading = data_files.listed(files), reading or ReadOptions()
    roles = {"output": output, "investment": inventory_investment}
    roles |= {"inventories": inventories, "sales": sales}
    named = {role: name for role, name in roles.items() if name is not None}
    others = [series] if isinstance(series, str) else list(series)

    def compute(_: Execution) -> Findings:
        sources = Sources(given, date_column, reading)
        data = join(sources, list(dict.fromkeys([*named.values(), *others])), start, end)
        reference = None
        if recessions is not None:
            includes_peak = None if flag_starts is None else flag_starts == "peak"
            reference = read_reference(sources, recessions, data[output], includes_peak)
        own = {role: data[name] for role, name in named.items()}
        return _describe(own, data[list(dict.fromkeys(others))], reference, smoothing)

    inputs = data_files.identify_files(given, reading) | named | {"series": others}
    inputs |= {"recessions": recessions, "flag_starts": flag_starts, "from": start, "to": end}
    inputs |= {"smoothing": smoothing, "date_column": date_column}
    label, title = data_files.label_of(given[0]), f"Business cycles of {output}"
    return run_command("estimate cycles", label, inputs, compute, title=title, **options)


def _describe(
    own: dict[str, pd.Series],
    others: pd.DataFrame,
    reference: tuple[pd.Series, cycles.Chronology] | None,
    smoothing: float | None,
) -> Findings:
    output = own["output"]
    _check_levels(own, others)
    chronologies = {DATED: cycles.bry_boschan(output)}
    flag = dated = chronologies[DATED].flag(output.index)
    grey, auc = cycles_findings.shade(dated, "dated recessions"), None
    if reference:
        flag, chronologies[REFERENCE] = reference
        grey, auc = (
            cycles_findings.shade(flag, f"recessions ({flag.name})"),
            cycles.auc(dated, flag),
        )
    findings = cycles_findings.dating(output, chronologies[DATED], grey)
    findings.summary = _about_turns(findings.results, output.index)
    findings.results |= {"sample": [str(output.index[0]), str(output.index[-1])]}
    findings.results |= {"periods": len(output), "recession_share": dated.mean()}
    findings.results["recession_auc"] = auc
    if "inventories" in own:
        growth = 100 * np.log(own["inventories"]).diff().dropna()
        findings += cycles_findings.falls(growth, flag, "growth, %", grey)
    elif "investment" in own:
        share = (100 * own["investment"] / output).rename(own["investment"].name)
        findings += cycles_findings.falls(share, flag, "% of output", grey)
    if "investment" in own:
        findings += cycles_findings.shares(own["investment"], output, chronologies)
    if filtered := _to_filter(own, others):
        hp = {
            name: cycles.hp_cycle(series.rename(name), smoothing, log=how == "log")
            for name, (series, how) in filtered.items()
        }
        findings += cycles_findings.timing(cycles.hp_cycle(output, smoothing), hp, grey)
        findings.tables["lags"]["filtered"] = [how for _, how in filtered.values()]
        findings.results["lags"] = findings.tables["lags"].set_index("series").to_dict("index")
    return findings


def _check_levels(own: dict[str, pd.Series], others: pd.DataFrame) -> None:
    for series in [*own.values(), *(others[name] for name in others)]:
        if len(series) > 1 and series.nunique() == 1:
            raise InputError(
                f"'{series.name}' is constant at {series.iloc[0]:g} from {series.index[0]} to "
                f"{series.index[-1]}, so it has no cycles; choose another series"
            )
    for role, series in own.items():
        for date, value in series[(series <= 0) & (role != "investment")].head(1).items():
            raise InputError(
                f"'{series.name}' is {value:g} at {date}, but {role} must be positive: "
                "give its level, not a change or a growth rate"
            )


def _about_turns(turns: dict[str, list[str]], index: pd.PeriodIndex) -> list[str]:
    summary = [
        f"Peaks: {len(turns['peaks'])}; troughs: {len(turns['troughs'])}; in {len(index):,} "
        f"{unit_of(index)}s, {index[0]} to {index[-1]}, by Bry and Boschan's rules."
    ]
    for kind, dates in turns.items():
        more = ", ..." * (len(dates) > _MOST_DATES_PRINTED)
        summary += [f"The {kind} are {', '.join(dates[:_MOST_DATES_PRINTED])}{more}."] * bool(dates)
    return summary


def _to_filter(own: dict[str, pd.Series], others: pd.DataFrame) -> dict[str, tuple[pd.Series, str]]:
    """Each series whose lag is wanted, and the form in which it is filtered."""
    chosen = {
        str(own[role].name): (own[role], "log") for role in ("inventories", "sales") if role in own
    }
    if "investment" in own:
        share = 100 * own["investment"] / own["output"]
        chosen[str(own["investment"].name)] = share, "% of output"
    if "inventories" in own and "sales" in own:
        chosen[_RATIO] = own["inventories"] / own["sales"], "log"
    for name, series in others.items():
        has_log = split_kind(name)[0] == "level" and (series > 0).all()
        chosen.setdefault(name, (series, "log" if has_log else "level"))
    return chosen
