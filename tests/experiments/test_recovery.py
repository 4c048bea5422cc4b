import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import experiments
from experiments.recovery import scoring
from experiments.recovery.study import Truth

ZERO = Truth("case", "quantity", 0.0)


def normal_trials(count, shift=0.0, width=1.0, seed=0):
    estimates = np.random.default_rng(seed).normal(shift, 1, count)
    reach = width * stats.norm.ppf(0.975)
    return np.column_stack([estimates, estimates - reach, estimates + reach])


def rows(outcome):
    return outcome.tables["recovery"].set_index(["case", "quantity"]).sort_index()


@pytest.mark.parametrize(
    ("shift", "width", "verdict", "cause"),
    [
        (0, 1, "no fault found", ""),
        (1, 1, "biased, under-covers", "bias"),
        (0, 0.6, "under-covers", "narrow intervals"),
        (0, 1.6, "too wide", ""),
    ],
)
def test_measures_and_verdicts_of_a_normal_estimate(shift, width, verdict, cause):
    row = scoring.measure(normal_trials(2000, shift, width), ZERO)
    reach = width * stats.norm.ppf(0.975)
    exact = {
        "bias": shift,
        "rmse": math.hypot(1, shift),
        "coverage": stats.norm.cdf(reach - shift) - stats.norm.cdf(-reach - shift),
        "width_ratio": width,
    }
    for name, value in exact.items():
        assert abs(row[name] - value) < 4 * row[f"{name}_se"]
    assert (row["verdict"], row["cause"]) == (verdict, cause)


def test_monte_carlo_errors_match_the_spread_of_repeated_studies():
    studies = pd.DataFrame(scoring.measure(normal_trials(300, seed=n), ZERO) for n in range(400))
    for name in ("bias", "rmse", "coverage", "width_ratio"):
        ratio = studies[f"{name}_se"].mean() / studies[name].std()
        assert abs(ratio - 1) < 4 / math.sqrt(2 * 400)
    # Three tests at 0.1% each: more than 6 false alarms in 400 has a chance of 1 in 4,000.
    assert (studies["verdict"] != scoring.NO_FAULT).sum() <= 6


@given(st.lists(st.floats(-1e3, 1e3).map(lambda x: round(x, 6)), min_size=2, max_size=30))
def test_the_squared_error_is_bias_and_variance(estimates):
    values = np.array(estimates)
    row = scoring.measure(np.column_stack([values, values - 1, values + 1]), ZERO)
    assert row["rmse"] ** 2 == pytest.approx(row["bias"] ** 2 + values.var())


def test_missing_estimates_are_counted_and_missing_intervals_do_not_cover():
    row = scoring.measure(np.array([[0, -1, 1], [1, np.nan, np.nan], [np.nan] * 3]), ZERO)
    assert (row["count"], row["coverage"], row["verdict"]) == (2, 0.5, scoring.TOO_FEW)
    assert scoring.measure(np.full((30, 3), np.nan), ZERO)["verdict"] == scoring.TOO_FEW


def test_a_doubtful_truth_is_not_taken_for_bias():
    trials = normal_trials(2000, 0.2)
    assert "biased" in scoring.measure(trials, ZERO)["verdict"]
    assert "biased" not in scoring.measure(trials, ZERO._replace(error=0.2))["verdict"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["scaner"], "did you mean 'scanner'"),
        (["scanner", "--sizes", "5"], "goods must be at least 80"),
        (["cycles", "--sizes", "100,1e9"], "quarters must be at most"),
        (["cycles", "--sizes", "many"], "not a whole number"),
        (["msvar", "--replications", "1"], "replications must be at least 2"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, tmp_path, arguments, words):
    done = cli("recover", *arguments)
    assert done.status == 2 and words in done.err
    assert not (tmp_path / "runs").exists()


def test_the_command_resumes_and_draws(cli, tmp_path):
    flags = ["recover", "scanner", "--sizes", "160", "--workers", 1, "--json"]
    first = cli(*flags, "--replications", 2, "--out", "run", "--no-report")
    assert first.status == 0 and "too few" in first.json["summary"][0]
    more = cli(*flags, "--replications", 3, "--out", "run")
    assert more.json["timing"]["reused"] == 2 and more.json["warnings"] == []
    assert (tmp_path / "run" / "figures" / "curve_at_45_weeks.png").exists()
    assert more.results == experiments.recover("scanner", 160, replications=3, workers=1).results
    truth = {(row["case"], row["quantity"]): row["truth"] for row in more.results["recovery"]}
    # From a model-written calculation of the curve, made apart from this package.
    assert truth["OLS", "curve at 45 weeks"] == pytest.approx(2.377, abs=5e-4)
    assert truth["placebo", "curve at 45 weeks"] == 0


def test_the_joint_msvar_finds_its_regimes_and_the_staged_one_invents_some():
    outcome = experiments.recover("msvar", [270], replications=8, workers=1)
    for name in ("recession mean", "expansion mean", "calm variance"):
        row = rows(outcome).loc["joint", name]
        assert abs(row["bias"]) < 5 * row["bias_se"]
    regimes = outcome.tables["regimes"].set_index(["data", "method"]).sort_index()
    assert regimes.loc[("own model", "joint"), "regimes_right"] > 0.9  # guessing gives 0.8
    invented = regimes.loc["inventory economy", "recession_share"]
    assert invented["staged"] > 0.25 > invented["joint"]


@pytest.mark.slow
def test_only_the_trend_makes_the_shares_differ():
    table = rows(experiments.recover("cycles", [280], replications=20, workers=1))
    flat, growing = (table.loc[f"{name}, ratio of sums"] for name in ("no trend", "trend"))
    assert abs(flat["truth"].diff().iloc[1]) < 4 * math.hypot(*flat["truth_se"])
    assert (flat["bias"].abs() < 4 * flat["bias_se"]).all()
    assert growing["truth"].diff().iloc[1] > 0.5
    assert table.loc["no trend, mean", "verdict"].str.contains("under-covers").all()


@pytest.mark.slow
def test_the_ratio_overstates_permanent_pass_through_only(monkeypatch):
    monkeypatch.setattr("experiments.recovery.households._POPULATION_SAMPLES", 4)
    table = rows(experiments.recover("pass-through", [5200], replications=20, workers=1))
    biased = table.index[table["verdict"].str.contains("biased")]
    assert list(biased) == [("covariance ratio", "permanent")]
    assert table.loc[biased, "bias"].item() > 0


@pytest.mark.slow
def test_time_use_finds_the_populations_coefficients(monkeypatch):
    monkeypatch.setattr("experiments.recovery.households._POPULATION_SAMPLES", 6)
    table = rows(experiments.recover("time-use", [650], replications=20, workers=1))
    assert (table["bias"].abs() < 4 * table["bias_se"]).all()
    assert (table["truth"] > 4 * table["truth_se"]).all()


@pytest.mark.slow
def test_calibrate_finds_a_simulated_towns_scare():
    from experiments.recovery.calibration import CalibrationStudy

    study = CalibrationStudy()
    found = study.trial(50_000, 0, 0)
    for truth in study.truths({}):
        estimate, low, high = found[f"{truth.case}: {truth.quantity}"]
        # Twice a 95% interval is about four standard errors.
        assert 2 * (low - estimate) < truth.value - estimate < 2 * (high - estimate)
    _, low, high = found["exact records: scare.start"]
    assert high - low < 1 / 7
