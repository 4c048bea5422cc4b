import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abm.rationing import Firm, rules, simulate
from abm.rationing.clearing import clear_with_rationing
from abm.rationing.constants import Offers
from equilibrium.rationing import Scenario, solve, variants
from stockout import InputError, StockoutWarning

VARIANTS = variants(Scenario(agents={"years": 1, "observations_per_year": 4}))


@pytest.fixture(scope="module")
def solutions():
    base, shock = VARIANTS["rationing"], {"size": -0.07}
    return {
        "steady": solve(base),
        "shock": solve(VARIANTS["rationing, endogenous"].replace(shock=shock)),
        "forbidden": solve(VARIANTS["no rationing"].replace(shock=shock)),
        "regular": solve(base.replace(agents={"resets": "regular"})),
    }


@pytest.mark.parametrize("name", ["steady", "shock", "forbidden", "regular"])
def test_both_engines_give_the_same_events(solutions, name):
    fast, slow = (
        simulate(solutions[name], 600, 3, replication=2, engine=engine, events=True)
        for engine in ("fast", "simpy")
    )
    assert len(fast.events) > 500
    pd.testing.assert_frame_equal(fast.events, slow.events, check_exact=True)
    pd.testing.assert_frame_equal(fast.series, slow.series, check_exact=True)
    assert simulate(solutions[name], 600, 3, replication=2).series.equals(fast.series)
    assert not simulate(solutions[name], 600, 3).series.equals(fast.series)


def test_resets_follow_the_clock_and_post_the_limits_price(solutions):
    solution = solutions["shock"]
    resets = simulate(solution, 5000, events=True).events
    path, end = solution.at(resets["time"]), solution.at(1)["reset_clock"][0]
    assert stats.kstest(path["reset_clock"] / end, "uniform").pvalue > 1e-3
    counts = np.bincount(resets["firm"], minlength=5000)
    assert abs(counts.mean() - end) < 4 * math.sqrt(end / 5000)
    assert abs(counts.var() - end) < 4 * math.sqrt((end + 2 * end**2) / 5000)
    posted = path["reset_price"] * np.exp(path["log_price_level"])
    assert resets["price"].to_numpy() == pytest.approx(posted.to_numpy(), rel=1e-6)


@pytest.mark.parametrize("name", ["steady", "shock"])
def test_populations_centre_on_the_limit(solutions, name):
    columns = ["output", "labor", "wage", "excess_demand_share", "rationing_probability"]
    runs = [simulate(solutions[name], 20_000, replication=n).series for n in range(30)]
    gaps = (
        np.array([run[columns] for run in runs])
        - solutions[name].at(runs[0]["time"])[columns].to_numpy()
    )
    assert (np.abs(gaps.mean(0)) < 4.5 * stats.sem(gaps)).all()


@given(st.integers(0, 10**6), st.integers(1, 300), st.floats(0.2, 0.8), st.floats(3, 20))
def test_a_cleared_sample_meets_the_primitives(seed, firms, alpha, eps):
    parameters = Scenario().parameters.replace(fixed_share=alpha, elasticity=eps)
    random = np.random.default_rng(seed)
    price, shock = np.exp(random.normal(-0.02, 0.03, firms)), random.beta(31, 1, firms)
    demand, unit_cap = (shock * 32 / 31 / price) ** eps, ((1 - alpha) * price) ** (1 / alpha - 1)
    market = clear_with_rationing(Offers(*np.log([shock, demand, unit_cap])), parameters)

    def output(sold):
        return np.mean(shock * 32 / 31 * sold ** (1 - 1 / eps)) ** (eps / (eps - 1))

    assert (market is None) == (output(demand) <= 1)
    if market:
        cost = math.exp(market["log_cost"])
        sold = np.minimum(demand, unit_cap / cost ** (1 / alpha - 1))
        assert output(sold) == pytest.approx(1, abs=1e-12)
        assert market["labor_share"] == pytest.approx(cost * np.mean(sold ** (1 / (1 - alpha))))
        assert market["excess_demand_share"] == pytest.approx(1 - 1 / output(demand))


def test_marginal_cost_meets_the_price_at_the_cap():
    cap = math.exp(rules.log_supply_cap(math.log(1.3), math.log(0.4), 0.6))
    extra_cost = 0.4 * ((cap + 1e-6) ** 2.5 - (cap - 1e-6) ** 2.5)
    assert extra_cost / 2e-6 == pytest.approx(1.3)


def test_a_sample_too_small_to_clear_is_reported_not_clipped():
    solution = solve(Scenario(agents={"years": 1000, "observations_per_year": 1}))
    with pytest.warns(StockoutWarning, match="10 firms was too small"):
        series = simulate(solution, 10).series
    assert series["output"].isna().equals(~series["cleared"])
    # 16% in a separate, model-written simulation of 2,000 samples.
    error = math.sqrt(0.16 * 0.84 * (1 / 1000 + 1 / 2000))
    assert abs((~series["cleared"]).mean() - 0.16) < 4 * error


def test_a_subclass_changes_the_economy(solutions):
    class Cheap(Firm):
        def choose_log_price(self):
            return super().choose_log_price() - 0.01

    plain, cheap = (simulate(solutions["steady"], 500, firm=kind).series for kind in (Firm, Cheap))
    served = (1 - cheap["excess_demand_share"]) / (1 - plain["excess_demand_share"])
    assert served.to_numpy() == pytest.approx(math.exp(-10 * 0.01))


class Stuck(Firm):
    def next_reset(self):
        return 0.5


class Broken(Firm):
    def log_supply_cap(self, log_real_price):
        return math.nan


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"agents": 0}, "at least 1"),
        ({"engine": "slow"}, "unknown engine"),
        ({"firm": Stuck, "engine": "fast"}, "engine='simpy'"),
        ({"firm": dict}, "subclass"),
        ({"firm": Stuck}, "next_reset"),
        ({"firm": Broken}, "NaN"),
    ],
)
def test_bad_input(solutions, options, words):
    with pytest.raises(InputError, match=words):
        simulate(solutions["steady"], **{"agents": 100} | options)
