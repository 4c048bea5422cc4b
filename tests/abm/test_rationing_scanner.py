import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from abm.rationing import scanner, scanner_panel, simulate
from equilibrium.rationing import Scenario, sales_by_age, solve
from stockout import InputError

KEYS = ["category", "store", "product", "week"]


def panel(firms=200, scenario=None, **options):
    solution = solve((scenario or Scenario()).replace(panel=options))
    return pd.concat(scanner_panel(solution, firms, 1), ignore_index=True)


def within_noise(values, mean):
    return abs(np.mean(values) - mean) < 4 * stats.sem(values)


def test_layout_and_chunks(monkeypatch):
    whole = panel(50, weeks=20, stores=3, products=4)
    assert list(whole) == ["store", "category", "product", "week", "price", "units"]
    assert all(whole[key].dtype.kind == "i" for key in KEYS)
    assert len(whole) == 1000
    assert not whole.duplicated(["store", "product", "week"]).any()
    assert whole.equals(whole.sort_values(KEYS))
    assert whole.groupby("product")["category"].nunique().max() == 1
    monkeypatch.setattr(scanner, "_CHUNK_ROWS", 190)
    chunks = list(
        scanner_panel(solve(Scenario(panel={"weeks": 20, "stores": 3, "products": 4})), 50, 1)
    )
    assert [len(chunk) for chunk in chunks] == [160] * 6 + [40]
    assert pd.concat(chunks, ignore_index=True).equals(whole)


@pytest.mark.parametrize(
    "changes", [{}, {"rationing": False}, {"inflation": 0.08, "productivity": 3}]
)
def test_expected_sales_are_the_solvers_at_each_age(changes):
    scenario = Scenario(parameters=changes)
    table, solution = panel(scenario=scenario, draws=0), solve(scenario)
    table["spell"] = (table["price"].diff() != 0).cumsum()
    table["age"] = table.groupby("spell").cumcount() + 1
    table = table[table["age"] < table["week"]]  # the first spell's start is not seen
    expected = sales_by_age(solution, 399)["sales"].to_numpy()[table["age"] - 1]
    assert table["units"].to_numpy() == pytest.approx(20 * expected / solution.steady.output)


def test_prices_change_when_the_population_resets():
    scenario = Scenario(shock={"size": 0.02})
    table = panel(300, scenario, weeks=104)
    resets = simulate(solve(scenario), 300, 1, events=True).events
    expected = np.zeros((300, 104), bool)
    expected[resets["firm"], (52 * resets["time"]).astype(int)] = True
    changed = np.diff(table["price"].to_numpy().reshape(300, 104)) != 0
    assert (changed == expected[:, 1:]).all()


def test_sales_along_a_shock_add_up_to_output():
    scenario = Scenario(parameters={"rationing": False}, shock={"size": 0.07})
    solution, table = solve(scenario), panel(4000, scenario, weeks=8, draws=0)
    # Without rationing, the mean of (sales / output)^(1 - 1/eps) is a constant of the shocks.
    output = 20 * solution.at(8 / 52)["output"][0] / solution.steady.output
    terms = (table.query("week == 8")["units"] / output) ** 0.9
    assert within_noise(terms, ((31 / 32) ** -10 * 31 / 41) ** -0.1)


def test_draws_average_to_expected_sales():
    expected, one, seven = (panel(draws=draws)["units"] for draws in (0, 1, 7))
    assert within_noise(one - expected, 0)
    assert within_noise(seven - expected, 0)
    assert within_noise(7 * (seven - expected) ** 2 - (one - expected) ** 2, 0)


def test_integer_counts():
    exact = panel()["units"]
    random, floor, poisson = (panel(counts=c)["units"] for c in ("random", "floor", "poisson"))
    assert {column.dtype.kind for column in (random, floor, poisson)} == {"i"}
    assert (floor == np.floor(exact)).all()
    assert within_noise(random - exact, 0)
    assert (random - exact).abs().max() < 1
    assert within_noise((poisson - exact) ** 2 / exact, 1)


def test_ticks_sales_and_gaps():
    plain = panel()
    ticked = panel(tick=0.1)["price"]
    assert ticked.equals(ticked.round(1))
    assert (ticked - plain["price"]).abs().max() <= 0.05
    ratio = panel(sale_share=0.1, sale_discount=0.25)["price"] / plain["price"]
    assert set(ratio.round(9)) == {0.75, 1}
    assert within_noise(ratio < 0.9, 0.1)
    gappy = panel(missing_share=0.2)
    assert len(gappy.merge(plain)) == len(gappy)
    assert abs(len(gappy) / len(plain) - 0.8) < 4 * math.sqrt(0.16 / len(plain))


def test_sales_too_large_to_count_are_refused():
    scenario = Scenario(parameters={"rationing": False})
    with pytest.raises(InputError, match="too large"):
        panel(8, scenario, sale_share=1, sale_discount=0.999, counts="poisson")
