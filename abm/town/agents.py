"""The SimPy engine: the panic model's shopper and store, in a town. Subclass them at will."""

import math
from typing import NamedTuple

import numpy as np
import simpy

from abm import panic
from abm.panic.rules import PARTIAL, PolicyTable, allowed_order, delivered, is_searching
from abm.rule_calls import PRICE_RULE, QUOTA_RULE, SERVE_RULE
from abm.town.layout import (
    AGE,
    FIRST_ON_ORDER,
    FIRST_SHELF,
    INSPECTION,
    NORMAL_SALES,
    SUPPLY,
    TARGET,
    Layout,
)
from abm.town.ledger import (
    REFUSED,
    REPLACED,
    SERVED,
    TownLedger,
    household_ledger,
    log_event,
    record_offer,
    record_visit,
)
from abm.town.rules import (
    INSPECTOR,
    KINDS,
    RATIONAL,
    alarm_reach,
    ask_retailer,
    caution,
    first_search,
    fright,
    kind_of,
    planned_caution,
    prefers_rival,
    scare_dates,
    stores_met,
    unit_tax,
)
from abm.town.suppliers import Firm, Process, Retailer
from abm.user_rules import checked
from stockout import InputError
from stockout.jit import jit

# These run at every visit, and are several times slower as plain Python.
_compiled = jit(allocates=False)
_allowed_order = _compiled(allowed_order)
_first_search = _compiled(first_search)
_is_searching = _compiled(is_searching)
_record_offer = _compiled(record_offer)
_record_visit = _compiled(record_visit)
_stores_met = _compiled(stores_met)


class Store(panic.Store):
    """One shelf, owned by a `retailer`. A subclass may override `serve`.

    `sold` and `received` count units since week 0. Its retailer orders up to `target`, which
    covers the shelf and the units `on_order`.

    Parameters
    ----------
    number : int
        From 0.
    retailer : Retailer
        Its owner.
    """

    def __init__(self, number: int, retailer: Retailer) -> None:
        layout = retailer.town.layout
        fixed = layout.stores[number].tolist()
        super().__init__(
            layout.constants._replace(first_shelf=fixed[FIRST_SHELF], supply=fixed[SUPPLY])
        )
        self.number, self.retailer, self.received = number, retailer, 0.0
        self.target, self.on_order = fixed[TARGET], fixed[FIRST_ON_ORDER]
        self._age, self._normal_sales = fixed[AGE], fixed[NORMAL_SALES]

    def shelf(self, week: float) -> float:
        """The store's stock.

        Parameters
        ----------
        week : float
            Weeks since the announcement.

        Returns
        -------
        float
            Units.
        """
        constants = self._constants
        arrived = delivered(constants.supply, constants.delivery_interval, week + self._age)
        return constants.first_shelf + arrived - self.sold + self.received

    def _posted(
        self, rule: int, week: float, draw: tuple[int, int], is_sale: bool = False
    ) -> float:
        """The price or the quota, as the retailer and then any rule set it."""
        retailer, rules = self.retailer, self.retailer.town.layout.rules
        if rule == PRICE_RULE:
            usual = checked(retailer, "price", retailer.price(self, week), week)
        else:
            usual = checked(retailer, "quota", retailer.quota(self, week), week, math.inf)
        if not rules.functions[rule]:
            return usual
        counter = (week, self.shelf(week), self._normal_sales)
        return ask_retailer(rules, rule, self.number, draw, counter, usual, is_sale)


