"""Best responses to a town's shelves, and learning."""

import dataclasses

import numpy as np
import pytest

from abm import town
from abm.town.best_response import best_rule, gain, offer_chances, rule_value
from abm.town.ledger import CAPPED, OFFER_SIZES
from stockout import StockoutWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*has no limit here")


def one_store(rule, **tables):
    scenario = town.Scenario(
        shock={},
        numerics={"step": 0.1},
        store={"count": 1, "delivery_interval": 0, "rule": rule},
        shoppers={"habitual": 0, "alarmed": 0},
        retailers={"ordering": "steady"},
    )
    return town.solve(scenario.replace(**tables))


@pytest.mark.filterwarnings("ignore::stockout.StockoutWarning")
@pytest.mark.parametrize("quota", [None, {"units": 4}])
def test_with_all_or_no_stock_it_is_the_panic_models_best_response(quota):
    solution = one_store("whole-order", quota=quota, numerics={"step": 0.05})
    weeks = solution.panic.path["week"].to_numpy()
    availability = np.where((weeks > 2) & (weeks < 4), 0.2, 1.0)
    offers = np.zeros((len(weeks), 2, OFFER_SIZES + 1))
    offers[:, CAPPED, 0], offers[:, CAPPED, -1] = 1 - availability, availability
    rule, expected = solution.panic.best_response(availability)
    assert expected > 1
    assert gain(solution.grid, offers, solution.panic.policy) == pytest.approx(expected, rel=0.01)
    assert np.abs(best_rule(solution.grid, offers).threshold - rule.threshold).mean() < 0.01


def test_a_step_without_offers_takes_those_of_the_one_before():
    counts = np.zeros((3, 2, OFFER_SIZES + 1))
    counts[1, CAPPED, [0, -1]] = 3, 1
    assert offer_chances(counts)[:, CAPPED, -1].tolist() == [1, 0.25, 0.25]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the town is still short")
@pytest.mark.parametrize("rule", ["whole-order", "all-or-nothing", "partial"])
def test_a_few_shoppers_who_switch_rule_gain_what_was_predicted(rule):
    # Small stores run short of supplies, and 3% of their shoppers try one rule or the other.
    scenario = town.Scenario(
        parameters={"store_stock": 0.5},
        numerics={"step": 0.05, "horizon": 10},
        store={"count": 600, "delivery_interval": 0, "rule": rule},
        shoppers={"habitual": 0.97, "alarmed": 0},
        firms={"count": 100},
        cost_shock={"factor": 3, "start": 1, "end": 4},
    )
    solution = town.solve(scenario)

    def runs(policy):
        following = dataclasses.replace(solution.panic, policy=policy)
        changed = dataclasses.replace(solution, panic=following)
        return [town.simulate(changed, 60_000, replication=r) for r in range(10)]

    usual, grid = runs(solution.panic.policy), solution.grid
    offers = np.mean([offer_chances(run._ledger.offers) for run in usual], axis=0)
    best = best_rule(grid, offers)
    predicted = rule_value(grid, offers, best) - rule_value(grid, offers, solution.panic.policy)
    before, after = (
        np.array([run.welfare("rational")["consumer_surplus"] for run in group])
        for group in (usual, runs(best))
    )
    error = (after - before).std(ddof=1) / np.sqrt(len(before))
    assert predicted > 8 * error
    assert abs((after - before).mean() - predicted) < 4 * error


def test_the_equilibrium_rule_needs_no_revision_where_it_is_right():
    results = town.simulate(one_store("whole-order", shock=None, learning={}), 2_000).results()
    assert results["learning_converged"] == 1 and results["learning_rounds"] == 0


def test_learning_removes_most_of_the_gain_and_says_if_some_is_left():
    solution = one_store("all-or-nothing", learning={"rounds": 20, "runs": 4})
    with pytest.warns(StockoutWarning, match="not within noise"):
        results = town.simulate(solution, 10_000).results()
    assert results["learning_converged"] == 0 and results["learning_rounds"] == 20
    assert (
        results["learning_noise"] < results["learning_gain"] < results["learning_first_gain"] / 20
    )


@pytest.mark.slow
def test_learning_settles_in_the_default_town():
    solution = town.solve(town.Scenario(shock={}, numerics={"step": 0.1}, learning={}))
    results = town.simulate(solution, 20_000).results()
    assert results["learning_converged"] == 1
    assert results["learning_first_gain"] > 10 * results["learning_noise"]
