"""Set finite populations of firms beside the limit."""

import math
from functools import partial

import numpy as np
import pandas as pd

from abm.population import Engine
from equilibrium.rationing import Solution
from experiments.models.adapter import bands
from experiments.montecarlo import Sample, Samples
from experiments.output.charts import Band, Chart, Line, Panel
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan, Statistic
from stockout import NoSolutionError

_TITLES = {
    "output": ("Output", "goods a year"),
    "labor": ("Labour in production", "labour"),
    "wage": ("Real wage", "goods per unit of labour"),
    "excess_demand_share": ("Excess demand", "share of demand"),
    "rationing_probability": ("Firms that ration", "share of firms"),
    "price_level": ("Price level", "over the limit's"),
    "input_demand": ("Input demand", "input for one unit of output"),
    "resets_per_firm": ("Price resets since date 0", "resets a firm"),
}


def _limit(solution: Solution) -> pd.DataFrame:
    """The limit of each simulated series, at the observation dates."""
    from abm.rationing.constants import observation_dates

    given = solution.scenario.parameters
    path = solution.at(observation_dates(solution.scenario))
    if not given.rationing:
        needed = (
            given.productivity * path["labor"] / path["output"] ** (1 / (1 - given.fixed_share))
        )
        path = path[["time", "reset_clock"]].assign(price_level=1.0, input_demand=needed)
    path = path.rename(columns={"reset_clock": "resets_per_firm"})
    return path[["time", *(name for name in _TITLES if name in path)]]


def replicate(
    solution: Solution, agents: int, seed: int, engine: Engine, replication: int
) -> Sample:
    """Each series as `<name>_path`, and its mean over the dates that cleared."""
    from abm.rationing import simulate

    series = simulate(solution, agents, seed, replication=replication, engine=engine).series
    paths = {name: series[name].to_numpy() for name in _TITLES if name in series}
    cleared = series["cleared"].to_numpy()
    means = {
        name: path[cleared].mean() if cleared.any() else math.nan
        for name, path in paths.items()
        if name != "resets_per_firm"
    }
    means["reset_rate"] = paths["resets_per_firm"][-1] / solution.scenario.agents.years
    means["uncleared_share"] = 1 - cleared.mean()
    return means | {f"{name}_path": path for name, path in paths.items()}


def _measure(
    solution: Solution, agents: int, seed: int, engine: Engine, replication: int
) -> Sample:
    """`verify` judges whole paths, under the names of the series."""
    sample = replicate(solution, agents, seed, engine, replication)
    return {**sample} | {
        name: sample[f"{name}_path"] for name in _TITLES if f"{name}_path" in sample
    }


def summarise(solution: Solution, agents: int, samples: Samples) -> Findings:
    """The simulated series against the limit's."""
    limit, failed = _limit(solution), float(samples["uncleared_share"].mean())
    if failed == 1:
        raise NoSolutionError(
            f"a sample of {agents:,} was too small to clear the market at any date: its goods fall "
            "short of aggregate output even if all demand is met; use more firms"
        )
    names = list(limit.columns[1:])
    paths = {name: samples[f"{name}_path"] for name in names}
    table = limit.rename(columns={name: f"{name}_limit" for name in names})
    table = table.assign(**bands(paths, names))
    lead, many = names[0], len(samples["reset_rate"]) > 1
    gap = math.sqrt(np.nanmean((paths[lead] / limit[lead].to_numpy() - 1) ** 2))
    firms = "1 firm" if agents == 1 else f"{agents:,} firms"
    summary = [
        f"With {firms}, the gap between {_TITLES[lead][0].lower()} and its limit is "
        f"{100 * gap:.2g}% (root mean square over {len(limit)} dates)."
    ]
    if failed:
        summary.append(f"The sample was too small to clear at {failed:.1%} of the dates.")
    panels = []
    for name in names:
        layers: list[Band | Line] = [
            *([Band("series", "time", f"{name}_low", f"{name}_high", color=0)] if many else []),
            Line("series", "time", name, label=firms, color=0),
            Line("series", "time", f"{name}_limit", "dashed", label="limit", color=6),
        ]
        panels.append(Panel(_TITLES[name][0], "years", _TITLES[name][1], layers))
    caption = "The mean of the replications, in a band from 5% to 95%." if many else ""
    chart = Chart("population", "A finite population beside the limit", panels, caption)
    return Findings(summary, tables={"series": table}, charts=[chart])


def _heavy_tail(name: str, solution: Solution) -> str:
    """Why a series that averages a power of old prices has no rate to judge, if it has none.

    Its k-th moment is finite only if prices are reset faster than k times that power's growth.
    """
    given = solution.scenario.parameters
    power = {
        "excess_demand_share": given.elasticity - 1,
        "price_level": given.elasticity - 1,
        "input_demand": given.elasticity / (1 - given.fixed_share),
    }.get(name)
    if power is None or given.inflation < (bound := solution.steady.reset_rate / power) / 3:
        return ""
    if given.inflation >= bound / 2:
        return (
            f"its variance is infinite above {bound / 2:.2%} inflation, because a few very old "
            "prices dominate the sample; it converges, but more slowly than at slope -0.5"
        )
    return (
        f"it has no third moment above {bound / 3:.2%} inflation: its spread rests on prices too "
        "old and rare to be sampled, so its slope cannot be estimated"
    )


def plan(solution: Solution) -> Plan:
    """Judge every series whose tail allows it, along its whole path."""
    limit, errors = _limit(solution), solution.response.grid_error if solution.response else {}
    notes = {name: _heavy_tail(name, solution) for name in limit.columns[1:]}
    statistics = [
        Statistic(name, limit[name], errors.get(name, 0.0), rate=None if note else -0.5, note=note)
        for name, note in notes.items()
    ]
    return Plan(statistics, (300, 3_000, 30_000), 100, measure=partial(_measure, solution))
