import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stockout
from empirics.series.sources import Sources
from experiments.calibrating.bootstrap import sampling_errors
from experiments.calibrating.command import calibrate
from experiments.calibrating.least_squares import period_means
from experiments.calibrating.observations import observe
from experiments.calibrating.options import DataOptions
from tests.experiments.toy_model import Rush, mean_rush, toy  # noqa: F401

START = "2024-01-15"  # a Monday
TRUTH = {"rush.size": 0.8, "rush.start": 0.5, "rush.weeks": 0.6}
FREE = {"rush.size": (0, 3), "rush.start": (0, 2), "rush.weeks": (0.1, 5)}
FUEL = {
    "scare.share": (0, 1),
    "scare.start": (0, 1),
    "scare.units": (0, 2),
    "scare.weeks": (0.5, 12),
    "parameters.match_rate": (1, 10),
    "firms.capacity": (1, 2),
}
pytestmark = pytest.mark.usefixtures("toy")


def shop(days=1, weeks=5, rush=Rush()):  # noqa: B008
    """Exact records of periods of so many days, each dated by its first, from two weeks before."""
    first = np.arange(-14, 7 * weeks, days)
    extra = mean_rush(rush, first / 7, (first + days) / 7)
    dates = pd.Timestamp(START) + pd.to_timedelta(first, "D")
    stock = 90 * (1 - 0.05 * rush.waves * extra)
    return pd.DataFrame({"date": dates, "sold": 500 * (1 + extra), "stock": stock})


def fitted(data, free=FREE, scenario="toy", **options):
    usual = {"match": {"sales": "sold"}, "start": START, "starts": 2, "workers": 1}
    return calibrate(scenario, data, free=free, **usual | options)


def test_it_recovers_exact_daily_data_with_gaps_in_any_order():
    outcome = fitted(shop().drop([3, 20, 21, 30]).iloc[::-1], until="2024-02-04")
    results, held_out = outcome.results, shop()["sold"][35:] / 500
    assert results["estimates"] == pytest.approx(TRUTH, abs=1e-3)
    assert results["fits"] and results["at_bounds"] == results["undetermined"] == []
    assert results["errors"]["sales"]["no_change"] == pytest.approx((held_out - 1).mean())
    assert results["errors"]["sales"]["held_out"] < 1e-4
    assert results["observations"] == 18


@pytest.mark.parametrize(("shift", "dates"), [(0, None), (6, None), (0, "start"), (6, "end")])
def test_weekly_rows_are_the_models_means_over_their_weeks(shift, dates):
    data = shop(days=7)
    data["date"] += pd.Timedelta(days=shift)
    outcome = fitted(data, dates=dates)
    assert outcome.results["estimates"] == pytest.approx(TRUTH, abs=5e-3)
    assert any("--dates" in sentence for sentence in outcome.summary) == (dates is None)


def test_held_out_rows_do_not_move_the_fit():
    spoiled = shop()
    spoiled.loc[35:, "sold"] = 400
    clean, other = (fitted(data, until="2024-02-04") for data in (shop(), spoiled))
    assert clean.results["estimates"] == other.results["estimates"]
    assert "does not beat" in other.summary[1]


def test_the_baseline_may_lie_long_after_the_panic():
    data = shop(weeks=60)[14:]
    results = fitted(data, baseline=("2025-01", "2025-02"), end="2024-02-18", starts=1).results
    assert results["estimates"] == pytest.approx(TRUTH, abs=1e-3)
    assert results["observations"] == 35 and results["errors"]["sales"]["held_out"] is None


def test_a_weekday_pattern_is_noticed_and_taken_out():
    data = shop()
    data["sold"] *= np.tile([0.9, 0.8, 1, 1.1, 1.4, 1.6, 0], 7)
    with pytest.warns(stockout.StockoutWarning) as caught:
        fitted(data, {"rush.size": (0, 3)})
    assert "take it out with --weekdays" in str(caught[0].message)
    with pytest.warns(stockout.StockoutWarning, match="every Sunday"):
        outcome = fitted(data, weekdays=True)
    assert outcome.results["estimates"] == pytest.approx(TRUTH, abs=1e-3)


