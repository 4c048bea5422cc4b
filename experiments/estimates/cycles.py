"""`stockout estimate cycles`."""

from typing import Unpack

import numpy as np
import pandas as pd

from empirics import cycles
from empirics.argument_names import argument
from empirics.cycles.inputs import warn_if_seasonal
from empirics.cycles.reference import read_reference
from empirics.cycles.statistics import check_smoothing
from empirics.reading import ReadOptions
from empirics.series.dates import unit_of
from empirics.series.joining import join, split_kind
from empirics.series.sources import Sources
from experiments.estimates import cycles_findings
from experiments.estimates.cycles_findings import DATED, REFERENCE
from experiments.estimates.files import identify_files, label_of, listed
from experiments.estimates.macro_options import CyclesOptions
from experiments.jobs import RunOptions, run_command
from experiments.montecarlo import Execution
from experiments.output.findings import Findings, Outcome
from stockout import InputError
from stockout.options import takes

_MOST_DATES_PRINTED = 30
_RATIO = "inventories / sales"
_ROLES = ("output", "investment", "inventories", "sales")
_OPTIONAL = ("inventory_investment", "inventories", "sales")


@takes(CyclesOptions)
def estimate_cycles(
    files: Sources,
    *,
    chosen: CyclesOptions,
    reading: ReadOptions | None = None,
    **options: Unpack[RunOptions],
) -> Outcome:
    """Date the cycles of output, and measure how other series move over them.

    Parameters
    ----------
    files : path or DataFrame, or a list of them
        Time series, which are joined on their dates.
    {options}
    reading : ReadOptions, optional
        How to read the files, where that is not detected.
    **options
        Where to store the run, and more: see `RunOptions`.

    Returns
    -------
    Outcome
        The peaks and troughs, and the statistics of each series that was named.
    """
    if (starts := chosen.flag_starts) not in (None, "peak", "after-peak"):
        raise InputError(
            f"{argument('flag_starts')} must be 'peak' or 'after-peak', but is {starts!r}"
        )
    check_smoothing(chosen.smoothing)
    given, reading = listed(files), reading or ReadOptions()
    inputs = identify_files(given, reading) | chosen.identity(omit=_OPTIONAL)
    named = {role: inputs[role] for role in _ROLES if role in inputs}
    others = [chosen.series] if isinstance(chosen.series, str) else list(chosen.series)

    def compute(_: Execution) -> Findings:
        sources = Sources(given, chosen.date_column, reading, chosen.frequency)
        wanted = list(dict.fromkeys([*named.values(), *others]))
        data, reference = join(sources, wanted, chosen.start, chosen.end), None
        if chosen.recessions is not None:
            at_peak = None if starts is None else starts == "peak"
            flags = Sources(given, chosen.date_column, reading) if chosen.frequency else sources
            reference = read_reference(
                flags,
                chosen.recessions,
                data[chosen.output],
                at_peak,
                coarsens=bool(chosen.frequency),
            )
        own = {role: data[name] for role, name in named.items()}
        return _describe(own, data[list(dict.fromkeys(others))], reference, chosen.smoothing)

    inputs["series"] = others
    label, title = label_of(given[0]), f"Business cycles of {chosen.output}"
    return run_command("estimate cycles", label, inputs, compute, title=title, **options)


def _describe(
    own: dict[str, pd.Series],
    others: pd.DataFrame,
    reference: tuple[pd.Series, cycles.Chronology] | None,
    smoothing: float | None,
) -> Findings:
    output = own["output"]
    _check_levels(own, others)
    for series in [*list(own.values())[1:], *(others[name] for name in others)]:
        warn_if_seasonal(series)  # the dating checks output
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
    flags = {"recession": dated} | ({"reference": flag} if reference else {})
    table = pd.DataFrame(flags).astype("Int8").rename_axis("date").reset_index()
    findings.tables["recessions"] = table.astype({"date": str})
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
    if turns["peaks"] and turns["peaks"][-1] > max(turns["troughs"], default=""):
        summary.append(f"The recession after {turns['peaks'][-1]} has no trough yet.")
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
