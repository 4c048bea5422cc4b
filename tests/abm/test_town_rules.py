"""Users' rules in a town, and scares, storage and waves of deliveries."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm import town
from equilibrium.town import units
from stockout import InputError

pytestmark = pytest.mark.filterwarnings("ignore::stockout.StockoutWarning")

BASE = town.Scenario(
    parameters={"exit_rate": 0.05},
    shock={"lifting": 2, "end": 3},
    numerics={"step": 0.1, "horizon": 7},
    shoppers={"compare": 0.5},
    store={"count": 6},
    retailers={"count": 2, "pricing": "dispersed"},
    firms={"count": 2},
)
HABITUAL = {"habitual": 1, "alarmed": 0}


def solved(**tables):
    """Without the limit, which is solved only when it is read."""
    scenario = BASE.replace(**tables)
    return town.Solution(scenario, units.mean_price(scenario))


def events(solution, agents=150, **options):
    return town.simulate(solution, agents, 1, events=True, **options).events


def remembering(visit):
    """An answer that depends on every shared field."""
    visit.memory[1] = 0.5 * visit.memory[1] + visit.refused + (visit.stock > 2) + visit.agent % 2
    return visit.usual * (
        1 - visit.parameters.pull * visit.luck * visit.memory[1] / (7 + visit.week)
    )


EVERY_RULE = town.Rules(
    order=lambda v: remembering(v) * v.normal_price / v.price + (v.shelf < 5),
    threshold=lambda v: 2.0 if v.luck < 0.2 else remembering(v) + 0.5,
    serve=lambda v: min(remembering(v), v.order / 2 + v.normal_sales / 10),
    price=lambda v: remembering(v) + v.stock / v.normal_sales / 100 + 1,
    quota=lambda v: 2 + v.luck + v.memory[1] if v.stock < v.normal_sales / 2 else math.inf,
    retailer_order=lambda v: remembering(v) + (v.target - v.on_order > v.normal_sales),
    capacity=lambda v: 0.0 if v.luck < 0.1 else remembering(v) + v.order / v.price / v.normal_sales,
    parameters={"pull": 0.5},
)

towns = st.fixed_dictionaries(
    {
        "scare": st.sampled_from([{"share": 0.7}, None, {"spread": 0, "weeks": 0.5, "start": 0}]),
        "shoppers": st.fixed_dictionaries(
            {
                "storage": st.sampled_from([None, "target", 7.0, 5.0]),
                "alarm_weeks": st.sampled_from([0.4, 3]),
            }
        ),
        "store": st.fixed_dictionaries(
            {
                "waves": st.sampled_from([4, 1, 6]),
                "rule": st.sampled_from(["whole-order", "partial"]),
            }
        ),
        "retailers": st.fixed_dictionaries(
            {
                "lead_time": st.sampled_from([0.25, 0, 1.2]),
                "ordering": st.sampled_from(["target", "steady"]),
            }
        ),
    }
)


@settings(max_examples=30)
@given(tables=towns, rules=st.sampled_from([EVERY_RULE, None]), seed=st.integers(0, 99))
def test_both_engines_give_the_same_events(tables, rules, seed):
    solution = solved(**tables)
    fast, slow = (
        town.simulate(solution, 100, seed, rules=rules, engine=engine, events=True)
        for engine in ("fast", "simpy")
    )
    pd.testing.assert_frame_equal(fast.events, slow.events, check_exact=True)
    assert fast.results() == pytest.approx(slow.results(), nan_ok=True)
    visits = fast.events.query("kind == 'served'")
    assert (visits["stock"] + visits["received"] <= solution.storage + 1e-9).all()
    lengths = np.diff(np.minimum(0.2 * np.arange(len(fast.series) + 1), 7))
    mean_shelf = fast.shelves["shelf"].sum() / (7 * 100)
    assert np.average(fast.series["store_stock"], weights=lengths) == pytest.approx(mean_shelf)
    assert np.isfinite(fast.panel.to_numpy()).all()


def test_rules_give_the_events_of_their_subclasses():
    class Careful(town.Retailer):
        def price(self, store, week):
            return super().price(store, week) * (1.5 if store.shelf(week) < 8 else 1.0)

        def quota(self, store, week):
            return 2.0 if store.shelf(week) < 5 else math.inf

        def order(self, store, week):
            return max(store.target - store.shelf(week), 0.0)

    class OnStrike(town.Firm):
        def capacity(self, week):
            return 0.0 if 2 < week < 3 else super().capacity(week)

    rules = town.Rules(
        price=lambda v: v.usual * (1.5 if v.stock < 8 else 1.0),
        quota=lambda v: 2.0 if v.stock < 5 else math.inf,
        retailer_order=lambda v: max(v.target - v.stock, 0.0),
        capacity=lambda v: 0.0 if 2 < v.week < 3 else v.usual,
    )
    solution = solved(store={"waves": 2})
    ruled = events(solution, rules=rules)
    assert ruled.equals(events(solution, retailer=Careful, firm=OnStrike))
    assert not ruled.equals(events(solution))


def test_rules_that_change_nothing_give_the_standard_events():
    solution = solved(scare={}, shoppers={"alarm_weeks": 1})
    usual = town.Rules(**dict.fromkeys(town.Rules.NAMES, lambda visit: visit.usual))
    assert events(solution, 1000, rules=usual).equals(events(solution, 1000))


@pytest.mark.parametrize("engine", ["fast", "simpy"])
@pytest.mark.parametrize("name", town.Rules.NAMES)
def test_a_negative_answer_is_named_with_its_week(name, engine):
    rules = town.Rules(**{name: lambda visit: -1.0 if visit.week > 2 else visit.usual})
    with pytest.raises(InputError, match=rf"the rule {name} returned -1.0 in week 2\."):
        town.simulate(solved(), 200, rules=rules, engine=engine)


def test_surge_prices_rise_as_shelves_empty_and_ease_the_shortage():
    solution = solved(retailers={"pricing": "single"}, scare={"share": 1})
    usual, surging = (
        town.simulate(solution, 20_000, rules=rules, events=True)
        for rules in (None, town.surge_pricing(markup=0.5))
    )
    prices = surging.events.query("kind in ('served', 'refused')").groupby("kind", observed=True)
    assert prices["price"].min().to_dict() == {"served": 10, "refused": 15}
    assert surging.results()["fill_rate"] > usual.results()["fill_rate"] + 0.02


def test_the_scared_search_at_the_match_rate_while_under_their_raised_threshold():
    # Shelves never empty. Those who hear at week 1 and are within `units` of the threshold start.
    tables = {"shock": None, "shoppers": HABITUAL, "parameters": {"store_stock": 9, "exit_rate": 0}}
    scare = {"share": 0.6, "start": 1, "spread": 0, "units": 1.5, "weeks": 1e6}
    solution = solved(scare=scare, **tables)
    visits, normal = events(solution, 40_000).query("kind == 'served'"), solution.normal
    raised = visits["stock"] + visits["order"] - normal.target
    assert np.allclose(raised * (raised - 1.5), 0, atol=1e-5)
    scared = visits[(raised > 1) & (visits["week"] < 1.1)]
    dates = np.linspace(0, 0.1, 1001)  # each is a visit once its wait is over
    joined = normal.distribution(normal.threshold + 1.5 + dates)
    chance = np.diff(joined, prepend=0) @ -np.expm1(-3.5 * (0.1 - dates))
    expected = 40_000 * 0.6 * chance
    assert scared["week"].min() > 1 and abs(len(scared) - expected) < 4 * math.sqrt(expected)


def test_waves_take_turns_and_keep_a_calm_town_calm():
    solution = solved(shock=None, shoppers=HABITUAL, store={"waves": 3}, firms={"count": 500})
    run = town.simulate(solution, 30_000, events=True)
    deliveries = run.events.query("kind == 'delivery'")
    dates = (deliveries["week"] / 0.5 + deliveries["store"].astype(int) % 3 / 3).to_numpy()
    assert np.allclose(dates, dates.round())
    assert run.series["store_stock"].between(0.7, 0.8).all()  # with one wave it swings 0.5 to 1
    assert run.reviews["shipments"].mean() == pytest.approx(1, abs=0.02)
    assert np.allclose(np.diff(run.reviews["week"]), 0.5)
