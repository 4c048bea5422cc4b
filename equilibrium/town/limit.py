"""The town's mean-field limit under a given rule: its paths, tables and welfare."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from equilibrium import panic
from equilibrium.panic.instruments import step_terms
from equilibrium.panic.welfare import discounted_weeks, realised_payoff
from equilibrium.town import layout
from equilibrium.town.population import FLOWS, KINDS, advance
from equilibrium.town.scenario import Scenario
from equilibrium.town.stores import DELIVERY, REVIEW
from equilibrium.town.units import Industry
from stockout.arrays import Floats

SHORTAGE_BELOW = 0.9
"""A bin of the series is in shortage if shoppers get less than this share of what they order."""


@dataclass(frozen=True)
class Town:
    """What the limit takes as given. `as_panic` holds the costs and instruments."""

    scenario: Scenario
    as_panic: panic.Scenario
    normal: panic.Stationary
    industry: Industry
    storage: float


def why_no_limit(scenario: Scenario) -> str:
    """Why large towns of this kind do not tend to `Limit`, and what it is instead; or nothing."""
    if scenario.learning:
        return (
            "a town with [learning] has no limit here, since each run learns its own rule. In "
            "its place stands the limit under the rule that learning starts from; "
            'shoppers.expectations = "town" solves for an equilibrium instead'
        )
    if scenario.store.rule != "whole-order" and layout.delivery_interval(scenario) == 0:
        return (
            f'a steady flow of goods under store.rule = "{scenario.store.rule}" has no limit here, '
            "since what a shopper gets depends on what it asks for. In its place stands the limit "
            'under the rule "whole-order"; only simulated results are of this town itself'
        )
    return ""


def _ratio(part: Floats, whole: Floats, otherwise: float = 1.0) -> Floats:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), otherwise)


def _over_steps(at_ends: Floats, first: float) -> Floats:
    return (np.r_[first, at_ends[:-1]] + at_ends) / 2


class Limit:
    """The town on `steps` time steps of `step` weeks, with rational shoppers following `policy`."""

    def __init__(self, town: Town, policy: panic.Policy | None, step: float, steps: int) -> None:
        scenario, self.town, self.step = town.scenario, town, step
        self.edges = step * np.arange(steps + 1.0)
        self.people = layout.make_households(
            scenario, town.normal, town.storage, policy, step, steps
        )
        self.market = layout.make_market(scenario, town.normal, town.industry, step, steps)
        self.trade = layout.first_trade(scenario, self.market, steps)
        self.flows, self.last_mass = advance(self.people, self.market, self.trade)

    def _by_step(self, kind: int | None = None) -> dict[str, Floats]:
        """Per household of a `kind`, or of all: trade in each step, and holdings over it."""
        flows = self.flows.sum(axis=2)
        if kind is not None:
            flows = self.flows[:, :, kind] / self.people.shares[kind]
        found, gift = dict(zip(FLOWS, flows.T, strict=True)), self.town.scenario.gift
        unaided = 1 - (gift.share if gift and gift.units else 0.0)
        return found | {
            "stockless": _over_steps(
                found["stockless"], unaided * self.town.normal.stockless_share
            ),
            "stock": found["stock"] - found["sales"] / 2,
        }

    @cached_property
    def expected_availability(self) -> Floats:
        """By step, the chance of finding goods, averaged over the delivery interval around it."""
        horizon = self.edges[-1]
        width = min(max(layout.delivery_interval(self.town.scenario), self.step), horizon)
        start = np.clip(self.edges[:-1] + (self.step - width) / 2, 0, horizon - width)
        total = np.r_[0, np.cumsum(1 - self.trade.availability)] * self.step
        lost = np.interp(start + width, self.edges, total) - np.interp(start, self.edges, total)
        return np.clip(1 - lost / width, 0, 1)

    def columns(self, bin_steps: int = 1) -> dict[str, Floats]:
        """The series that a run has, and `deliveries`, averaged over bins of so many steps."""
        steps = self._by_step() | {
            "week": self.edges[:-1] + self.step / 2,
            "store_stock": self.trade.mean_stock,
            "deliveries": self.trade.deliveries,
        }
        starts = np.arange(0, len(self.edges) - 1, bin_steps)
        widths = np.diff(starts, append=len(self.edges) - 1)
        means = {name: np.add.reduceat(values, starts) / widths for name, values in steps.items()}
        return {
            "week": means["week"],
            "availability": _ratio(means["served"], means["visits"]),
            "searching": means["visits"] / (self.market.match_rate * self.step),
            **{name: means[name] for name in ("hoarders", "stockless", "store_stock")},
            "sales": means["sales"] / self.step,
            "household_stock": means["stock"],
            "fill_rate": _ratio(means["sales"], means["ordered"]),
            "deliveries": means["deliveries"] / self.step,
        }

    def ending(self, weeks: float) -> tuple[float, float]:
        """The fill rate and the mean stockless share, over the last so many `weeks`."""
        steps, last = self._by_step(), slice(-round(weeks / self.step), None)
        fill_rate = _ratio(steps["sales"][last].sum(), steps["ordered"][last].sum())
        return float(fill_rate), float(steps["stockless"][last].mean())

    @property
    def bin_steps(self) -> int:
        """The steps in a bin of a run's series: a quarter week, unless that makes over 400."""
        return max(round(0.25 / self.step), math.ceil((len(self.edges) - 1) / 400), 1)

    @cached_property
    def reviews(self) -> pd.DataFrame:
        """A row for each delivery whose reviews all fall in the run, as in a run's `reviews`."""
        timetable, scenario = self.market.timetable, self.town.scenario
        is_review, interval = timetable.kind == REVIEW, layout.delivery_interval(scenario)
        held = np.bincount(timetable.number[is_review], minlength=len(self.trade.reviews))
        rows = is_review & (timetable.wave == 0) & (held[timetable.number] == scenario.store.waves)
        weeks, steps = timetable.week[:-1][rows], self._by_step()
        ordered, shipped, cutting, chains = self.trade.reviews[timetable.number[rows]].T

        def since_last(by_step: Floats) -> Floats:
            """Before week 0 every flow was normal."""
            edges = np.r_[-interval, self.edges]
            total = np.r_[-self.town.normal.supply * interval, 0.0, np.cumsum(by_step)]
            return np.interp(weeks, edges, total) - np.interp(weeks - interval, edges, total)

        flows = {
            "use": since_last(self.step * (1 - steps["stockless"])),
            "requests": since_last(steps["ordered"]),
            "sales": since_last(steps["sales"]),
            "orders": ordered,
            "shipments": shipped,
        }
        weekly = {name: units / interval for name, units in flows.items()}
        return pd.DataFrame({"week": weeks, **weekly, "rationing_probability": cutting / chains})

    @property
    def relative_deliveries(self) -> Floats:
        """By step: the size of deliveries over their normal size, joined up between their dates."""
        timetable, shelves = self.market.timetable, self.market.shelves
        is_due, steps = timetable.kind == DELIVERY, np.arange(len(self.edges) - 1)
        usual = np.bincount(shelves.wave, shelves.normal_delivery)[timetable.wave[is_due]]
        dates = (timetable.week[:-1][is_due] / self.step + 1e-9).astype(np.int64)
        normal = np.bincount(dates, usual, minlength=len(steps))
        due = np.flatnonzero(normal)
        return np.interp(steps, np.r_[-1, due], np.r_[1, self.trade.deliveries[due] / normal[due]])

    @property
    def availability_by_store(self) -> Floats:
        """The share of visits served at each store."""
        served, refused = self.trade.served, self.trade.refused
        return _ratio(served, served + refused)[layout.shelf_of_store(self.town.scenario)]

    def payoff(self, kind: int | None = None) -> float:
        """A household's discounted payoff, with the value of its stock at the horizon."""
        normal, steps = self.town.normal, self._by_step(kind)
        payoff = realised_payoff(
            normal.parameters, step_terms(self.town.as_panic, self.edges), self.edges,
            visits=steps["visits"], sales=steps["paid"],
            stock=steps["stock"], stockless=steps["stockless"],
        )  # fmt: skip
        mass = self.last_mass.sum(axis=0) if kind is None else self.last_mass[kind]
        value = normal.value(np.maximum(self.step * (np.arange(len(mass)) - 0.5), 0))
        discount = math.exp(-normal.parameters.effective_rate * self.edges[-1])
        return payoff + discount * float(mass @ value / mass.sum())

    @cached_property
    def _normal_payoff(self) -> float:
        """That of the same households in normal times on the same grid, whose errors cancel."""
        town, scenario = self.town, self.town.scenario
        calm = Scenario().replace(
            parameters=scenario.parameters.model_dump() | {"store_stock": 1e6},
            gift=scenario.gift,
            store={"count": 1, "delivery_interval": 1000},
            shoppers={"habitual": 1, "alarmed": 0},
            retailers={"ordering": "steady"},
        )
        quiet = panic.Scenario(parameters=town.normal.parameters)
        calm_town = Town(calm, quiet, town.normal, town.industry, town.storage)
        return Limit(calm_town, None, self.step, len(self.edges) - 1).payoff()

    def welfare(self, kind: int | None = None) -> dict[str, float]:
        """What a run's `welfare` tends to; `visits` and `served` are per household."""
        steps, rate = self._by_step(kind), self.town.normal.parameters.effective_rate
        taxes = step_terms(self.town.as_panic, self.edges).tax * steps["paid"]
        return {
            "visits": float(steps["visits"].sum()),
            "served": float(steps["served"].sum()),
            "fill_rate": float(_ratio(steps["sales"].sum(), steps["ordered"].sum())),
            "consumer_surplus": self.payoff(kind) - self._normal_payoff,
            "tax_revenue": float(discounted_weeks(rate, self.edges) @ taxes) / self.step,
            "peak_stockless": float(steps["stockless"].max()),
        }

    @cached_property
    def shoppers(self) -> pd.DataFrame:
        """A row for each kind that is present: its `share`, and its `welfare`."""
        return pd.DataFrame(
            {"kind": KINDS[kind], "share": share, **self.welfare(kind)}
            for kind, share in enumerate(self.people.shares)
            if share > 0
        )

    def results(self) -> dict[str, float]:
        """The limits of a run's results."""
        is_short = self.columns(self.bin_steps)["fill_rate"] < SHORTAGE_BELOW
        short_steps = np.repeat(is_short, self.bin_steps)[: len(self.edges) - 1].sum()
        weeks, welfare = round(float(short_steps) * self.step, 9), self.welfare()
        first = {
            name: welfare[name] for name in ("consumer_surplus", "fill_rate", "peak_stockless")
        }
        results = first | {"shortage_weeks": weeks} | welfare
        for kind, surplus in self.shoppers[["kind", "consumer_surplus"]].to_numpy():
            results[f"{kind}_surplus"] = surplus
        if len(reviews := self.reviews) > 1:
            mean, variance = reviews.mean(), reviews.var()
            # Without noise, sales in normal times do not vary, and there is nothing to amplify.
            swings = variance["sales"] * (variance["sales"] > 1e-6)
            results |= {
                "order_amplification": float(_ratio(variance["orders"], swings, math.nan)),
                "rationing_probability": float(mean["rationing_probability"]),
                "unfilled_share": 1 - float(_ratio(mean["shipments"], mean["orders"])),
            }
        return results