def test_counts_bounds_and_keys_that_the_data_do_not_determine():
    free = {"rush.waves": (1, 20), "rush.idle": (0, 1), "rush.weeks": (0.1, 0.55)}
    match = {"sales": "sold", "store_stock": "stock"}
    results = fitted(shop(rush=Rush(waves=6)), free, match=match).results
    assert results["estimates"]["rush.waves"] == 6 and results["estimates"]["rush.weeks"] == 0.55
    assert "rush.weeks" in results["at_bounds"] and results["undetermined"] == ["rush.idle"]
    assert results["intervals"]["rush.idle"] == [0, 1]


def test_keys_that_matter_only_together_are_not_determined():
    free = {"rush.size": (0.4, 1.6), "rush.waves": (3, 12)}
    data = shop(rush=Rush(waves=6))
    data["stock"] += 2 * np.random.default_rng(0).standard_normal(len(data))
    results = fitted(data, free, match={"store_stock": "stock"}, starts=1).results
    assert results["undetermined"] == list(free)


def test_points_without_an_equilibrium_are_passed_over():
    scenario = stockout.load_scenario("toy", {"policy.stalls": 0.3, "policy.fails": 0.6})
    results = fitted(shop(), {"rush.size": (0, 3), "policy.x": (0, 1)}, scenario).results
    assert results["estimates"]["rush.size"] == pytest.approx(0.8, abs=1e-3)
    assert results["estimates"]["policy.x"] < 0.3 and results["search"]["unsolved_trials"] > 10


@pytest.mark.parametrize(("rise", "words"), [(-0.3, "the data average"), (0.5, "no trough")])
def test_it_says_when_the_model_does_not_fit(rise, words):
    data = shop(weeks=10)
    data.loc[21:, "sold"] += 500 * rise
    with pytest.warns(stockout.StockoutWarning, match="does not fit sales"):
        outcome = fitted(data)
    assert not outcome.results["fits"] and words in outcome.summary[0]


def test_a_misfit_names_the_tables_that_the_scenario_brought_along():
    with pytest.warns(stockout.StockoutWarning, match="does not fit sales"):
        town = stockout.load_scenario("town", {"numerics.step": 0.1})
        outcome = fitted(shop(), {"scare.share": (0, 1)}, town, starts=1)
    assert "[shock] as given" in outcome.summary[1] and "shock=none" in outcome.summary[1]


@given(st.lists(st.floats(0, 3), min_size=2, max_size=30), st.floats(-1, 0.4), st.floats(0.01, 0.6))
def test_period_means_are_integrals(values, begin, length):
    edges = np.linspace(0, 1, len(values) + 1)
    steps = pd.DataFrame({"start": edges[:-1], "end": edges[1:], "sales": values})
    weeks = begin + length * (np.arange(20_000) + 0.5) / 20_000
    brute = np.r_[1, values][np.searchsorted(edges, weeks)].mean()
    (mean,) = period_means(steps, "sales", np.array([begin]), np.array([begin + length]))
    assert mean == pytest.approx(brute, abs=3e-3)


def test_stock_can_be_counted_at_the_end_of_each_period():
    data = shop(days=7)
    ends = np.arange(-1.0, 6)
    data["stock"] = 1 - 0.05 * mean_rush(Rush(), ends - 1e-6, ends)
    outcome = fitted(data, {"rush.size": (0, 3)}, match={"store_stock": "stock"}, stock_at="end")
    assert outcome.results["estimates"]["rush.size"] == pytest.approx(0.8, abs=2e-3)


