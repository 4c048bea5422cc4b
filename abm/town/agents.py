"""The SimPy engine: the panic model's shopper and store, in a town. Subclass them at will."""

import math
from typing import NamedTuple

import simpy

from abm import panic
from abm.panic import rules as household
from abm.panic.rules import PolicyTable
from abm.town import layout as plan
from abm.town import ledger as books
from abm.town import rules
from abm.town.layout import Layout
from abm.town.ledger import Ledger
from abm.town.suppliers import Firm, Process, Retailer, checked
from stockout import InputError


class Store(panic.Store):
    """One shelf, owned by a `retailer`. A subclass may override `serve`.

    `sold` and `received` count units since week 0. Its retailer orders up to `target`, which
    covers the shelf and the units `on_order`.
    """

    def __init__(self, number: int, retailer: Retailer) -> None:
        layout = retailer.town.layout
        first, supply, _, _, self.target, normal = layout.stores[number].tolist()
        super().__init__(layout.setting._replace(first_shelf=first, supply=supply))
        self.number, self.retailer, self.received = number, retailer, 0.0
        self.on_order = (layout.chain.first_review - 1) * normal

    def shelf(self, week: float) -> float:
        """Units in stock."""
        return super().shelf(week) + self.received

    def _price(self, week: float) -> float:
        return checked(self.retailer, "price", self.retailer.price(self, week))

    def _quota(self, week: float) -> float:
        return checked(self.retailer, "quota", self.retailer.quota(self, week), math.inf)


class Shopper(panic.Shopper):
    """A household of one `kind`, and then each entrant that replaces it.

    A subclass may override `start`, `choose_store`, `order` and `after_visit`, and call `alarm`.
    `store` is where it shopped last, and `cash` falls by what it pays.
    """

    store: Store

    def __init__(self, number: int, town: "Town") -> None:
        self._kind = rules.kind_of(town.layout.traits, number)
        self.town, self.kind, self.cash = town, rules.KINDS[self._kind], 0.0
        self._alarm = (0.0, 0.0)  # units, and the week it ends
        habits = town.habits[self._kind != rules.RATIONAL]
        town.ledger.members[self._kind] += 1
        accounts = town.accounts[self._kind]
        super().__init__(number, town.stores[0], town.layout.setting, habits, accounts)

    def choose_store(self) -> Store:
        """Where this trip ends: at a random store, or the cheaper of two that has stock."""
        return self.town._store_met(self.number, self._draw, self.week)

    def order(self) -> float:
        """The units to ask for at `store`. Any quota is applied afterwards."""
        return super().order() + rules.caution(*self._alarm, self.week)

    def after_visit(self, order: float, received: float) -> None:
        """React to what the store handed over: the alarmed kind takes fright at a shortfall."""
        if self.kind == "alarmed" and (received < order or not self._was_served):
            traits = self.town.layout.traits
            self.alarm(traits.alarm_units, traits.alarm_weeks)

    def alarm(self, units: float, weeks: float) -> None:
        """Raise the threshold and the target by `units` for the next `weeks`."""
        self._alarm = (
            checked(self, "alarm", units, 1e6),
            self.week + checked(self, "alarm", weeks),
        )
        self._plan()

    def _plan(self) -> None:
        if self._alarm[0] > 0:
            threshold = self._setting.normal_threshold
            self.caution = rules.planned_caution(*self._alarm, threshold, self.week, self._runout)

    def _make_way(self) -> None:
        self._alarm = (0.0, 0.0)
        super()._make_way()

    def _visit(self) -> None:
        habits, has_lapsed = self._habits, self._alarm[0] > 0 and self.week >= self._alarm[1]
        if has_lapsed:
            self._alarm, self.caution = (0.0, 0.0), 0.0
        felt_runout = self._runout - self.caution
        if household.is_searching(habits.threshold, habits.frequency, self.week, felt_runout):
            self.store = self.choose_store()
            if not isinstance(self.store, Store):
                name = type(self).__name__
                raise InputError(f"{name}.choose_store returned {self.store!r}, not a store")
            self.after_visit(*self._trade())
            self._plan()

    def _trade(self) -> tuple[float, float]:
        town, store, week, setting = self.town, self.store, self.week, self._setting
        shelf, quota, price = store.shelf(week), store._quota(week), store._price(week)
        wanted = checked(self, "order", max(self.order(), 0.0), 1e9)
        order = household.allowed_order(min(wanted, quota), week, setting.quota, setting.quota_end)
        is_served, received = store.serve(week, order)
        received = checked(store, "serve", received, order) if is_served else 0.0
        self._was_served, tax = bool(is_served), rules.unit_tax(town.layout.traits, week, price)
        store.sold += received
        self.cash -= received * (price + tax)
        store.retailer.cash += received * price
        town.tax_revenue += received * tax
        outcome = books.SERVED if is_served else books.REFUSED
        town._log(week, outcome, self.number, store.number, self.stock, order, received, price, tax)
        if type(store).serve is Store.serve:
            books.book_offer(town.ledger, week, setting.store_rule, shelf, quota)
        else:  # all that is known of another rule is what it did with this order
            offered = received if received < order else math.inf
            books.book_offer(town.ledger, week, household.PARTIAL, offered, quota)
        trade = (self._was_served, order, received, price, tax)
        self._runout = books.book_visit(
            town.ledger, self._kind, store.number, week, self._runout, trade
        )
        return order, received

    def _log(self, kind: int, order: float, received: float) -> None:
        self.town._log(self.week, books.REPLACED, self.number, -1, self.stock, 0, received, 0, 0)


class Classes(NamedTuple):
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
        habits: tuple[PolicyTable, PolicyTable],
        ledger: Ledger,
        agents: int,
        classes: Classes,
    ) -> None:
        self.layout, self.habits, self.ledger, self.tax_revenue = layout, habits, ledger, 0.0
        self.accounts = [books.household_ledger(ledger, kind) for kind in range(len(rules.KINDS))]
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
        if type(self.stores[0]).serve is Store.serve:
            clock.process(self._inspect(clock))
        clock.run()

    def books(self) -> Ledger:
        """The ledger, with room for another event if it keeps them."""
        events = self.ledger.events
        if 0 < len(events) <= self.ledger.members[-1]:
            events.resize((2 * len(events), events.shape[1]), refcheck=False)
        return self.ledger

    def _log(self, *values: float) -> None:
        if len(self.books().events):
            books.log_event(self.ledger.events, self.ledger.members, tuple(map(float, values)))

    def _store_met(self, shopper: int, draw: int, week: float) -> Store:
        met = rules.stores_met(self.layout.traits, len(self.stores), shopper, draw)
        store, rival = (self.stores[number] for number in met)
        if rival is store:
            return store
        offers = store.shelf(week), store._price(week), rival.shelf(week), rival._price(week)
        return rival if rules.prefers_rival(*offers) else store

    def _inspect(self, clock: simpy.Environment) -> Process:
        for week, kind, number in zip(*self.layout.timetable, strict=False):
            if kind == plan.INSPECTION:
                yield clock.timeout(max(week - clock.now, 0.0))
                store, rule = self._store_met(rules.INSPECTOR, number, week), self.layout.setting
                books.book_offer(
                    self.ledger, week, rule.store_rule, store.shelf(week), store._quota(week)
                )
