"""The choice within a year: how hard to search, and so how much to consume, given spending."""

import math
from typing import NamedTuple

import numpy as np

from equilibrium.shopping.income import Grids
from equilibrium.shopping.prices import PriceDistribution
from equilibrium.shopping.scenario import Parameters
from stockout.arrays import Floats
from stockout.jit import jit

# Tables have 2**8 even steps in each doubling of spending, so that a float's leading bits are
# its place in the table and a look-up needs neither a logarithm nor a search.
_BITS = 8
_SHIFT = 52 - _BITS
_PLACE_OF_ONE = 1023 << _BITS

# Values of log(1 - s), rising to 0. Log spending is nearly linear in it.
_SWEEP = -np.append(np.geomspace(300, 3, 500), np.linspace(3, 0, 1500)[1:])


class Choice(NamedTuple):
    """The best use of each level of spending. `log_marginal` is log U'(e)."""

    search: Floats
    price: Floats
    consumption: Floats
    effort: Floats
    log_marginal: Floats


class Menu(NamedTuple):
    """A worker's or a retiree's choices, tabulated up to satiation or beyond anyone's means."""

    spending: Floats
    marginal: Floats  # U'(e) times a constant that is the same at all ages; 0 at the last node
    search: Floats
    effort: Floats


def satiation(parameters: Parameters, retired: bool) -> float:
    """The consumption beyond which the effort of buying more outweighs its use (c_sat)."""
    if parameters.frictionless:
        return math.inf
    phi, cost = parameters.effort_curvature, parameters.retiree_effort_cost if retired else 1.0
    log_ratio = (1 + phi) * math.log(parameters.match_efficiency) - math.log(cost)
    return math.exp(log_ratio / (parameters.risk_aversion + phi))


def spending_limits(
    parameters: Parameters, prices: PriceDistribution, retired: bool
) -> tuple[float, float]:
    """The spending at which a household stops searching, and that at which it is satiated."""
    sated = (1 + parameters.sales_tax) * prices.captive_price * satiation(parameters, retired)
    if prices.search_benefit == 0:
        return 0.0, sated
    power = -1 / (parameters.risk_aversion + parameters.effort_curvature)
    return sated * (1 + 2 * prices.captive_price / prices.search_benefit) ** power, sated


def choose(
    parameters: Parameters, prices: PriceDistribution, spending: Floats, retired: bool
) -> Choice:
    """Maximise utility less the cost of effort, at positive spending no higher than satiation."""
    sigma, benefit = parameters.risk_aversion, prices.search_benefit
    gross = 1 + parameters.sales_tax
    searching = spending < spending_limits(parameters, prices, retired)[0]
    single = np.ones_like(spending)  # 1 - s, which keeps its digits as s nears 1
    if searching.any():
        swept = _log_spending(parameters, prices, retired)
        single[searching] = np.exp(np.interp(np.log(spending[searching]), swept, _SWEEP))
    price = prices.captive_price - (1 - single) * benefit
    consumption = spending / (gross * price)
    fullness = np.minimum(consumption / satiation(parameters, retired), 1)
    kept = np.where(  # the share of marginal utility that the cost of effort leaves
        searching,
        price / (price + single * (2 - single) * benefit / 2),
        1 - fullness ** (sigma + parameters.effort_curvature),
    )
    with np.errstate(divide="ignore"):
        log_marginal = np.log(kept / (gross * price)) - sigma * np.log(consumption)
    effort = (2 - single) / single * consumption / parameters.match_efficiency
    return Choice(
        1 - single, price, consumption, effort * (not parameters.frictionless), log_marginal
    )


def _log_spending(parameters: Parameters, prices: PriceDistribution, retired: bool) -> Floats:
    """The log spending at which each search intensity of the sweep is best."""
    phi, single = parameters.effort_curvature, np.exp(_SWEEP)
    lowest = prices.captive_price - prices.search_benefit
    bracket = 2 * lowest / prices.search_benefit + single * (4 - single)
    burden = phi * np.log(2 - single) + np.log(bracket) - (2 + phi) * _SWEEP
    log_price = np.log((1 + parameters.sales_tax) * (lowest + single * prices.search_benefit))
    level = math.log(satiation(parameters, retired))
    return log_price + level - burden / (parameters.risk_aversion + phi)


def tabulate(parameters: Parameters, prices: PriceDistribution, grids: Grids) -> tuple[Menu, Menu]:
    """The menus of workers and of retirees."""
    poorest = min(income[0, 0] for income in grids.incomes)
    richest = 2 * grids.assets[-1] + max(income[-1, -1] for income in grids.incomes)
    tops = [min(spending_limits(parameters, prices, kind)[1], richest) for kind in (False, True)]
    menus, unit = [], None
    for retired, top in zip((False, True), tops, strict=True):
        doublings = math.ceil(math.log2(top / min(poorest, *tops))) + 8
        places = _PLACE_OF_ONE + np.arange(-doublings << _BITS, 1, dtype=np.int64)
        spending = top * (places << _SHIFT).view(np.float64)
        best = choose(parameters, prices, spending, retired)
        unit = best.log_marginal[len(spending) // 2] if unit is None else unit
        marginal = np.exp(np.clip(best.log_marginal - unit, -650, 650))
        marginal[-1] = 0.0
        menus.append(Menu(spending, marginal, best.search, best.effort))
    return menus[0], menus[1]


@jit(inline=True, allocates=False)
def locate(spending: float, top: float, size: int) -> tuple[int, float]:
    """The node below `spending` in a menu of `size` nodes up to `top`, and the next's weight."""
    first = (_PLACE_OF_ONE - size + 1) << _SHIFT
    bits = int(np.float64(spending / top).view(np.int64)) - first
    bits = min(max(bits, 0), (size - 1) << _SHIFT)
    node = min(bits >> _SHIFT, size - 2)
    return node, (bits - (node << _SHIFT)) * 2.0**-_SHIFT


@jit(inline=True, allocates=False)
def read(column: Floats, node: int, weight: float) -> float:
    """A column of a menu, between two nodes."""
    return (1 - weight) * column[np.uint64(node)] + weight * column[np.uint64(node + 1)]
