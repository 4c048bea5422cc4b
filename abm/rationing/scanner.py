"""The weekly scanner panel that the firms generate, a few blocks at a time.

A store is a vanishing part of the economy, so these firms take wages and output from the limit.
As in Holden (2025), a price changes at the start of a week and sales are read at its end: a price
in its n-th week is exactly n weeks old.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from abm.population import check_run
from abm.rationing import rules
from abm.rationing.constants import Constants, make_constants
from abm.streams import generator, stream_key, uniform
from equilibrium.rationing import Solution
from equilibrium.rationing.scenario import WEEKS_PER_YEAR, Panel
from stockout import InputError
from stockout.arguments import check_first_argument
from stockout.arrays import Floats, Integers
from stockout.jit import jit

_CHUNK_ROWS = 1_000_000
_PRICE_SPREAD = 4.0  # products' first prices lie between about 1 and this


@jit(allocates=False)
def _post_prices(
    constants: Constants, first: int, clocks: Floats, posted: Floats, log_prices: Floats
) -> None:
    """Each firm's nominal price by week, given the clock and the reset price at weeks' starts."""
    key, regular = constants.reset_key, constants.regular
    for row in range(len(log_prices)):
        firm, draw = first + row, 1
        clock = rules.first_reset(key, firm, regular)
        age = -rules.read_off(clock, constants.clocks, constants.dates)
        start = -math.ceil(age * WEEKS_PER_YEAR) / WEEKS_PER_YEAR
        price = rules.read_off(start, constants.dates, constants.log_prices)
        due = rules.next_reset(clock, key, firm, draw, regular)
        for week in range(log_prices.shape[1]):
            while due <= clocks[week + 1]:
                price, draw = posted[week], draw + 1
                due = rules.next_reset(due, key, firm, draw, regular)
            log_prices[row, week] = price


@jit(allocates=False)
def _sell(
    constants: Constants, first: int, draws: int, market: Floats, log_prices: Floats, sold: Floats
) -> None:
    """Mean sales by firm and week. `market` has ln P, ln Y and ln(W / A) at the weeks' ends."""
    elasticity, shape = constants.elasticity, constants.demand_shape
    for row in range(len(sold)):
        for week in range(sold.shape[1]):
            price, output = log_prices[row, week] - market[0, week], market[1, week]
            cap = rules.log_supply_cap(price, market[2, week], constants.fixed_share)
            if draws == 0:
                most = rules.log_demand(price, 0.0, elasticity, shape) + output
                sold[row, week] = rules.expected_sales(most, cap, elasticity, shape)
                continue
            total = 0.0
            for draw in range(week * draws, (week + 1) * draws):
                shock = rules.log_demand_shock(constants.demand_key, first + row, draw, shape)
                total += rules.sales(
                    rules.log_demand(price, shock, elasticity, shape) + output, cap
                )
            sold[row, week] = total / draws


@jit(allocates=False)
def _price_points(key: int, products: Integers, log_points: Floats) -> None:
    """ln of the money price of each product's unit, the same in every store."""
    for row in range(len(products)):
        log_points[row] = math.log(_PRICE_SPREAD) * uniform(key, products[row], 0)


def scanner_panel(
    solution: Solution, agents: float, seed: int = 0, *, replication: int = 0
) -> Iterator[pd.DataFrame]:
    """Generate weekly scanner data, with the options of the scenario's `[panel]` table.

    Parameters
    ----------
    solution : equilibrium.rationing.Solution
        The limit, from `solve`.
    agents : int
        The number of store-product pairs.
    seed : int, default 0
        With `replication`, it decides every random draw.
    replication : int, default 0
        Which of a seed's independent runs this is.

    Returns
    -------
    iterator of DataFrame
        Chunks of store, category, product, week, price and units, ordered by category, store,
        product and week. Join them with `pandas.concat`; a category-store block is split between
        two only if it is larger than a chunk.
    """
    check_first_argument(solution, Solution, "scanner_panel")
    count = check_run(agents, seed, replication, bytes_per_agent=0)
    return _Scanner(solution, seed, replication).chunks(count)


class _Scanner:
    def __init__(self, solution: Solution, seed: int, replication: int) -> None:
        given, self.plan = solution.scenario.parameters, solution.scenario.panel
        self.seed, self.replication = seed, replication
        self.constants = make_constants(solution, seed, replication)
        path = solution.at(np.arange(self.plan.weeks + 1) / WEEKS_PER_YEAR)
        level, self.clocks = (np.array(path[name]) for name in ("log_price_level", "reset_clock"))
        if np.abs(level).max() > 600:
            raise InputError("panel.weeks: prices overflow in so long a panel; use fewer weeks")
        self.posted = np.log(path["reset_price"].to_numpy()) + level
        # An infinite cap is what forbidding rationing means.
        wage = np.log(path["wage"] / given.productivity) if given.rationing else level - math.inf
        self.market = np.array([level, np.log(path["output"]), wage])[:, 1:].copy()
        self.units = self.plan.units / solution.steady.output

    def chunks(self, firms: int) -> Iterator[pd.DataFrame]:
        stride = max(_CHUNK_ROWS // self.plan.weeks, 1)
        stride = stride - stride % self.plan.products or stride
        for first in range(0, firms, stride):
            yield self._chunk(first, min(stride, firms - first))

    def _chunk(self, first: int, firms: int) -> pd.DataFrame:
        plan, shape = self.plan, (firms, self.plan.weeks)

        def random(purpose: str) -> np.random.Generator:
            return generator(self.seed, self.replication, f"{purpose} from firm {first}")

        log_prices, sold, points = np.empty(shape), np.empty(shape), np.empty(firms)
        _post_prices(self.constants, first, self.clocks, self.posted, log_prices)
        if plan.sale_share:
            cuts = random("cuts").random(shape) < plan.sale_share
            log_prices[cuts] += math.log1p(-plan.sale_discount)
        _sell(self.constants, first, plan.draws, self.market, log_prices, sold)
        block, place = np.divmod(np.arange(first, first + firms), plan.products)
        category, store = np.divmod(block, plan.stores)
        product = category * plan.products + place
        _price_points(stream_key(self.seed, self.replication, "price points"), product, points)
        prices = np.exp(log_prices + points[:, None])
        if plan.tick:
            prices = np.round(np.maximum(np.round(prices / plan.tick), 1) * plan.tick, 12)
        names = {"store": store, "category": category, "product": product}
        columns = {
            key: np.repeat(ids.astype(np.int32) + 1, plan.weeks) for key, ids in names.items()
        }
        columns["week"] = np.tile(np.arange(1, plan.weeks + 1, dtype=np.int32), firms)
        columns |= {
            "price": prices.ravel(),
            "units": _count(self.units * sold.ravel(), plan, random),
        }
        if plan.missing_share:
            kept = random("gaps").random(sold.size) >= plan.missing_share
            columns = {key: column[kept] for key, column in columns.items()}
        return pd.DataFrame(columns, copy=False)


def _count(units: Floats, plan: Panel, random: Callable[[str], np.random.Generator]) -> np.ndarray:
    """Units as the till records them."""
    if not units.max() < (math.inf if plan.counts == "exact" else 1e18):
        raise InputError(
            "panel: some weekly sales are too large to record; lower panel.units, "
            "panel.sale_discount or parameters.elasticity"
        )
    if plan.counts == "exact":
        return units
    if plan.counts == "poisson":
        return random("counts").poisson(units)
    nudge = random("counts").random(len(units)) if plan.counts == "random" else 0.0
    return (units + nudge).astype(np.int64)
