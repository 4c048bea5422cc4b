"""The tables and sentences of a sweep."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from experiments.output.findings import Findings
from experiments.sweeping.figures import charts, series_charts
from experiments.sweeping.grid import Point, as_text
from experiments.sweeping.paths import paths_table
from experiments.sweeping.running import Answer, Populations
from experiments.sweeping.statistic import INDEX
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_DIAGNOSTICS = ("residual", "converged", "iterations")
_FIRST_RUNS_ONLY = ("best_response_gain",)  # too slow to find in every replication
_MAX_SHOWN = 6


def _interval(values: Floats) -> tuple[float, float, float, float]:
    """The mean, its standard error, and the ends of its 95% Student interval."""
    from scipy.special import stdtrit

    if (count := len(values)) < 2:
        return values[0] if count else np.nan, np.nan, np.nan, np.nan
    mean, error = values.mean(), values.std(ddof=1) / np.sqrt(count)
    half = error * stdtrit(count - 1, 0.975)
    return mean, error, mean - half, mean + half


def _describe(draws: Floats, baseline: Floats) -> dict[str, float]:
    """One statistic at one point, and its difference from the baseline replication by replication.

    Values that are not finite are left out, and so are the pairs that they are part of.
    """
    usable, paired = draws[np.isfinite(draws)], np.isfinite(draws) & np.isfinite(baseline)
    quantiles = np.quantile(usable if len(usable) else [np.nan], list(_QUANTILES.values()))
    names = ("difference", "difference_se", "difference_low", "difference_high")
    return {
        **dict(zip(("mean", "se", "low", "high"), _interval(usable), strict=True)),
        **dict(zip(_QUANTILES, quantiles, strict=True)),
        **dict(zip(names, _interval(draws[paired] - baseline[paired]), strict=True)),
        "count": len(usable),
    }


def _key_columns(points: Sequence[Point]) -> pd.DataFrame:
    """Numbers stay numbers; a key with any list, table or gap among its values becomes text."""
    columns: dict[str, list[Any]] = {}
    for key in points[0].values:
        values = [point.values[key] for point in points]
        is_numeric = all(isinstance(value, int | float) for value in values)
        columns[key] = values if is_numeric else [as_text(value) for value in values]
    return pd.DataFrame(columns)


def _numbers(answer: Answer) -> dict[str, Floats]:
    return {name: draws for name, draws in answer.samples.items() if draws.ndim == 1}


def _series(keys: pd.DataFrame, answers: Sequence[Answer], baseline: Answer) -> pd.DataFrame:
    """A statistic's series: for each point, name and time, the columns of a single number."""
    rows = []
    for point, answer in enumerate(answers):
        for name, draws in answer.samples.items():
            if draws.ndim == 1 or name.endswith(INDEX):
                continue
            base = baseline.samples.get(name, draws * np.nan)
            paired = dict(zip(_times(name, baseline), base.T, strict=False))
            for time, values in zip(_times(name, answer), draws.T, strict=True):
                described = _describe(values, paired.get(time, values * np.nan))
                rows.append({"point": point, "statistic": name, "time": time} | described)
    table = pd.DataFrame(rows)
    return (
        keys.join(table.set_index("point"), how="right").reset_index(names="point")
        if rows
        else table
    )


def _times(name: str, answer: Answer) -> Floats:
    """A series' own index, or else its positions."""
    times = answer.samples.get(name + INDEX)
    if times is None:
        return np.arange(answer.samples[name].shape[-1] if name in answer.samples else 0.0)
    if (times != times[0]).any():
        raise InputError(
            f"the series '{name}' must have the same index in every replication; use reindex"
        )
    return times[0]


def _paths(answers: Sequence[Answer], series: pd.DataFrame) -> pd.DataFrame:
    paths = paths_table(
        [{"the limit": one.limit_paths, "the first replication": one.run_paths} for one in answers]
    )
    if series.empty:
        return paths
    means = series[["point", "statistic", "time", "mean"]].assign(
        source="simulated mean", unit="time"
    )
    means = means.rename(columns={"statistic": "series", "mean": "value"})
    return pd.concat([paths, means], ignore_index=True)


def _statistics(answers: Sequence[Answer], baseline: Answer) -> dict[str, pd.DataFrame]:
    """For each statistic, a table with a row for every point that has it."""
    rows: dict[str, dict[int, dict[str, float]]] = {}
    for index, answer in enumerate(answers):
        for name, draws in _numbers(answer).items():
            base = _numbers(baseline).get(name, np.full(len(draws), np.nan))
            rows.setdefault(name, {})[index] = _describe(draws, base)
    return {name: pd.DataFrame.from_dict(table, orient="index") for name, table in rows.items()}


def _most_telling(table: pd.DataFrame) -> list[str]:
    """The first few numeric columns, those that change across points before those that do not."""
    names = [name for name in table.select_dtypes("number") if name not in _DIAGNOSTICS]
    names = [name for name in names if table[name].notna().any()]
    spread = (table[names].max() - table[names].min()) / table[names].abs().max()
    return ([name for name in names if spread[name] > 1e-9] or names)[:_MAX_SHOWN]