class Shopper(panic.Shopper):
    """A household of one `kind`, and then each entrant that replaces it.

    A subclass may override `start`, `choose_store`, `order` and `after_visit`, and call `alarm`.
    `store` is where it shopped last, and `cash` falls by what it pays.

    Parameters
    ----------
    number : int
        From 0.
    town : Town
        Its lists `shoppers`, `stores`, `retailers` and `firms` reach the other agents.
    """

    store: Store

    def __init__(self, number: int, town: "Town") -> None:
        self._kind = kind_of(town.layout.traits, number)
        self.town, self.kind, self.cash = town, KINDS[self._kind], 0.0
        self._alarm = (0.0, 0.0)  # units, and the week it ends
        traits = town.layout.traits
        dates = scare_dates(traits, number) if traits.scare_share else (0.0, 0.0)
        self._scare, self._storage = (*dates, traits.scare_units), traits.storage
        self._rule_calls = town.layout.rules
        policy = town.policies[self._kind != RATIONAL]
        town.ledger.members[self._kind] += 1
        accounts = town.accounts[self._kind]
        super().__init__(number, town.stores[0], town.layout.constants, policy, accounts)

    def choose_store(self) -> Store:
        """Where this trip ends: at a random store, or the cheaper of two that has stock.

        Returns
        -------
        Store
            One of `town.stores`.
        """
        return self.town._store_met(self.number, self._draw, self.week)

    def order(self) -> float:
        """Decide what to ask for at `store`.

        Returns
        -------
        float
            Units. Any limit on storage and any quota are applied afterwards.
        """
        return super().order() + caution(*self._alarm, self.week) + fright(self._scare, self.week)

    def after_visit(self, order: float, received: float) -> None:
        """React to what the store handed over: the alarmed kind takes fright at a shortfall.

        Parameters
        ----------
        order : float
            The units asked for, after any quota.
        received : float
            The units handed over.
        """
        if self.kind == "alarmed" and (received < order or not self._was_served):
            traits = self.town.layout.traits
            self.alarm(traits.alarm_units, traits.alarm_weeks)

    def alarm(self, units: float, weeks: float) -> None:
        """Raise the threshold and the target for a while.

        Parameters
        ----------
        units : float
            What is added to both.
        weeks : float
            For how long, from now.
        """
        self._alarm = (
            checked(self, "alarm", units, self.week, 1e6),
            self.week + checked(self, "alarm", weeks, self.week),
        )
        self._plan()

    def _plan(self) -> None:
        if self._alarm[0] > 0:
            shift = self._own_threshold[0]
            reach = alarm_reach(self._constants.normal_threshold, shift, self._scare, self.week)
            self.caution = planned_caution(*self._alarm, reach, self.week, self._runout)

    def _replace(self) -> None:
        self._alarm = (0.0, 0.0)
        super()._replace()

    def _usual_caution(self) -> float:
        alarm = caution(*self._alarm, self.week) if self._alarm[0] > 0 else self.caution
        return alarm + fright(self._scare, self.week)

    def _search_start(self) -> float:
        if self._scare[1] > 0 or self._rule_calls.is_used:
            self._plan()
        return _first_search(self._policy, self.week, self._runout, *self._threshold(), self._scare)

    def _is_searching(self) -> bool:
        """Under the caution that the search began with, and without an alarm that has lapsed."""
        for _ in range(2):
            raised, level = self._threshold()
            raised += fright(self._scare, self.week)
            if not _is_searching(self._policy, self.week, self._runout, raised, level):
                return False
            if self._alarm[0] == 0 or self.week < self._alarm[1]:
                break
            self._alarm, self.caution = (0.0, 0.0), 0.0
        return True

    def _visit(self) -> None:
        self.store = self.choose_store()
        if not isinstance(self.store, Store):
            raise InputError(
                f"{type(self).__name__}.choose_store returned {self.store!r} in week "
                f"{self.week:.6g}, not a store"
            )
        self.after_visit(*self._trade())
        self._plan()

    def _trade(self) -> tuple[float, float]:
        town, store, week, constants = self.town, self.store, self.week, self._constants
        shelf, draw = store._checked_shelf(week), (self.number, self._draw)
        quota, price = (store._posted(rule, week, draw, True) for rule in (QUOTA_RULE, PRICE_RULE))
        wanted = self._wanted(shelf, price, town.layout.traits.price)
        wanted = min(wanted, self._storage - self.stock, quota)
        order = _allowed_order(wanted, week, constants.quota, constants.quota_end)
        is_served, received = self._buy(order, shelf, store._normal_sales, order)
        self._was_served, tax = is_served, unit_tax(town.layout.traits, week, price)
        self.cash -= received * (price + tax)
        store.retailer.cash += received * price
        town.tax_revenue += received * tax
        outcome = SERVED if is_served else REFUSED
        town._log(week, outcome, self.number, store.number, self.stock, order, received, price, tax)
        if town._has_standard_service(store):
            _record_offer(town.ledger, week, constants.store_rule, shelf, quota)
        else:  # all that is known of another rule is what it did with this order
            offered = received if received < order else math.inf
            _record_offer(town.ledger, week, PARTIAL, offered, quota)
        trade = (self._was_served, order, received, price, tax)
        self._runout = _record_visit(
            town.ledger, self._kind, store.number, week, self._runout, trade
        )
        return order, received

    def _log(self, kind: int, order: float, received: float) -> None:
        self.town._log(self.week, REPLACED, self.number, -1, self.stock, 0, received, 0, 0)


