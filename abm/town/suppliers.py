"""The SimPy engine's retailers and firms. Subclass `Retailer` or `Firm` to change a rule."""

import math
from collections.abc import Generator
from typing import TYPE_CHECKING

import numpy as np
import simpy

from abm.panic.agents import Agent
from abm.rationing.rules import first_reset
from abm.rule_calls import CAPACITY_RULE, FINITE, RETAILER_ORDER_RULE, ask
from abm.town.layout import INSPECTION, MARKUP, NORMAL_DELIVERY, QUOTA, REVIEW
from abm.town.ledger import record_delivery, record_order, record_reset, record_shipment
from abm.town.rules import (
    appeal,
    order_up_to,
    price_level,
    real_price,
    reset_price,
    reset_week,
    split_order,
    supply_cap,
)
from abm.user_rules import checked

if TYPE_CHECKING:
    from abm.town.agents import Store, Town

Process = Generator[simpy.Event, None, None]


class Firm(Agent):
    """A supplier to one retailer. A subclass may override `choose_price` and `capacity`.

    `shipped` counts units since week 0, and `cash` is what it has been paid.

    Parameters
    ----------
    number : int
        From 0.
    town : Town
        Its lists `shoppers`, `stores`, `retailers` and `firms` reach the other agents.
    normal_sales : float
        Units a week in normal times.
    """

    _ROLE = "firm"

    def __init__(self, number: int, town: "Town", normal_sales: float) -> None:
        self.number, self.town, self.normal_sales = number, town, normal_sales
        self.shipped, self.cash, self._constants = 0.0, 0.0, town.layout.constants
        self._wave_share, self._shipped_nothing = 1.0, False
        self._industry, self._key = town.layout.industry, town.layout.chain.reset_key
        self._set(first_reset(self._key, number, False) / self._industry.reset_rate)

    def price(self, week: float) -> float:
        """The wholesale price, which inflation erodes between resets.

        Parameters
        ----------
        week : float
            Weeks since the announcement.

        Returns
        -------
        float
            Money a unit, at week 0's purchasing power.
        """
        return self._industry.money * math.exp(self._real(week))

    def choose_price(self, week: float) -> float:
        """The wholesale price to post at a reset. The first was before week 0.

        Parameters
        ----------
        week : float
            Weeks since the announcement.

        Returns
        -------
        float
            Money a unit, at week 0's purchasing power.
        """
        real = reset_price(self._industry, week) - self._industry.inflation * week
        return self._industry.money * math.exp(real)

    def capacity(self, week: float) -> float:
        """The most that it will ship at this review: more would cost more than its price.

        Parameters
        ----------
        week : float
            Weeks since the announcement.

        Returns
        -------
        float
            Units.
        """
        interval, real = self.town.layout.chain.interval, self._real(week)
        return supply_cap(
            self._industry, self.normal_sales * self._wave_share, real, week, interval
        )

    def live(self, clock: simpy.Environment) -> Process:
        """Reset the price at Poisson dates.

        Parameters
        ----------
        clock : simpy.Environment
            The run's clock, in weeks.

        Returns
        -------
        generator
            The SimPy process.
        """
        ledger, week, resets = self.town.ledger, 0.0, 0
        while True:
            week = reset_week(self._industry, self._key, self.number, resets, week)
            if week >= ledger.horizon:
                return
            yield clock.timeout(max(week - clock.now, 0.0))
            self._set(week)
            record_reset(self.town.ledger_with_room(), week, self.number, self.price(week))
            resets += 1

    def _set(self, week: float) -> None:
        industry = self._industry
        self._nominal = reset_price(industry, week)
        # As a ratio to the usual price, so that the usual price keeps all its digits.
        chosen = checked(self, "choose_price", self.choose_price(week), week)
        self._nominal += math.log(max(chosen / Firm.choose_price(self, week), 1e-300))

    def _real(self, week: float) -> float:
        return real_price(self._industry, self._nominal, week)

    def _appeal(self, draw: int, week: float) -> float:
        key = self.town.layout.chain.demand_key
        return appeal(self._industry, key, self.number, draw, self._real(week))

    def _ship(self, review: int, draw: int, week: float, order: float) -> tuple[float, float]:
        cap = checked(self, "capacity", self.capacity(week), week, math.inf)
        layout, price, firm = self.town.layout, self.price(week), self.number
        facts, extras = (week, 0.0, cap, self._shipped_nothing), (self.normal_sales, order, price)
        cap = ask(layout.rules, CAPACITY_RULE, firm, (firm, draw), facts, extras, math.inf, True)
        units, self._shipped_nothing = min(order, cap), cap == 0 < order
        review -= layout.chain.first_review
        trade = (order, units, price, self._nominal)
        record_shipment(self.town.ledger_with_room(), week, review, self.number, trade)
        self.shipped += units
        self.cash += units * price
        return units, units * price


