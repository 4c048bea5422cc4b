"""The SimPy engine: one process for each firm."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abm.rationing import rules
from abm.rationing.constants import Constants, Offers
from stockout import InputError
from stockout.arrays import Floats


class Firm:
    """A firm with a sticky price. Subclass it, and pass the class to `simulate` as `firm`.

    `log_price` is nominal, and `clock` is the reset clock at its latest (or pending) reset. That
    clock is the integral of the reset rate: a firm resets once per unit of it on average.

    Parameters
    ----------
    env : simpy.Environment
        Its time is in years.
    setting : Constants
        The parameters, random streams and reset prices that all firms share.
    number : int
        The firm's number, from 0.
    """

    def __init__(self, env: Any, setting: Constants, number: int) -> None:
        self.env, self.setting, self.number = env, setting, number
        self.clock = rules.first_reset(setting.reset_key, number, setting.regular)
        self.resets = 0
        self.log_price = self.choose_log_price()

    def choose_log_price(self) -> float:
        """Choose the price to post at a reset.

        Returns
        -------
        float
            The log nominal price; by default the one that is optimal in the limit.
        """
        return rules.read_off(self.clock, self.setting.clocks, self.setting.log_prices)

    def next_reset(self) -> float:
        """Choose when the price will next change.

        Returns
        -------
        float
            A reading of the reset clock, after `clock` and above 0.
        """
        key, regular = self.setting.reset_key, self.setting.regular
        return rules.next_reset(self.clock, key, self.number, self.resets + 1, regular)

    def log_demand_shock(self, observation: int) -> float:
        """Draw the demand shock.

        Parameters
        ----------
        observation : int
            The observation date's number, from 0.

        Returns
        -------
        float
            ln zeta.
        """
        key, shape = self.setting.demand_key, self.setting.demand_shape
        return rules.log_demand_shock(key, self.number, observation, shape)

    def log_supply_cap(self, log_real_price: float) -> float:
        """Choose the most to sell.

        Parameters
        ----------
        log_real_price : float
            ln of the firm's price over the price level.

        Returns
        -------
        float
            ln of the cap if input cost 1; it scales with the cost that clears the market.
        """
        return rules.log_supply_cap(log_real_price, 0.0, self.setting.fixed_share)

    def _live(self, log: list[tuple[float, int, float]]) -> Iterator[Any]:
        while True:
            previous, self.clock = self.clock, self.next_reset()
            if not self.clock > max(previous, 0):
                raise InputError(
                    f"next_reset must return a clock reading after {max(previous, 0):g}, "
                    f"but returned {self.clock!r}"
                )
            date = rules.read_off(self.clock, self.setting.clocks, self.setting.dates)
            yield self.env.timeout(max(date - self.env.now, 0))
            self.log_price = self.choose_log_price()
            self.resets += 1
            log.append((date, self.number, self.log_price))

    def _offer(self, observation: int, log_level: float) -> tuple[float, float, float]:
        price, shock = self.log_price - log_level, self.log_demand_shock(observation)
        demand = rules.log_demand(price, shock, self.setting.elasticity, self.setting.demand_shape)
        return shock, demand, self.log_supply_cap(price)


class SimpyFirms:
    """The counterpart of `FastFirms`."""

    def __init__(self, setting: Constants, firms: int, record: bool, kind: type[Firm]) -> None:
        import simpy

        self.env, self.record = simpy.Environment(), record
        self.events: list[Floats] = []
        self._log: list[tuple[float, int, float]] = []
        self.firms = [kind(self.env, setting, number) for number in range(firms)]
        for firm in self.firms:
            self.env.process(firm._live(self._log))  # type: ignore[arg-type]

    def advance(self, date: float) -> int:
        """Move to `date`, and return the number of resets on the way."""
        self._log.clear()
        if date > self.env.now:
            self.env.run(until=date)
        if self.record:
            self.events.append(np.array(self._log).reshape(-1, 3))
        return len(self._log)

    def offers(self, observation: int, log_level: float) -> Offers:
        """Ask every firm for its demand and its supply cap."""
        offers = np.array([firm._offer(observation, log_level) for firm in self.firms]).T.copy()
        if np.isnan(offers).any():
            raise InputError(
                "a firm's price, demand shock or supply cap is NaN; check the subclass"
            )
        return Offers(*offers)
