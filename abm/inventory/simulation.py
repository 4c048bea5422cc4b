"""A finite population of firms beside the continuum, on one path of productivity."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.inventory.accounts import BURN_IN, productivity_paths
from abm.inventory.fast_engine import Totals, firm_keys, terms_of, trade
from abm.population import Engine, check_run
from equilibrium.inventory import Scenario, Solution
from stockout import InputError

BYTES_PER_FIRM = 8


@dataclass(frozen=True)
class Run:
    """Quarterly means over firms (`series`), the continuum (`limit`), and the firms at the end."""

    series: pd.DataFrame
    limit: pd.DataFrame
    firms: pd.DataFrame


def check_engine(engine: Engine) -> None:
    """Refuse the event engine."""
    if engine != "fast":
        raise InputError(
            "engine: the inventory model ticks in quarters and has no SimPy version; use 'fast'"
        )


def simulate(
    solution: Solution,
    agents: float,
    seed: int = 0,
    *,
    replication: int = 0,
    engine: Engine = "fast",
) -> Run:
    """Run `agents` firms, who follow the continuum's rule at their own mean inventory."""
    count = check_run(agents, seed, replication, engine, bytes_per_agent=BYTES_PER_FIRM)
    check_engine(engine)
    scenario = solution.scenario
    quarters = BURN_IN + scenario.agents.quarters
    history = productivity_paths(scenario, quarters, 1, seed, replication=replication)[:, 0]
    continuum, shocks = solution.path(history), history[BURN_IN:]
    means = [float(continuum["inventory"].iloc[BURN_IN - 1])]
    inventory, keys, totals = np.full(count, means[0]), firm_keys(seed, replication, "firm"), []
    for quarter, shock in enumerate(shocks):
        terms = terms_of(scenario, solution.policy.quarter(means[-1], shock))
        totals.append(trade(inventory, terms, keys, quarter))
        means.append(totals[-1].inventory / count)
    solution.warn_outside(np.array(means[:-1]), shocks)
    limit = continuum.iloc[BURN_IN:].reset_index(drop=True).assign(quarter=np.arange(len(shocks)))
    per_firm = pd.DataFrame(totals, columns=Totals._fields) / count
    series = limit[["quarter", "log_productivity"]].join(_series(scenario, per_firm, means))
    return Run(series, limit, pd.DataFrame({"inventory": inventory}, copy=False))


def _series(scenario: Scenario, per_firm: pd.DataFrame, means: list[float]) -> pd.DataFrame:
    series = per_firm[["sales", "inventory"]].assign(
        inventory_investment=np.diff(means),
        gdp=per_firm["sales"] + np.diff(means),
        match_probability=per_firm["matches"],
        reselling_share=per_firm["resellers"],
    )
    if scenario.retailers is None:
        series["consumption"] = per_firm["bundle"] ** scenario.parameters.love_of_variety
        series["stockout_probability"] = per_firm["stockouts"] / per_firm["matches"]
    return series
