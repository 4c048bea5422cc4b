"""The SimPy engine: one process a shopper. Subclass `Shopper` or `Store` to change a rule."""

from collections.abc import Generator

import simpy

from abm.panic import ledger as books
from abm.panic import rules
from abm.panic.ledger import Ledger
from abm.panic.rules import Constants, PolicyTable
from abm.streams import exponential, log, uniform
from stockout import InputError


class Store:
    """The one store. `sold` counts units since week 0."""

    def __init__(self, setting: Constants) -> None:
        self._setting, self.sold = setting, 0.0

    def shelf(self, week: float) -> float:
        """Units in stock."""
        setting = self._setting
        arrived = rules.delivered(setting.supply, setting.delivery_interval, week)
        return setting.first_shelf + arrived - self.sold

    def serve(self, week: float, order: float) -> tuple[bool, float]:
        """Whether the buyer gets anything, and how much."""
        return rules.serve(self._setting.store_rule, self.shelf(week), order)


class Shopper:
    """A household that follows the equilibrium rule, and then each entrant that replaces it.

    `number` identifies it and `week` is its clock. A subclass may override `start`, `order` and
    `after_visit`, and may set `caution`, the units by which it raises the threshold.
    """

    def __init__(
        self, number: int, store: Store, setting: Constants, habits: PolicyTable, ledger: Ledger
    ) -> None:
        self.number, self.store, self.week, self.caution = number, store, 0.0, 0.0
        self._setting, self._habits, self._ledger, self._draw = setting, habits, ledger, 0
        self._runout = self._drawn_stock() + (setting.gift if number < setting.gifted else 0.0)
        ledger.totals[books.FIRST_STOCK] += self._runout
        books.count_runout(ledger.runouts[0], ledger.frequency, self._runout, 1)
        self.start()

    @property
    def stock(self) -> float:
        """Units at home."""
        return max(self._runout - self.week, 0.0)

    def start(self) -> None:
        """Set up a new household: called at week 0, and for each entrant."""

    def order(self) -> float:
        """The units to ask for now. Any quota is applied afterwards."""
        habits, luck = self._habits, uniform(self._setting.target_key, self.number, self._draw)
        target = rules.choose_target(habits.targets, habits.frequency, self.week, self.stock, luck)
        return target - self.stock

    def after_visit(self, order: float, received: float) -> None:
        """React to what the store handed over."""

    def live(self, clock: simpy.Environment) -> Generator[simpy.Event, None, None]:
        """Wait until the stock is low, search until a store is found, buy, and repeat."""
        setting, habits, ledger = self._setting, self._habits, self._ledger
        while True:
            wait = setting.mean_wait * exponential(setting.wait_key, self.number, self._draw)
            life = setting.mean_life * exponential(setting.life_key, self.number, self._draw)
            self._draw += 1
            felt_runout = self._runout - self.caution
            visit = wait + rules.search_start(
                habits.threshold, habits.reach, habits.first_step, habits.step, habits.frequency,
                self.week, felt_runout,
            )  # fmt: skip
            leave = self.week + life
            until = min(visit, leave, setting.horizon)
            if self._runout < until:
                books.book_stockless(ledger.flows, ledger.step, max(self._runout, self.week), until)
            yield clock.timeout(max(until - clock.now, 0.0))
            self.week = until
            if until == setting.horizon:
                ledger.totals[books.LAST_STOCK] += self.stock
                return
            if leave < visit:
                self._make_way()
            elif rules.is_searching(habits.threshold, habits.frequency, until, felt_runout):
                self._visit()

    def _drawn_stock(self) -> float:
        setting = self._setting
        share = uniform(setting.stock_key, self.number, self._draw)
        return rules.normal_stock(
            share, log(share), setting.searching_share, setting.normal_threshold, setting.mean_wait
        )

    def _make_way(self) -> None:
        ledger, stock = self._ledger, self._drawn_stock()
        books.book_turnover(
            ledger.flows, ledger.runouts, ledger.step, ledger.bin_steps,
            self.week, self._runout, stock,
        )  # fmt: skip
        self._log(books.REPLACED, 0.0, stock)
        self._runout, self.caution = self.week + stock, 0.0
        self.start()

    def _visit(self) -> None:
        setting, ledger, week = self._setting, self._ledger, self.week
        wanted = float(self.order())
        if not abs(wanted) < 1e9:
            raise InputError(f"{type(self).__name__}.order returned {wanted}, not a quantity")
        order = rules.allowed_order(wanted, week, setting.quota, setting.quota_end)
        is_served, received = self.store.serve(week, order)
        self.store.sold += received
        self._log(books.SERVED if is_served else books.REFUSED, order, received)
        step = rules.step_at(ledger.frequency, len(ledger.flows), week)
        weeks_left = (step + 1) * ledger.step - week
        ledger.flows[step, : books.TURNOVER] += 1, is_served, order, received, received * weeks_left
        if is_served:
            counts = ledger.runouts[step // ledger.bin_steps + 1]
            books.count_runout(counts, ledger.frequency, self._runout, -1)
            self._runout = max(self._runout, week) + received
            books.count_runout(counts, ledger.frequency, self._runout, 1)
        self.after_visit(order, received)

    def _log(self, kind: int, order: float, received: float) -> None:
        events, totals = self._ledger.events, self._ledger.totals
        if 0 < len(events) <= totals[books.EVENTS]:
            events.resize(2 * len(events), refcheck=False)
        books.log_event(events, totals, self.week, self.number, kind, self.stock, order, received)


def run_simpy(
    setting: Constants,
    habits: PolicyTable,
    ledger: Ledger,
    agents: int,
    shopper: type[Shopper],
    store: type[Store],
) -> None:
    """Simulate into `ledger`."""
    clock, shop = simpy.Environment(), store(setting)
    for number in range(agents):
        clock.process(shopper(number, shop, setting, habits, ledger).live(clock))
    clock.run()
