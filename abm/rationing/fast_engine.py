"""The compiled engine. Firms meet only when the market clears, so it needs no event queue."""

from copy import deepcopy

import numpy as np

from abm.rationing import rules
from abm.rationing.constants import Constants, Offers
from stockout.arrays import Floats, Integers
from stockout.jit import jit


@jit(allocates=False)
def _start(constants: Constants, log_prices: Floats, due: Floats) -> None:
    for firm in range(len(due)):
        clock = rules.first_reset(constants.reset_key, firm, constants.regular)
        log_prices[firm] = rules.read_off(clock, constants.clocks, constants.log_prices)
        due[firm] = rules.next_reset(clock, constants.reset_key, firm, 1, constants.regular)


@jit(allocates=False)
def _reset(
    constants: Constants,
    until: float,
    log_prices: Floats,
    due: Floats,
    draws: Integers,
    log: Floats,
) -> int:
    """Make every reset due by the clock `until`, list those that fit in `log`, and count all."""
    count = 0
    for firm in range(len(due)):
        while due[firm] <= until:
            clock = due[firm]
            log_prices[firm] = rules.read_off(clock, constants.clocks, constants.log_prices)
            if count < len(log):
                log[count, 0] = rules.read_off(clock, constants.clocks, constants.dates)
                log[count, 1] = firm
                log[count, 2] = log_prices[firm]
            count += 1
            draws[firm] += 1
            due[firm] = rules.next_reset(
                clock, constants.reset_key, firm, draws[firm], constants.regular
            )
    return count


@jit(allocates=False)
def _offer(
    constants: Constants, observation: int, log_level: float, log_prices: Floats, offers: Floats
) -> None:
    for firm in range(len(log_prices)):
        price = log_prices[firm] - log_level
        shock = rules.log_demand_shock(
            constants.demand_key, firm, observation, constants.demand_shape
        )
        offers[0, firm] = shock
        offers[1, firm] = rules.log_demand(
            price, shock, constants.elasticity, constants.demand_shape
        )
        offers[2, firm] = rules.log_supply_cap(price, 0.0, constants.fixed_share)


class FastFirms:
    """All firms as arrays. With `record`, `events` gathers (date, firm, log price) of resets."""

    def __init__(self, constants: Constants, firms: int, record: bool) -> None:
        self.constants, self.record = constants, record
        self.events: list[Floats] = []
        self._state = np.empty(firms), np.empty(firms), np.ones(firms, np.int64)
        self._offers = np.empty((3, firms))
        _start(constants, *self._state[:2])

    def advance(self, date: float) -> int:
        """Move to `date`, and return the number of resets on the way."""
        until, log = (
            rules.read_off(date, self.constants.dates, self.constants.clocks),
            np.empty((0, 3)),
        )
        if self.record:
            prices, due, draws = deepcopy(self._state)
            log = np.empty((_reset(self.constants, until, prices, due, draws, log), 3))
            self.events.append(log)
        return _reset(self.constants, until, *self._state, log)

    def offers(self, observation: int, log_level: float) -> Offers:
        """Draw demand. The arrays are valid until the next call."""
        _offer(self.constants, observation, log_level, self._state[0], self._offers)
        return Offers(*self._offers)
