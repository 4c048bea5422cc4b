"""The SimPy engine: one process a shopper. Subclass `Shopper` or `Store` to change a rule."""

import math
from collections.abc import Generator
from functools import cached_property

import numpy as np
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
    threshold_at,
)
from abm.rule_calls import (
    MOST_UNITS,
    NO_LEVEL,
    NO_RULES,
    ORDER_RULE,
    THRESHOLD_RULE,
    RuleCalls,
    ask,
    ask_service,
    ask_threshold,
    forget,
)
from abm.streams import exponential, generator, uniform
from abm.user_rules import checked, checked_service
from stockout.jit import jit

# These run at every visit, and are several times slower as plain Python.
_compiled = jit(allocates=False)
_allowed_order = _compiled(allowed_order)
_choose_target = _compiled(choose_target)
_count_runout = _compiled(count_runout)
_drawn_stock = _compiled(drawn_stock)
_is_searching = _compiled(is_searching)
_search_start = _compiled(search_start)


class Agent:
    """What all agents have: a `number`, and random draws of their own."""

    number: int
    _constants: Constants
    _ROLE: str

    @cached_property
    def random(self) -> np.random.Generator:
        """A NumPy generator, seeded by the run and this agent. Its draws shift no others."""
        return generator(self._constants.own_key, self.number, self._ROLE)


class Store(Agent):
    """The one store. `sold` counts units since week 0.

    Parameters
    ----------
    setting : Constants
        The run's fixed numbers; `simulate` passes them.
    """

    _ROLE = "store"

    def __init__(self, setting: Constants) -> None:
        self._constants, self.number, self.sold = setting, 0, 0.0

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
        return serve(self._constants.store_rule, self._checked_shelf(week), order)

    def _checked_shelf(self, week: float) -> float:
        return checked(self, "shelf", self.shelf(week), week, math.inf, -math.inf)


