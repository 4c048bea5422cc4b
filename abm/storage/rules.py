"""The rules of the market, which both engines call.

Goods move in lots of 1/N. All N traders post at the same rate, so the market draws the next
posting at N times that rate and then who made it: exact, and with no queue of events.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.streams import exponential, stream_key, uniform
from equilibrium.storage import Solution
from equilibrium.storage.motion import ABUNDANCE_PRICE, CRISIS_PRICE, INFLOW, OUTFLOW, share_at
from stockout.arrays import Floats, Integers
from stockout.jit import jit

_CELLS = 4096
_LOW_BITS = 2**32 - 1


class Constants(NamedTuple):
    """`quotes[crisis, cell]` is (price, speed), at even steps of `motion.position`."""

    quotes: Floats
    agents: int
    share_per_lot: float  # of the maximum stock
    most_lots: int
    wait_key: int
    trader_key: int


class Accounts(NamedTuple):
    """What a run writes. Accounts are rows of (net lots bought, cash received)."""

    traders: Floats
    storers: Floats
    lots: Integers  # in store at each report time
    log: Floats  # rows of (time, trader, storer, price, lots after), as far as there is room


def make_constants(solution: Solution, agents: int, seed: int, replication: int) -> Constants:
    """Tabulate the equilibrium's prices and speeds for a market of `agents` traders."""
    top = solution.max_stock
    shares = np.minimum(share_at(np.linspace(-1, 1, _CELLS + 1)), 1)
    stock = shares * (top if top < math.inf else 0)  # without a top, nothing depends on the stock
    order = ABUNDANCE_PRICE, INFLOW, CRISIS_PRICE, OUTFLOW
    columns = np.array([solution.motion.at(column, stock) for column in order])
    quotes = np.maximum(columns, 0).reshape(2, 2, -1).transpose(0, 2, 1).copy()
    most = int(min(agents * top * (1 + 1e-12), 2**62))
    keys = (stream_key(seed, replication, purpose) for purpose in ("posting", "trader"))
    return Constants(quotes, agents, 1 / (agents * top) if top else 0.0, most, *keys)


@jit(inline=True, allocates=False)
def quote(constants: Constants, crisis: int, lots: int) -> tuple[float, float]:
    """The price, and the rate at which each trader posts a lot (to buy, in a crisis)."""
    share = min(lots * constants.share_per_lot, 1.0)
    place = (math.sqrt(share) - math.sqrt(1 - share) + 1) * (_CELLS / 2)
    cell = min(int(place), _CELLS - 1)
    above, quotes = place - cell, constants.quotes
    price = (1 - above) * quotes[crisis, cell, 0] + above * quotes[crisis, cell + 1, 0]
    speed = (1 - above) * quotes[crisis, cell, 1] + above * quotes[crisis, cell + 1, 1]
    can_trade = lots > 0 if crisis else lots < constants.most_lots
    return price, speed if can_trade else 0.0


@jit(inline=True, allocates=False)
def posting_trader(constants: Constants, draw: int) -> int:
    return int(uniform(constants.trader_key, draw >> 32, draw & _LOW_BITS) * constants.agents)


@jit(inline=True, allocates=False)
def next_posting(constants: Constants, speed: float, draw: int) -> tuple[float, int]:
    """The wait for the next posting (infinite at a speed of 0), and the trader who makes it."""
    wait = exponential(constants.wait_key, draw >> 32, draw & _LOW_BITS) / (
        speed * constants.agents
    )
    return wait, posting_trader(constants, draw)


@jit(inline=True, allocates=False)
def storer_in_turn(agents: int, crisis: int, lots: int) -> int:
    """Storers are indifferent, so they buy in rotation, and the last lot in is the first out."""
    return (lots - crisis) % agents


@jit(inline=True, allocates=False)
def settle(accounts: Accounts, trader: int, storer: int, change: int, payment: float) -> None:
    """Move `change` lots from a trader to a storer, for `payment` a lot."""
    accounts.traders[trader, 0] -= change
    accounts.traders[trader, 1] += change * payment
    accounts.storers[storer, 0] += change
    accounts.storers[storer, 1] -= change * payment