def _apart(table: pd.DataFrame, taken: Iterable[str], suffix: str) -> pd.DataFrame:
    return table.rename(columns={name: name + suffix for name in taken})


def _replications(keys: pd.DataFrame, answers: Sequence[Answer]) -> pd.DataFrame:
    draws = {i: pd.DataFrame(_numbers(one)) for i, one in enumerate(answers) if one.samples}
    table = pd.concat(draws)
    places = keys.loc[table.index.get_level_values(0)].reset_index(drop=True)
    places["replication"] = table.index.get_level_values(1)
    return places.join(_apart(table.reset_index(drop=True), places, "_statistic"))


def _wide(statistics: dict[str, pd.DataFrame], points: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(index=points)
    for name, columns in statistics.items():
        table = table.join(_apart(columns.add_prefix(f"{name}_"), table, "_2"))
    return table


def _long(keys: pd.DataFrame, statistics: dict[str, pd.DataFrame]) -> pd.DataFrame:
    views = [keys.assign(statistic=name).join(table) for name, table in statistics.items()]
    shown = ["mean", "se", "difference", "difference_low", "difference_high"]
    return pd.concat(views)[["statistic", *keys, *shown]]


def summarise(
    points: Sequence[Point], answers: Sequence[Answer], populations: Populations | None
) -> Findings:
    """The tidy table `points`, and the shorter views of it that are printed and drawn."""
    keys, reasons = _key_columns(points), pd.Series([one.reason for one in answers], dtype=object)
    status = keys.assign(solved=reasons.isna(), reason=reasons)
    found, views = Findings(summary=[_verdict(status, answers)]), {}
    first = next((index for index, answer in enumerate(answers) if answer.samples), None)
    statistics = {} if first is None else _statistics(answers, answers[first])
    if populations and first is not None:
        _warn_of_gaps(statistics, populations.replications)
        found += _about_simulation(populations, points[first])
        found.tables["replications"] = _replications(keys, answers)
    series = pd.DataFrame() if first is None else _series(keys, answers, answers[first])
    long = {"series": series, "paths": _paths(answers, series)}
    found.tables |= {name: table for name, table in long.items() if len(table)}
    names = _most_telling(pd.DataFrame({name: item["mean"] for name, item in statistics.items()}))
    if names:
        views["simulated"] = _long(keys, {name: statistics[name] for name in names})
    wide = _wide(statistics, keys.index)
    limits = _apart(pd.DataFrame([one.limit or {} for one in answers]), [*status, *wide], "_limit")
    if headline := _most_telling(limits):
        flag = ["converged"] * (_unconverged(answers) > 0)
        views["limit"] = keys.join(limits[headline + flag])
    if not status["solved"].all():
        views["unsolved"] = status.loc[~status["solved"], [*keys, "reason"]]
    table = pd.concat([status, limits, wide], axis=1)
    views = {name: view.reset_index(drop=True) for name, view in views.items()}
    found.tables, found.shown = {"points": table} | found.tables | views, list(views)
    found.results |= {"varied": list(keys), "points": table}
    found.results["unconverged"] = _unconverged(answers)
    if not status["solved"].any():
        found.results["passed"] = False
    found.charts += series_charts(series, list(keys))
    return found + charts(table, list(keys), headline, names, first)


def _unconverged(answers: Sequence[Answer]) -> int:
    return sum((answer.limit or {}).get("converged") is False for answer in answers)


def _verdict(status: pd.DataFrame, answers: Sequence[Answer]) -> str:
    total, solved = len(status), int(status["solved"].sum())
    if solved == 0:
        return f"No point has an equilibrium. At the first: {status['reason'][0]}"
    verdict = f"Solved {solved:,} of {total:,} points; the others are listed with their reasons."
    if solved == total:
        verdict = "Solved the one point." if total == 1 else f"Solved all {total:,} points."
    if count := _unconverged(answers):
        verdict += f" But {count:,} of {total:,} did not converge; see the column converged."
    return verdict


def _about_simulation(populations: Populations, baseline: Point) -> Findings:
    count = populations.replications
    times = "once" if count == 1 else f"{count:,} times"
    intervals = "Intervals need two replications or more."
    summary = [
        f"Each was simulated {times} with {populations.agents:,} agents, on shared random draws.",
        f"Differences are from {baseline.name}. "
        + (intervals if count == 1 else "Low and high bound their paired 95% intervals."),
    ]
    results = {"agents": populations.agents, "replications": count, "baseline": baseline.values}
    return Findings(summary, results)


def _warn_of_gaps(statistics: dict[str, pd.DataFrame], replications: int) -> None:
    for name, table in statistics.items():
        if name not in _FIRST_RUNS_ONLY and (missing := int((replications - table["count"]).sum())):
            warnings.warn(
                f"{name} has no finite value in {missing:,} replications, which are left out; "
                f"{name}_count holds the number used at each point",
                StockoutWarning,
                stacklevel=2,
            )