class Retailer(Agent):
    """The owner of some `stores`. A subclass may override `price`, `quota` and `order`.

    `firms` are its suppliers, and `cash` is what its stores took less what it paid them.

    Parameters
    ----------
    number : int
        From 0.
    town : Town
        Its lists `shoppers`, `stores`, `retailers` and `firms` reach the other agents.
    """

    _ROLE = "retailer"

    def __init__(self, number: int, town: "Town") -> None:
        self.number, self.town, self.cash = number, town, 0.0
        self.stores: list[Store] = []
        self.firms: list[Firm] = []
        self._constants = town.layout.constants
        self._transit: dict[tuple[int, int], list[float]] = {}

    def price(self, store: "Store", week: float) -> float:
        """The price before tax.

        Parameters
        ----------
        store : Store
            One of its `stores`.
        week : float
            Weeks since the announcement.

        Returns
        -------
        float
            Money a unit, at week 0's purchasing power.
        """
        layout = self.town.layout
        level = price_level(layout.traits, layout.price_weeks, layout.price_factors, week)
        return float(level * layout.stores[store.number, MARKUP])

    def quota(self, store: "Store", week: float) -> float:
        """The most that one visit may buy. `[quota]` applies as well.

        Parameters
        ----------
        store : Store
            One of its `stores`.
        week : float
            Weeks since the announcement.

        Returns
        -------
        float
            Units; `math.inf` for no limit.
        """
        return float(self.town.layout.stores[store.number, QUOTA])

    def order(self, store: "Store", week: float) -> float:
        """Decide what to order for a store at a review.

        Parameters
        ----------
        store : Store
            One of its `stores`.
        week : float
            Weeks since the announcement.

        Returns
        -------
        float
            Units.
        """
        return order_up_to(store.target, store.shelf(week), store.on_order)

    def live(self, clock: simpy.Environment) -> Process:
        """Order at each review, and stock the shelves at each delivery.

        Parameters
        ----------
        clock : simpy.Environment
            The run's clock, in weeks.

        Returns
        -------
        generator
            The SimPy process.
        """
        timetable, waves = self.town.layout.timetable, self.town.layout.chain.waves
        for week, kind, number, wave in zip(*map(np.ndarray.tolist, timetable), strict=False):
            if kind != INSPECTION and (
                stores := [s for s in self.stores if s.number % waves == wave]
            ):
                yield clock.timeout(max(week - clock.now, 0.0))
                (self._review if kind == REVIEW else self._deliver)(stores, number, wave, week)

    def _order(self, store: "Store", review: int, week: float) -> float:
        usual, rules = checked(self, "order", self.order(store, week), week), self.town.layout.rules
        if not rules.is_used:
            return usual
        facts = (week, store.shelf(week), usual, rules.refused[store.number] > 0)
        draw, extras = (store.number, review), (store._normal_sales, store.target, store.on_order)
        return ask(rules, RETAILER_ORDER_RULE, store.number, draw, facts, extras, FINITE, True)

    def _review(self, stores: list["Store"], number: int, wave: int, week: float) -> None:
        orders = [self._order(store, number, week) for store in stores]
        draw = number * self.town.layout.chain.waves + wave
        # cumsum adds in order, as the compiled engine does; sum() would round differently.
        total, shipped, bill = float(np.cumsum(orders)[-1]), 0.0, 0.0
        parts = np.array([firm._appeal(draw, week) for firm in self.firms])
        split_order(total, parts)
        for firm, part in zip(self.firms, parts.tolist(), strict=True):
            firm._wave_share = len(stores) / len(self.stores)
            units, cost = firm._ship(number, draw, week, part)
            shipped, bill = shipped + units, bill + cost
        self.cash -= bill
        fill, price = (shipped / total, bill / shipped) if shipped > 0 else (0.0, 0.0)
        self._transit[number, wave] = [fill * order for order in orders]
        for store, order in zip(stores, orders, strict=True):
            store.on_order += fill * order
            trade = (store.shelf(week), order, fill * order, price)
            record_order(self.town.ledger_with_room(), week, self.number, store.number, trade)

    def _deliver(self, stores: list["Store"], number: int, wave: int, week: float) -> None:
        normal = self.town.layout.stores[:, NORMAL_DELIVERY]
        arriving = self._transit.pop((number, wave), None) or [normal[s.number] for s in stores]
        for store, units in zip(stores, arriving, strict=True):
            shelf = store.shelf(week)
            record_delivery(
                self.town.ledger_with_room(), week, self.number, store.number, shelf, units
            )
            store.received += units
            store.on_order -= units