class Shopper(Agent):
    """A household that follows the equilibrium rule, and then each entrant that replaces it.

    `number` identifies it and `week` is its clock. A subclass may override `start`, `order` and
    `after_visit`, and may set `caution`, the units by which it raises the threshold. `random` is
    its own seeded NumPy generator.

    Parameters
    ----------
    number : int
        From 0; an entrant keeps it.
    store : Store
        Where it shops.
    setting, habits, ledger
        The run's fixed numbers, the equilibrium rule and the records; `simulate` passes them.
    """

    _ROLE, _rule_calls, _storage = "shopper", NO_RULES, math.inf

    def __init__(
        self, number: int, store: Store, setting: Constants, habits: PolicyTable, ledger: Ledger
    ) -> None:
        self.number, self.store, self.week, self.caution = number, store, 0.0, 0.0
        self._constants, self._policy, self._ledger, self._draw = setting, habits, ledger, 0
        self._got_nothing, self._own_threshold = False, (0.0, NO_LEVEL)
        gift = setting.gift if number < setting.gifted else 0.0
        self._runout = min(_drawn_stock(setting, number, 0) + gift, self._storage)
        ledger.totals[FIRST_STOCK] += self._runout
        _count_runout(ledger.runouts[0], ledger.frequency, self._runout, 1)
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
        target = _choose_target(policy.targets, policy.frequency, self.week, self.stock, luck)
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
        constants, ledger = self._constants, self._ledger
        self._choose_threshold()
        while True:
            wait = constants.mean_wait * exponential(constants.wait_key, self.number, self._draw)
            life = constants.mean_life * exponential(constants.life_key, self.number, self._draw)
            self._draw += 1
            visit = wait + self._search_start()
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
            elif self._is_searching():
                self._visit()
            else:
                continue
            self._choose_threshold()

    def _usual_caution(self) -> float:
        return self.caution

    def _choose_threshold(self) -> None:
        checked(self, "caution", self.caution, self.week, MOST_UNITS, -MOST_UNITS)
        if self._rule_calls.functions[THRESHOLD_RULE]:
            usual = threshold_at(self._policy, self.week) + self._usual_caution()
            facts = (self.week, self.stock, usual, self._got_nothing)
            self._own_threshold = ask_threshold(self._rule_calls, self.number, self._draw, facts)

    def _threshold(self) -> tuple[float, float]:
        """By how much the threshold is raised, and any fixed level in its place."""
        return self.caution + self._own_threshold[0], self._own_threshold[1]

    def _search_start(self) -> float:
        return _search_start(self._policy, self.week, self._runout, *self._threshold())

    def _is_searching(self) -> bool:
        return _is_searching(self._policy, self.week, self._runout, *self._threshold())

    def _wanted(self, *extras: float) -> float:
        """The order before any limit. It may be negative only where the standard one is."""
        wanted, rules = self.order(), self._rule_calls
        is_negative = isinstance(wanted, float | int) and wanted < 0
        least = -MOST_UNITS if is_negative and Shopper.order(self) < 0 else 0.0
        wanted = checked(self, "order", wanted, self.week, MOST_UNITS, least)
        if not rules.is_used:
            return wanted
        facts, draw = (self.week, self.stock, wanted, self._got_nothing), (self.number, self._draw)
        return ask(rules, ORDER_RULE, self.number, draw, facts, extras, MOST_UNITS, True)

    def _buy(self, order: float, shelf: float, sales: float, most: float) -> tuple[bool, float]:
        """Put an order to the store, which normally has these weekly `sales`."""
        store, week, rules = self.store, self.week, self._rule_calls
        outcome = checked_service(store, store.serve(week, order), week, most)
        if rules.is_used:
            draw, counter = (self.number, self._draw), (week, shelf, sales, order)
            outcome = ask_service(rules, store.number, draw, counter, outcome)
        store.sold += outcome[1]
        self._got_nothing = outcome[1] == 0
        return outcome

    def _replace(self) -> None:
        ledger, stock = self._ledger, _drawn_stock(self._constants, self.number, self._draw)
        record_turnover(
            ledger.flows, ledger.runouts, ledger.step, ledger.bin_steps,
            self.week, self._runout, stock,
        )  # fmt: skip
        self._log(REPLACED, 0.0, stock)
        self._runout, self.caution, self._got_nothing = self.week + stock, 0.0, False
        forget(self._rule_calls, self.number)
        self.start()

    def _visit(self) -> None:
        constants, ledger, week = self._constants, self._ledger, self.week
        shelf = self.store._checked_shelf(week) if self._rule_calls.is_used else math.nan
        order = _allowed_order(self._wanted(shelf), week, constants.quota, constants.quota_end)
        is_served, received = self._buy(order, shelf, constants.supply, MOST_UNITS)
        self._log(SERVED if is_served else REFUSED, order, received)
        step = step_at(ledger.frequency, len(ledger.flows), week)
        weeks_left = (step + 1) * ledger.step - week
        ledger.flows[step, :TURNOVER] += 1.0, is_served, order, received, received * weeks_left
        if is_served:
            counts = ledger.runouts[step // ledger.bin_steps + 1]
            _count_runout(counts, ledger.frequency, self._runout, -1)
            self._runout = max(self._runout, week) + received
            _count_runout(counts, ledger.frequency, self._runout, 1)
        self.after_visit(order, received)

    def _log(self, kind: int, order: float, received: float) -> None:
        events, totals = self._ledger.events, self._ledger.totals
        if 0 < len(events) <= totals[EVENTS]:
            events.resize(2 * len(events), refcheck=False)
        log_event(events, totals, self.week, self.number, kind, self.stock, order, received)


def run_simpy(
    constants: Constants,
    policy: PolicyTable,
    rules: RuleCalls,
    ledger: Ledger,
    agents: int,
    shopper: type[Shopper],
    store: type[Store],
) -> None:
    """Simulate into `ledger`."""
    clock, shop = simpy.Environment(), store(constants)
    for number in range(agents):
        household = shopper(number, shop, constants, policy, ledger)
        household._rule_calls = rules
        clock.process(household.live(clock))
    clock.run()
