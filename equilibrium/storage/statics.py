"""Comparative statics by finite differences."""

from typing import Any

import pandas as pd

from equilibrium.storage.scenario import Scenario
from equilibrium.storage.solver import solve
from equilibrium.storage.supply import ExcessSupply

_RESULTS = ["max_stock", "tail_exponent", "stockout_probability", "mean_stock"]
_STEP = 1e-4


def comparative_statics(
    scenario: Scenario,
    *,
    crisis_supply: ExcessSupply | None = None,
    abundance_supply: ExcessSupply | None = None,
) -> pd.DataFrame:
    """Derivatives of the main results, by central differences.

    Parameters
    ----------
    scenario : Scenario
        The economy.
    crisis_supply, abundance_supply : callable, optional
        As for `solve`. Each fixes its regime's slope and price, whose rows are then left out.

    Returns
    -------
    DataFrame
        A row for each parameter above zero. The last two columns are for the two prices at the mean
        stock.
    """
    given = scenario.parameters
    supplies = {"crisis_supply": crisis_supply, "abundance_supply": abundance_supply}
    regimes = [name.removesuffix("_supply") for name, own in supplies.items() if own]
    fixed = {f"{regime}_{key}" for regime in regimes for key in ("slope", "price")}
    base = solve(scenario, **supplies).summary
    prices = [given.abundance_price, given.price_peg, given.crisis_price]
    nearest = pd.Series(prices).dropna().diff().min()

    def outcome(key: str, value: float) -> Any:
        solution = solve(scenario.replace(parameters={key: value}), **supplies)
        row = solution.table(min(base["mean_stock"], solution.max_stock)).iloc[0]
        return pd.concat([solution.summary[_RESULTS], row[["crisis_price", "abundance_price"]]])

    rows = {}
    for key, value in given:
        if value and key not in fixed:
            step = _STEP * (min(value, nearest) if "price" in key else value)
            rows[key] = (outcome(key, value + step) - outcome(key, value - step)) / (2 * step)
    return pd.DataFrame(rows).T.rename_axis("parameter")
