"""The SimPy engine: one process a shopper. Subclass `Shopper` or `Store` to change a rule."""

from collections.abc import Generator

import simpy

from abm.panic.ledger import (
    EVENTS,
    FIRST_STOCK,
    LAST_STOCK,
    REFUSED,
    REPLACED,
    SERVED,
    TURNOVER,
    Ledger,
    count_runout,
    log_event,
    record_stockless,
    record_turnover,
)
from abm.panic.rules import (
    Constants,
    PolicyTable,
    allowed_order,
    choose_target,
    delivered,
    drawn_stock,
    is_searching,
    search_start,
    serve,
    step_at,
)
from abm.streams import exponential, uniform
from stockout import InputError


class Store:
    """The one store. `sold` counts units since week 0.

    Parameters
    ----------
    setting : Constants
        The run's fixed numbers; `simulate` passes them.
    """

    def __init__(self, setting: Constants) -> None:
        self._constants, self.sold = setting, 0.0

    def shelf(self, week: float) -> float:
        """The store's stock.

        Parameters
        ----------
        week : float
            Weeks since the announcement.

        Returns
        -------
        float
            Units; below 0 by at most one order under the whole-order rule.
        """
        constants = self._constants
        arrived = delivered(constants.supply, constants.delivery_interval, week)
        return constants.first_shelf + arrived - self.sold

    def serve(self, week: float, order: float) -> tuple[bool, float]:
        """Answer an order.

        Parameters
        ----------
        week : float
            Weeks since the announcement.
        order : float
            The units asked for, after any quota.

        Returns
        -------
        tuple of (bool, float)
            Whether the buyer is served, and the units handed over.
        """
        return serve(self._constants.store_rule, self.shelf(week), order)


class Shopper:
    """A household that follows the equilibrium rule, and then each entrant that replaces it.

    `number` identifies it and `week` is its clock. A subclass may override `start`, `order` and
    `after_visit`, and may set `caution`, the units by which it raises the threshold.

    Parameters
    ----------
    number : int
        From 0; an entrant keeps it.
    store : Store
        Where it shops.
    setting, habits, ledger
        The run's fixed numbers, the equilibrium rule and the records; `simulate` passes them.
    """

    def __init__(
        self, number: int, store: Store, setting: Constants, habits: PolicyTable, ledger: Ledger
    ) -> None:
        self.number, self.store, self.week, self.caution = number, store, 0.0, 0.0
        self._constants, self._policy, self._ledger, self._draw = setting, habits, ledger, 0
        self._runout = drawn_stock(setting, number, 0) + (
            setting.gift if number < setting.gifted else 0.0
        )
        ledger.totals[FIRST_STOCK] += self._runout
        count_runout(ledger.runouts[0], ledger.frequency, self._runout, 1)
        self.start()

    @property
    def stock(self) -> float:
        """Units at home."""
        return max(self._runout - self.week, 0.0)

    def start(self) -> None:
        """Set up a new household: called at week 0, and for each entrant."""

    def order(self) -> float:
        """Decide what to ask for now.

        Returns
        -------
        float
            Units. Any quota is applied afterwards.
        """
        policy, luck = self._policy, uniform(self._constants.target_key, self.number, self._draw)
        target = choose_target(policy.targets, policy.frequency, self.week, self.stock, luck)
        return target - self.stock

    def after_visit(self, order: float, received: float) -> None:
        """React to what the store handed over.

        Parameters
        ----------
        order : float
            The units asked for, after any quota.
        received : float
            The units handed over.
        """

    def live(self, clock: simpy.Environment) -> Generator[simpy.Event, None, None]:
        """Wait until the stock is low, search until a store is found, buy, and repeat.

        Parameters
        ----------
        clock : simpy.Environment
            The run's clock, in weeks.

        Returns
        -------
        generator
            The SimPy process.
        """
        constants, policy, ledger = self._constants, self._policy, self._ledger
        while True:
            wait = constants.mean_wait * exponential(constants.wait_key, self.number, self._draw)
            life = constants.mean_life * exponential(constants.life_key, self.number, self._draw)
            self._draw += 1
            felt_runout = self._runout - self.caution
            visit = wait + search_start(policy, self.week, felt_runout)
            leave = self.week + life
            until = min(visit, leave, constants.horizon)
            if self._runout < until:
                record_stockless(ledger.flows, ledger.step, max(self._runout, self.week), until)
            yield clock.timeout(max(until - clock.now, 0.0))
            self.week = until
            if until == constants.horizon:
                ledger.totals[LAST_STOCK] += self.stock
                return
            if leave < visit:
                self._replace()
            elif is_searching(policy.threshold, policy.frequency, until, felt_runout):
                self._visit()

    def _replace(self) -> None:
        ledger, stock = self._ledger, drawn_stock(self._constants, self.number, self._draw)
        record_turnover(
            ledger.flows, ledger.runouts, ledger.step, ledger.bin_steps,
            self.week, self._runout, stock,
        )  # fmt: skip
        self._log(REPLACED, 0.0, stock)
        self._runout, self.caution = self.week + stock, 0.0
        self.start()

    def _visit(self) -> None:
        constants, ledger, week = self._constants, self._ledger, self.week
        wanted = float(self.order())
        if not abs(wanted) < 1e9:
            raise InputError(f"{type(self).__name__}.order returned {wanted}, not a quantity")
        order = allowed_order(wanted, week, constants.quota, constants.quota_end)
        is_served, received = self.store.serve(week, order)
        self.store.sold += received
        self._log(SERVED if is_served else REFUSED, order, received)
        step = step_at(ledger.frequency, len(ledger.flows), week)
        weeks_left = (step + 1) * ledger.step - week
        ledger.flows[step, :TURNOVER] += 1, is_served, order, received, received * weeks_left
        if is_served:
            counts = ledger.runouts[step // ledger.bin_steps + 1]
            count_runout(counts, ledger.frequency, self._runout, -1)
            self._runout = max(self._runout, week) + received
            count_runout(counts, ledger.frequency, self._runout, 1)
        self.after_visit(order, received)

    def _log(self, kind: int, order: float, received: float) -> None:
        events, totals = self._ledger.events, self._ledger.totals
        if 0 < len(events) <= totals[EVENTS]:
            events.resize(2 * len(events), refcheck=False)
        log_event(events, totals, self.week, self.number, kind, self.stock, order, received)


def run_simpy(
    constants: Constants,
    policy: PolicyTable,
    ledger: Ledger,
    agents: int,
    shopper: type[Shopper],
    store: type[Store],
) -> None:
    """Simulate into `ledger`."""
    clock, shop = simpy.Environment(), store(constants)
    for number in range(agents):
        clock.process(shopper(number, shop, constants, policy, ledger).live(clock))
    clock.run()
