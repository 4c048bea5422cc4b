"""Verify a town against its own limit, and three special towns against the models in it."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abm.population import Engine
from abm.town import simulate
from equilibrium.town import Solution, solve
from equilibrium.town.limit import Limit
from experiments.models.panic.adapter import PanicAdapter
from experiments.models.town import special_towns, summary
from experiments.models.town.few_firms import PAIRS, few_firms, with_firms
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan, Statistic

_LADDER = (3_000, 10_000, 30_000, 100_000, 300_000)
_SHOPPERS_PER_FIRM = 40
_ONE_STORE = "one_store_"
_SHORT_FILL_RATE, _SHORT_AVAILABILITY = 0.97, 0.8
_MILD = "the shortage is mild, and near its bound of 1 a small town has no fixed rate"


def _prefix(solution: Solution) -> str:
    """Before the one store's statistics, if the town's own take their names."""
    return _ONE_STORE * solution.has_limit


def measure_town(
    solution: Solution, agents: int, seed: int, engine: Engine, replication: int, **behaviour: Any
) -> Sample:
    """One run of the town, with firms in proportion to its shoppers."""
    firms = max(round(agents / (_SHOPPERS_PER_FIRM * solution.scenario.retailer_count)), 1)
    sized = with_firms(solution, firms)
    run = simulate(sized, agents, seed, replication=replication, engine=engine, **behaviour)
    return {**run.welfare(), **summary.paths(run), "shipments": run.columns("reviews")["shipments"]}


def _measure(
    towns: tuple[Solution, Solution, Solution],
    behaviour: Mapping[str, Any],
    agents: int,
    seed: int,
    engine: Engine,
    replication: int,
) -> Sample:
    town, nested, market = towns
    found = dict(special_towns.measure_market(market, agents, seed + 1, engine, replication))
    if town.has_limit:
        found |= measure_town(town, agents, seed + 2, engine, replication, **behaviour)
    own = {} if town.has_limit else behaviour
    run = simulate(nested, agents, seed, replication=replication, engine=engine, **own)
    return found | {_prefix(town) + n: x for n, x in (run.welfare() | run.columns()).items()}


def _limits(limit: Limit, bin_steps: int) -> dict[str, Any]:
    shipments = {"shipments": limit.reviews["shipments"].to_numpy()}
    return limit.columns(bin_steps) | limit.welfare() | shipments


def town_statistics(solution: Solution) -> list[Statistic]:
    """The town's limit. Its grid error is found under the same rule, which the runs follow too."""
    limit = solution.limit
    finer_limit = Limit(limit.town, solution.policy, limit.step / 2, 2 * (len(limit.edges) - 1))
    limits, finer = _limits(limit, limit.bin_steps), _limits(finer_limit, 2 * limit.bin_steps)

    def statistic(name: str, weights: Any = 1.0) -> Statistic:
        # The scheme is at least first order: half the step removes half its error or more.
        found = Statistic(name, limits[name], 2 * abs(limits[name] - finer[name]), weights)
        if np.any(weights):
            return found
        return dataclasses.replace(found, weights=1.0, rate=None, note=_MILD)

    return [
        statistic("consumer_surplus"),
        statistic("fill_rate", float(limits["fill_rate"] < _SHORT_FILL_RATE)),
        statistic(
            "availability", limits["searching"] * (limits["availability"] < _SHORT_AVAILABILITY)
        ),
        statistic("store_stock"),
        statistic("stockless"),
        *([statistic("shipments")] if len(limit.reviews) else []),
    ]


def plan(solution: Solution, behaviour: Mapping[str, Any], small: int) -> Plan:
    """Judge all four towns on one ladder. `small` is the size of a small town."""
    base, prefix = PanicAdapter().plan(solution.panic), _prefix(solution)
    nested = special_towns.one_store(solution)
    market = solve(special_towns.calm_market(solution.scenario))
    statistics = [
        *(town_statistics(solution) if solution.has_limit else []),
        *(dataclasses.replace(item, name=prefix + item.name) for item in base.statistics),
        *special_towns.market_statistics(market),
    ]
    opening = "This town has no limit of its own, so only three special towns are judged."
    if solution.has_limit:
        growing = (
            f", with a firm for every {_SHOPPERS_PER_FIRM} shoppers" * solution.scenario.has_firms
        )
        opening = f"The town itself is judged{growing}, and so are three special towns."
    note = (
        f"{opening} One store with rational shoppers and a steady supply must give the panic "
        "model. In a calm town, firms must ration as in the rationing model, and retailers with "
        "dispersed prices must earn equal profits."
    )
    return dataclasses.replace(
        base,
        statistics=statistics,
        agents=_LADDER,
        replications=32,
        measure=partial(_measure, (solution, nested, market), behaviour),
        notes=[note, *base.notes, *few_firms(solution, small, PAIRS * (not behaviour)).summary],
        pictured=2,
    )


def summarise(solution: Solution, agents: int, samples: Samples) -> Findings:
    """The town over its limit, the panic model's figures, and one for the two other limits."""
    own = {name.removeprefix(_ONE_STORE): x for name, x in samples.items() if _ONE_STORE in name}
    nested = PanicAdapter().summarise(solution.panic, agents, own or samples)
    lines = [f"At one store: {line[0].lower()}{line[1:]}" for line in nested.summary[:1]]
    if solution.has_limit:
        surplus = pd.Series(samples["consumer_surplus"])
        first = (
            f"With {agents:,} shoppers the town's consumer surplus is {surplus.mean():,.1f} "
            f"(standard error {surplus.sem():.2g}){summary.beside_limit(solution)}."
        )
        lines.insert(0, first)
        nested = summary.over_limit(solution, agents, samples) + nested.figures(
            "one_store", "At one store"
        )
    nested.summary = lines
    return nested + special_towns.market_figure(solution, agents, samples)
