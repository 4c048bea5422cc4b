"""The compiled engine of the market."""

from abm.storage.rules import (
    Accounts,
    Constants,
    next_posting,
    posting_trader,
    quote,
    settle,
    storer_in_turn,
)
from stockout.arrays import Floats
from stockout.jit import jit
from stockout.prefetch import prefetch

_LOOK_AHEAD = 8  # postings; their time covers a miss of the cache


@jit(allocates=False)
def run_market(
    constants: Constants, accounts: Accounts, crisis: int, lots: int, ends: Floats, times: Floats
) -> int:
    """Trade through the spells that finish at `ends`, and return the number of trades."""
    now, trades, draw, reported = 0.0, 0, 0, 0
    for end in ends:
        while now < end:
            price, speed = quote(constants, crisis, lots)
            wait, trader = next_posting(constants, speed, draw)
            prefetch(accounts.traders, 2 * posting_trader(constants, draw + _LOOK_AHEAD))
            draw += 1
            now = min(now + wait, end)  # waits are memoryless, so a cut one is drawn anew
            while reported < len(times) and times[reported] <= now:
                accounts.lots[reported] = lots
                reported += 1
            if now < end:
                storer, change = storer_in_turn(constants.agents, crisis, lots), 1 - 2 * crisis
                settle(accounts, trader, storer, change, price / constants.agents)
                lots += change
                if trades < len(accounts.log):
                    row = accounts.log[trades]
                    row[0], row[1], row[2], row[3], row[4] = now, trader, storer, price, lots
                trades += 1
        crisis = 1 - crisis
    return trades