def noisy(random, persistence):
    noise = random.standard_normal(49)
    for day in range(1, 49):
        noise[day] = persistence * noise[day - 1] + np.sqrt(1 - persistence**2) * noise[day]
    return shop().assign(sold=lambda data: data["sold"] + 15 * noise)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*weekday pattern")
def test_intervals_cover_under_correlated_noise_where_the_textbooks_do_not():
    random, trials, ours, textbook = np.random.default_rng(0), 150, 0, 0
    for seed in range(trials):
        rows, _ = observe(
            Sources(noisy(random, 0.7)), DataOptions(match={"sales": "sold"}, start=START)
        )
        shape = mean_rush(Rush(size=1, weeks=2), rows["begin"], rows["end"])
        rows["observed"] += 0.8 * shape - mean_rush(Rush(), rows["begin"], rows["end"])
        size = shape @ (rows["observed"] - 1) / (shape @ shape)
        rows = rows.assign(model=1 + size * shape, residual=rows["observed"] - 1 - size * shape)
        errors, _ = sampling_errors(rows, shape.to_numpy()[14:, None], seed)
        ours += abs(size - 0.8) < np.quantile(np.abs(errors), 0.95)
        textbook += abs(size - 0.8) < 2.03 * rows["residual"][14:].std() / np.linalg.norm(shape)
    assert stats.binomtest(int(ours), trials, 0.95).pvalue > 0.001
    assert textbook / trials < 0.7


def test_in_a_linear_model_the_profile_gives_the_bootstraps_interval():
    outcome = fitted(noisy(np.random.default_rng(1), 0.5), {"rush.size": (0, 3)})
    rows = outcome.tables["fit"].assign(period=range(49), weekday="")
    shape = mean_rush(Rush(size=1), np.arange(35) / 7, np.arange(1, 36) / 7)
    rows = rows.assign(is_baseline=rows["role"] == "baseline")
    reach = np.quantile(np.abs(sampling_errors(rows, shape[:, None], 1)[0]), 0.95)
    size = shape @ (rows["observed"][14:] - 1) / (shape @ shape)
    low, high = outcome.results["intervals"]["rush.size"]
    assert [size - low, high - size] == pytest.approx([reach, reach], rel=0.1)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--match sale=sold", "did you mean 'sales'"),
        ("--match sold=sales", "write sales=sold"),
        ("--match store_stock=stok", "did you mean 'stock'"),
        ("--match availability=sold", "a share or a percentage"),
        ("--free rush.sise=0..1", "did you mean 'size'"),
        ("--free rush.weeks=2..1", "reversed; write 1..2"),
        ("--start 2024-01-01", "move --start later"),
        ("--start 2023-01-15", "runs from 2024-01-01 to 2024-02-18"),
        ("--start 02/01/2024", "day or the month first"),
        ("--start soon", "not a date"),
        ("--baseline 2023-01-01..2023-02-01", "no baseline rows"),
        ("--baseline 2024-01-09..2024-01-02", "write 2024-01-02..2024-01-09"),
        ("--baseline 2024-01-02..2024-01-05 --weekdays", "no Monday"),
        ("--until 2024-01-10", "give a later --until"),
        ("--until 2024-01-16 --free rush.weeks=1..2 --free rush.start=0..1", "free fewer keys"),
        ("--dates middle", "'start' or 'end'"),
    ],
)
def test_bad_input_names_the_fix(cli, tmp_path, flags, words):
    shop().to_csv(tmp_path / "shop.csv", index=False)
    usual = f"calibrate toy shop.csv --match sales=sold --free rush.size=0..3 --start {START}"
    done = cli(*usual.split(), *flags.split(), "--workers", 1)
    assert done.status == 2 and words in done.err


def test_availability_needs_no_baseline_and_may_be_a_percentage():
    data = pd.DataFrame({"in_stock": [100, 80, 95]}, pd.date_range(START, periods=3))
    chosen = DataOptions(match={"availability": "in_stock"}, start=START)
    rows, notes = observe(Sources(data), chosen)
    assert list(rows["observed"]) == [1, 0.8, 0.95] and "percentage" in notes[0]


