"""Would one firm gain by leaving the equilibrium price or stock?"""

import math

import numpy as np
import pandas as pd

from abm.inventory.fast_engine import trade
from abm.inventory.rules import firm_inputs, firm_keys
from abm.population import check_run
from equilibrium.inventory import Solution
from stockout import InputError
from stockout.arrays import Floats

_BATCHES = 100
_DEVIATIONS = {
    "price up 2%": (1.02, 1.0),
    "price down 2%": (0.98, 1.0),
    "stock up 10%": (1.0, 1.1),
    "stock down 10%": (1.0, 0.9),
}


def deviation_losses(solution: Solution, draws: float = 2_000_000, seed: int = 0) -> pd.DataFrame:
    """What a lone firm loses in the steady state by changing its price or its stock.

    Parameters
    ----------
    solution : equilibrium.inventory.Solution
        The limit, from `solve`.
    draws : int, default 2,000,000
        Draws of its match and demand, the same for every deviation.
    seed : int, default 0
        It decides every random draw.

    Returns
    -------
    DataFrame
        A row for each `deviation`. `loss` and its `standard_error` are shares of the equilibrium's
        expected profit.
    """
    count = check_run(draws, seed, 0, bytes_per_agent=8 / _BATCHES)
    scenario, steady = solution.scenario, solution.steady_state
    if scenario.retailers is not None:
        raise InputError("retailers bargain over the price, so no lone firm can change it")
    rho, inputs = scenario.parameters.love_of_variety, firm_inputs(scenario, steady.to_dict())
    copies, keys = np.zeros(math.ceil(count / _BATCHES)), firm_keys(seed, 0, "lone firm")

    def profit(price: float, stock: float, sales: Floats) -> Floats:
        unsold = steady["resale_value"] * (stock - sales)
        return price * sales + unsold - steady["wholesale_price"] * stock

    def profits(price_factor: float, stock_factor: float) -> Floats:
        demand = inputs.demand * math.exp(min(math.log(price_factor) * rho / (1 - rho), 500))
        own = inputs._replace(stock=inputs.stock * stock_factor, demand=demand)
        sales = np.array([trade(copies, own, keys, batch).sales for batch in range(_BATCHES)])
        return profit(steady["price"] * price_factor, own.stock, sales / len(copies))

    expected, kept, rows = profit(*steady[["price", "stock", "sales"]]), profits(1.0, 1.0), []
    for name, factors in _DEVIATIONS.items():
        earned = profits(*factors)
        losses = pd.Series(kept - earned) / expected
        rows.append((name, earned.mean(), losses.mean(), losses.sem()))
    return pd.DataFrame(rows, columns=["deviation", "profit", "loss", "standard_error"])