class AgentClasses(NamedTuple):
    """The classes that play the four kinds of agent."""

    shopper: type[Shopper] = Shopper
    store: type[Store] = Store
    retailer: type[Retailer] = Retailer
    firm: type[Firm] = Firm


class Town:
    """Every agent's `town`: lists of `shoppers`, `stores`, `retailers` and `firms`."""

    def __init__(
        self,
        layout: Layout,
        policies: tuple[PolicyTable, PolicyTable],
        ledger: TownLedger,
        agents: int,
        classes: AgentClasses,
    ) -> None:
        self.layout, self.policies, self.ledger, self.tax_revenue = layout, policies, ledger, 0.0
        self.accounts = [household_ledger(ledger, kind) for kind in range(len(KINDS))]
        self.stores: list[Store] = []
        self.retailers: list[Retailer] = []
        self.firms: list[Firm] = []
        chain = layout.chain
        for number, sales in enumerate(chain.firm_sales.tolist()):
            retailer = classes.retailer(number, self)
            owned = range(*chain.first_stores[number : number + 2])
            suppliers = range(len(self.firms), len(self.firms) + chain.suppliers)
            retailer.stores = [classes.store(store, retailer) for store in owned]
            retailer.firms = [classes.firm(firm, self, sales) for firm in suppliers]
            self.retailers.append(retailer)
            self.stores += retailer.stores
            self.firms += retailer.firms
        self.shoppers = [classes.shopper(number, self) for number in range(agents)]

    def run(self) -> None:
        """Simulate into the ledger."""
        clock = simpy.Environment()
        for agents in (self.retailers, self.firms, self.shoppers):
            for agent in agents:
                clock.process(agent.live(clock))
        if self._has_standard_service(self.stores[0]):
            clock.process(self._inspect(clock))
        clock.run()

    def ledger_with_room(self) -> TownLedger:
        """The ledger, with room for another event if it keeps them."""
        events = self.ledger.events
        if 0 < len(events) <= self.ledger.members[-1]:
            events.resize((2 * len(events), events.shape[1]), refcheck=False)
        return self.ledger

    def _has_standard_service(self, store: Store) -> bool:
        return type(store).serve is Store.serve and not self.layout.rules.functions[SERVE_RULE]

    def _log(self, *values: float) -> None:
        if len(self.ledger_with_room().events):
            log_event(self.ledger.events, self.ledger.members, tuple(map(float, values)))

    def _store_met(self, shopper: int, draw: int, week: float) -> Store:
        met = _stores_met(self.layout.traits, len(self.stores), shopper, draw)
        store, rival = (self.stores[number] for number in met)
        if rival is store:
            return store
        shelf, price = store.shelf(week), store._posted(PRICE_RULE, week, (shopper, draw))
        rival_price = rival._posted(PRICE_RULE, week, (shopper, draw))
        return rival if prefers_rival(shelf, price, rival.shelf(week), rival_price) else store

    def _inspect(self, clock: simpy.Environment) -> Process:
        for week, kind, number, _ in zip(
            *map(np.ndarray.tolist, self.layout.timetable), strict=False
        ):
            if kind == INSPECTION:
                yield clock.timeout(max(week - clock.now, 0.0))
                store = self._store_met(INSPECTOR, number, week)
                quota = store._posted(QUOTA_RULE, week, (INSPECTOR, number))
                rule = self.layout.constants.store_rule
                _record_offer(self.ledger, week, rule, store.shelf(week), quota)
