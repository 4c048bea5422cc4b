"""The market on SimPy. Subclass `Trader` or `Storer` to change how an agent behaves."""

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
import simpy

from abm.storage.rules import Accounts, Constants, next_posting, quote, settle, storer_in_turn
from stockout.arrays import Floats

Process = Generator[simpy.Event, Any, None]


class Storer:
    """Takes the other side of traders' lots. In equilibrium it is indifferent, so it agrees.

    Parameters
    ----------
    market : Market
        Its `time`, `crisis` and `lots` (in store) may be read.
    number : int
        The agent's number, from 0.
    """

    def __init__(self, market: "Market", number: int) -> None:
        self.market, self.number = market, number

    @property
    def lots(self) -> int:
        """The lots it holds."""
        return int(self.market.accounts.storers[self.number, 0])

    def accepts(self, price: float) -> bool:
        """Decide whether to sell a lot (in a crisis) or buy one (in abundance).

        Parameters
        ----------
        price : float
            The equilibrium price of a unit.

        Returns
        -------
        bool
            By default True.
        """
        return True


class Trader:
    """A producer and consumer, with a lot to spare in abundance and one short in a crisis.

    Parameters
    ----------
    market : Market
        Its `time`, `crisis` and `lots` (in store) may be read.
    number : int
        The agent's number, from 0.
    """

    def __init__(self, market: "Market", number: int) -> None:
        self.market, self.number, self.turn = market, number, market.env.event()
        market.env.process(self.live())

    def posts(self, price: float) -> bool:
        """Decide whether to buy a lot (in a crisis) or sell one (in abundance).

        Parameters
        ----------
        price : float
            The equilibrium price of a unit.

        Returns
        -------
        bool
            By default True.
        """
        return True

    def live(self) -> Process:
        """Wait for each turn, and trade if `posts` says so.

        Returns
        -------
        generator
            The trader's SimPy process.
        """
        while True:
            price = yield self.turn
            self.turn = self.market.env.event()
            if self.posts(price):
                self.market.trade(self, price)


class Market:
    """Holds the state that agents may read: `time`, `crisis` and `lots`."""

    def __init__(
        self,
        constants: Constants,
        accounts: Accounts,
        crisis: bool,
        lots: int,
        trader: type[Trader],
        storer: type[Storer],
    ) -> None:
        self.env, self.constants, self.accounts = simpy.Environment(), constants, accounts
        self.time, self.crisis, self.lots = 0.0, crisis, lots
        self.log: list[tuple[float, int, int, float, int]] = []
        self.traders = [trader(self, number) for number in range(constants.agents)]
        self.storers = [storer(self, number) for number in range(constants.agents)]

    def run(self, ends: Floats, times: Floats) -> Floats:
        """Trade through the spells that finish at `ends`, and return the log of trades."""
        opening = self.lots
        self.env.run(self.env.process(self._call_traders(ends)))
        log = np.array(self.log, dtype=float).reshape(-1, 5)
        self.accounts.lots[:] = np.append(opening, log[:, 4])[np.searchsorted(log[:, 0], times)]
        return log

    def trade(self, trader: Trader, price: float) -> None:
        """Settle a posted lot with the first storer who accepts it, if any does."""
        storer = next((one for one in self._candidates() if one.accepts(price)), None)
        if storer is not None:
            change = -1 if self.crisis else 1
            settle(
                self.accounts, trader.number, storer.number, change, price / self.constants.agents
            )
            self.lots += change
            self.log.append((self.time, trader.number, storer.number, price, self.lots))

    def _candidates(self) -> Iterator[Storer]:
        count = self.constants.agents
        first = storer_in_turn(count, int(self.crisis), self.lots)
        for step in range(count):
            storer = self.storers[(first + step) % count]
            if storer.lots or not self.crisis:
                yield storer

    def _call_traders(self, ends: Floats) -> Process:
        draw = 0
        for end in ends:
            while self.time < end:
                price, speed = quote(self.constants, int(self.crisis), self.lots)
                wait, number = next_posting(self.constants, speed, draw)
                draw += 1
                # SimPy adds up delays, so its own clock would miss a spell's end by rounding.
                self.time = min(self.time + wait, end)
                yield self.env.timeout(max(self.time - self.env.now, 0))
                if self.time < end:
                    yield self.traders[number].turn.succeed(price)  # resumes after the trader
            self.crisis = not self.crisis