def test_the_command_fits_a_town_resumes_and_writes_a_scenario_that_solves(cli, tmp_path):
    from equilibrium.town import solve
    from experiments.models.town.adapter import ADAPTER

    town = stockout.load_scenario("town-fuel", {"scare.share": 0.6, "numerics.horizon": 3})
    days = np.arange(-7, 22) / 7
    sold = period_means(ADAPTER.observed_series(solve(town)), "sales", days[:-1], days[1:])
    dates = pd.date_range("2024-01-08", periods=28).strftime("%d.%m.%Y")
    data = pd.DataFrame({"Datum": dates, "Absatz": 80 * sold})
    data.to_csv(tmp_path / "shop.csv", index=False, sep=";", decimal=",")
    flags = f"calibrate town-fuel shop.csv --match sales=Absatz --start {START} --starts 1 --json"
    flags += " --free scare.share=0..1 --set numerics.horizon=2 --workers 1 --out run"
    first, again = cli(*flags.split(), "--no-report"), cli(*flags.split())
    assert first.results["estimates"]["scare.share"] == pytest.approx(0.6, abs=1e-3)
    assert first.results == again.results and again.json["timing"]["reused"] > 10
    assert (tmp_path / "run" / "figures" / "fit.png").exists()
    stored = stockout.load_scenario(tmp_path / "run" / "scenario.toml")
    assert (stored.scare.share, stored.horizon) == (first.results["estimates"]["scare.share"], 3)


@pytest.mark.slow
def test_it_fits_the_panic_model():
    from equilibrium.panic import solve

    scenario = stockout.load_scenario("panic-small", {"numerics.step": 0.125})
    solution = solve(scenario)
    stock = solution.path["store_stock"].to_numpy()[:80].reshape(10, 8).mean(axis=1)
    dates = pd.date_range("2024-01-08", periods=11, freq="7D")
    data = pd.DataFrame({"date": dates, "stock": np.r_[1, stock]})
    truth = scenario.shock.search_cost
    free, match = {"shock.search_cost": (26, truth + 3)}, {"store_stock": "stock"}
    results = fitted(data, free, scenario, match=match, starts=1).results
    assert results["estimates"]["shock.search_cost"] == pytest.approx(truth, rel=2e-3)


@pytest.mark.slow
def test_the_british_fuel_panic(data_folder):
    file = data_folder / "panics" / "uk_fuel_2021_daily.csv"
    usual = {"match": {"sales": "sales_index"}, "start": "2021-09-20", "starts": 1}
    town = stockout.load_scenario("town-fuel", {"numerics.horizon": 5})
    results = fitted(file, FUEL, town, **usual).results
    assert results["fits"] and results["errors"]["sales"]["fitted"] < 0.06
    assert results["estimates"]["scare.start"] == pytest.approx(town.scare.start, abs=0.01)
    early = fitted(file, FUEL, town, **usual, until="2021-10-03").results["errors"]["sales"]
    assert early["held_out"] < early["no_change"] == pytest.approx(0.091, abs=5e-4)


@pytest.mark.slow
def test_canned_meat_has_no_trough(data_folder):
    file = data_folder / "panics" / "usda_weekly_units.csv"
    match = {"sales": "Meats, eggs, and nuts: Regular meat canned"}
    free = {"scare.start": (0, 4), "scare.units": (0, 10)}
    town = stockout.load_scenario("town-fuel", {"shoppers.storage": None, "numerics.step": 0.1})
    with pytest.warns(stockout.StockoutWarning) as caught:
        outcome = fitted(file, free, town, match=match, start="2020-02-24", starts=1)
    assert any("does not fit" in str(item.message) for item in caught)
    assert not outcome.results["fits"] and "no trough follows" in outcome.summary[0]
