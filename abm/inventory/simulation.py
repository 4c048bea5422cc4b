"""A finite population of firms beside the continuum, on one path of productivity."""

import numpy as np
import pandas as pd

from abm.inventory.accounts import BURN_IN, productivity_paths
from abm.inventory.fast_engine import Totals, trade
from abm.inventory.rules import firm_inputs, firm_keys
from abm.inventory.run import Run
from abm.population import Engine, check_run, require_fast_engine
from equilibrium.inventory import Scenario, Solution
from stockout.arguments import check_first_argument

BYTES_PER_FIRM = 8


def simulate(
    solution: Solution,
    agents: float,
    seed: int = 0,
    *,
    replication: int = 0,
    engine: Engine | None = None,
    events: bool = False,
) -> Run:
    """Run firms that follow the continuum's rule at their own mean inventory.

    Parameters
    ----------
    solution : equilibrium.inventory.Solution
        The limit, from `solve`.
    agents : int
        The number of firms; 1e6 is fine.
    seed : int, default 0
        With `replication`, it decides every random draw.
    replication : int, default 0
        Which of a seed's independent runs this is.
    engine : {None, "fast"}, default None
        The model ticks in periods, so "simpy" is refused.
    events : bool, default False
        True is refused, for the same reason.

    Returns
    -------
    Run
        The firms and the continuum, for the scenario's `agents.quarters`.

    Examples
    --------
    >>> from abm.inventory import simulate
    >>> from equilibrium.inventory import Scenario, solve
    >>> len(simulate(solve(Scenario(agents={"quarters": 8})), 1000).series)
    8
    """
    check_first_argument(solution, Solution, "simulate")
    require_fast_engine("inventory", engine, events)
    count = check_run(agents, seed, replication, engine or "fast", bytes_per_agent=BYTES_PER_FIRM)
    scenario = solution.scenario
    quarters = BURN_IN + scenario.agents.quarters
    history = productivity_paths(scenario, quarters, 1, seed, replication=replication)[:, 0]
    continuum, shocks = solution.path(history), history[BURN_IN:]
    means = [float(continuum["inventory"].iloc[BURN_IN - 1])]
    inventory, keys, totals = np.full(count, means[0]), firm_keys(seed, replication, "firm"), []
    for quarter, shock in enumerate(shocks):
        inputs = firm_inputs(scenario, solution.policy.quarter(means[-1], shock))
        totals.append(trade(inventory, inputs, keys, quarter))
        means.append(totals[-1].inventory / count)
    solution.warn_outside(np.array(means[:-1]), shocks)
    limit = continuum.iloc[BURN_IN:].reset_index(drop=True).assign(quarter=np.arange(len(shocks)))
    per_firm = pd.DataFrame(totals, columns=Totals._fields) / count
    series = limit[["quarter", "log_productivity"]].join(_series(scenario, per_firm, means))
    firms = pd.DataFrame({"inventory": inventory}, copy=False)
    return Run(
        series, limit, firms, solution=solution, agents=count, seed=seed, replication=replication
    )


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
