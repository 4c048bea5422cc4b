"""`estimate msvar` and `estimate cycles` on simulated files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import experiments
from empirics.msvar import Parameters, simulate
from stockout import StockoutWarning

BRIEF = "--draws 60 --burn 40 --chains 2 --workers 1 --no-report --json"
MSVAR = f"estimate msvar gdp.csv rest.csv --series growth:sales --series growth:gdp {BRIEF}"
CYCLES = "estimate cycles gdp.csv rest.csv --output gdp --no-report --json"


@pytest.fixture(scope="module")
def panel():
    truth = Parameters(
        means=[[-2.0, -3.0], [1.0, 1.2]],
        covariances=[[0.2, 0.05], [0.05, 0.4]],
        transitions=[[0.8, 0.2], [0.07, 0.93]],
    )
    economy = simulate(truth, 200, names=["gdp", "sales"])
    levels = 100 * np.exp(economy.data.cumsum() / 100)
    return levels.assign(
        investment=0.25 * levels["gdp"] - 30,
        stock=levels["gdp"].shift(2).bfill(),
        slump=1 - economy.regime_path,
    )


@pytest.fixture
def run(cli, panel):
    panel[["gdp"]].to_timestamp().to_csv("gdp.csv", index_label="observation_date")
    panel.drop(columns="gdp").assign(flat=1).to_csv("rest.csv")
    return lambda line: cli(*line.split())


@pytest.mark.parametrize("method", ["joint", "staged", "fixed"])
def test_each_method_finds_the_recessions_and_says_which_it_is(run, panel, method):
    plain = "--lags 0 --volatility-regimes 1"
    done = run(f"{MSVAR} --order-by gdp --recessions slump --method {method} {plain}")
    results = done.results
    assert (results["method"], results["sample"]) == (method, ["1950Q2", "1999Q4"])
    assert results["prior"] == ("informative" if method == "joint" else "flat")
    assert results["recession_share"] == pytest.approx(panel["slump"][1:].mean(), abs=0.02)
    assert results["recession_auc"] > 0.99 and results["max_rhat"] > 1 and results["min_ess"] > 0
    assert method in done.json["summary"][0].lower()


def test_the_summary_gives_means_spells_hits_and_false_alarms(run, panel):
    done = run(f"{MSVAR} --lags 0 --switching means --recessions slump --mask 1960 --out fit")
    results, stored = done.results, experiments.open_run("fit")
    called = stored.tables["regime_probabilities"].query("recession > 0.5 and not masked")["date"]
    truth = panel["slump"][1:].drop(panel["1960":"1960"].index)
    hits = truth[list(called)].sum()
    counts = [results[f"recession_{key}"] for key in ("hits", "false_alarms", "misses")]
    assert counts == [hits, len(called) - hits, truth.sum() - hits]
    assert sum(
        len(pd.period_range(*ends, freq="Q")) for ends in results["recession_spells"]
    ) == len(called)
    assert [row["median"] for row in results["means"]] == pytest.approx([-3, -2, 1.2, 1], abs=0.3)
    drawn = stored.charts[0].panels[0]
    assert tuple(drawn.y_range) == (0, 1) and tuple(drawn.layers[1].spans[0]) == (1960, 1961)


def test_an_auc_under_a_half_names_the_series_to_order_by(panel):
    growth = 100 * np.log(panel["gdp"]).diff().dropna()
    noise = np.random.default_rng(0).normal(size=199)
    frame = pd.DataFrame({"du": noise - 2 * growth, "g": growth, "rec": panel["slump"][1:]})
    with pytest.warns(StockoutWarning, match="under a half.*'du' ranks the regimes.*order_by='g'"):
        experiments.estimate_msvar(frame, ["du", "g"], lags=0, recessions="rec", draws=100, burn=50)


def test_the_additions_as_flags(run):
    model = "--form intercept --shocks student-t --exogenous growth:stock --covariate growth:gdp"
    more = "--compare-lags 0..1 --held-out 1980 --to 1989 --apply-to gdp.csv --apply-to rest.csv"
    done = run(f"{MSVAR} {model} {more} --switching means --out fit")
    results, tables = done.results, experiments.open_run("fit").tables
    assert {row["specification"] for row in results["comparison"]} == {"lags 0", "lags 1"}
    assert (results["sample"][1], results["applied"]["sample"][1]) == ("1989Q4", "1999Q4")
    assert len(results["effects"]) == 4 and results["shock_degrees"] > 5
    early, later = tables["filtered_probabilities"], tables["applied_filtered_probabilities"]
    np.testing.assert_allclose(later["recession"][: len(early)], early["recession"])
    assert len(tables["variance_decomposition"]) == 2 * 2 * 2 * 12


def test_dates_in_flags_follow_the_date_order(run):
    dates = "--date-order dmy --from 01/04/1952 --break 01/07/1970 --mask 01/10/1960"
    results = run(f"{MSVAR} {dates} --out fit").results
    assert (results["sample"][0], results["means"][2]["era"]) == ("1952Q2", "from 1970Q3")
    table = experiments.open_run("fit").tables["regime_probabilities"]
    assert list(table.query("masked")["date"]) == ["1960Q4"]


def test_cycles_stores_its_flag_and_finds_a_countercyclical_lag(panel):
    frame = panel.assign(jobless=1e4 / panel["gdp"].shift().bfill())
    found = experiments.estimate_cycles(frame, output="gdp", series="jobless", recessions="slump")
    lag, flags = found.results["lags"]["jobless"], found.tables["recessions"]
    assert (lag["lag"], lag["correlation"]) == (1, pytest.approx(-1, abs=0.01))
    assert flags["recession"].mean() == found.results["recession_share"]
    assert list(flags["reference"]) == list(panel["slump"])
    years = experiments.estimate_cycles(frame, output="gdp", recessions="slump", frequency="year")
    expected = panel["slump"].groupby(panel.index.year).max()
    assert list(years.tables["recessions"]["reference"]) == list(expected)


def test_the_python_call_equals_the_command_whatever_the_workers(run, panel):
    options = {"draws": 60, "burn": 40, "chains": 2, "workers": 2, "mask": ["1960"], "seed": 3}
    series = ["growth:sales", "growth:gdp"]
    call = experiments.estimate_msvar(["gdp.csv", "rest.csv"], series, breaks=["1975"], **options)
    command = run(f"{MSVAR} --mask 1960 --break 1975 --seed 3").results
    assert call.results == command and command["recession_auc"] is None
    assert run(f"{MSVAR} --mask 1960 --break 1975").results["min_ess"] != command["min_ess"]


def test_a_prior_file_and_netcdf(run):
    xarray = pytest.importorskip("xarray")
    Path("tight.toml").write_text("lag_sd = 0.0001\nown_lag_mean = 0.5\n")
    done = run(f"{MSVAR} --prior tight.toml --netcdf draws.nc --switching means")
    assert (done.results["prior"], done.results["volatile_share"]) == ("custom", None)
    with xarray.open_dataset("draws.nc", group="posterior") as stored:
        np.testing.assert_allclose(stored["lags"].mean(axis=(0, 1, 2, 3)), np.eye(2) / 2, atol=1e-3)
    Path("tight.toml").write_text("lags_sd = 1")
    assert "tight.toml: lags_sd: unknown key" in run(f"{MSVAR} --prior tight.toml").err


@pytest.mark.slow
def test_the_example_needs_no_file_and_its_figures_shade_the_recessions(cli):
    done = cli("estimate", "msvar", "--example", "--lags", 1, "--draws", 300, "--out", "run")
    assert done.status == 0 and "1959Q2 to 2009Q3" in done.out
    stored = experiments.open_run("run")
    assert tuple(stored.charts[0].panels[0].layers[0].spans[0]) == (1960.25, 1961.25)
    assert {"regime_probabilities.png", "responses_3.png", "forecasts.png"} <= {
        file.name for file in Path("run/figures").iterdir()
    }


def test_cycles_needs_only_output(run, panel):
    results = run(CYCLES).results
    growth = panel["gdp"].diff()
    assert len(results["peaks"]) > 3 and results["recession_auc"] is None
    for kind, sign in (("peaks", 1), ("troughs", -1)):
        assert all(
            sign * growth[date] > 0 > sign * growth.shift(-1)[date] for date in results[kind]
        )


@pytest.mark.parametrize("flag", ["slump --flag-starts after-peak", "nber"])
def test_cycles_recovers_shares_and_lags_that_were_built_in(run, flag):
    named = "--inventory-investment investment --inventories stock --sales sales"
    results = run(f"{CYCLES} {named} --series growth:gdp --recessions {flag}").results
    for dates in ("bry_boschan", "reference"):
        for averages in results["shares"][dates].values():
            found = [averages[key] for key in ("mean", "median", "ratio_of_sums")]
            assert found == pytest.approx([0.25] * 3)
    assert (results["lags"]["stock"]["lag"], results["lags"]["sales"]["lag"]) == (2, 0)
    assert results["lags"]["growth:gdp"]["filtered"] == "level"
    assert (
        sum(row["periods"] for row in results["decumulation"].values()) == 198
    )  # two growth rates
    assert (results["recession_auc"] > 0.9) == (flag != "nber")


@pytest.mark.slow
def test_a_series_without_cycles_still_gets_its_report(cli):
    rng = np.random.default_rng(0)
    rising = pd.DataFrame(1 + rng.random((40, 2)).cumsum(axis=0), columns=["y", "i"])
    rising.set_axis(pd.period_range("2000-01", periods=40, freq="M")).to_csv("up.csv")
    done = cli(
        "estimate", "cycles", "up.csv", "--output", "y", "--inventory-investment", "i", "--json"
    )
    assert (done.results["peaks"], done.results["odds_ratio"]) == ([], None)
    assert "the logit has no estimate" in done.err and Path(done.json["report"]).is_file()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate msvar", "either data files with --series, or --example"),
        ("estimate msvar gdp.csv --example", "either data files"),
        ("estimate msvar gdp.csv", "name at least one series"),
        ("estimate msvar nowhere.csv --series x", "no such file"),
        (f"{MSVAR} --series flat", "'flat' is constant at 1 from 1950Q3"),
        (f"{MSVAR} --series growth:investment", "'investment' is -"),
        (
            f"{MSVAR} --series ratio:gdp/flat --series gdp",
            "'gdp' is collinear with 'ratio:gdp/flat'",
        ),
        (f"{MSVAR} --lags 45", "states needs about"),
        (f"{MSVAR} --order-by stock", "must name one of growth:sales, growth:gdp"),
        (f"{MSVAR} --from 1990 --to 1980", "no period is left"),
        (f"{MSVAR} --break soon", "break: 'soon' is not a date"),
        (f"{MSVAR} --prior flat", "a flat prior will not do"),
        (f"{MSVAR} --prior vague", "must be informative, flat or"),
        (f"{MSVAR} --compare-lags few", "write it as 0,1,4 or 0..4"),
        (f"{MSVAR} --compare-lags 0,1 --held-out 2050", "--held-out must be a share"),
        (f"{MSVAR} --exogenous stock --switching means,exogenous", "set --form intercept"),
        (f"{MSVAR} --band 68", "band must lie between 0 and 1"),
        (f"{MSVAR} --recessions stock", "a flag must be 0 or 1"),
        (f"{MSVAR} --date-column when", "no column 'when'"),
        (f"{CYCLES} --inventories investment", "inventories must be positive"),
        (f"{CYCLES} --output flat", "'flat' is constant at 1 from 1950Q1 to 1999Q4"),
        (f"{CYCLES} --to 1950Q3", "dating needs at least 5"),
        (f"{CYCLES} --smoothing -1", "smoothing must be"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_no_run(run, line, message):
    done = run(line)
    assert (done.status, done.out) == (2, "") and message in done.err
    assert not list(Path().glob("runs/*"))
