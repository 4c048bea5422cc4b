from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from empirics import cycles
from stockout import InputError, StockoutWarning


def quarterly(values, name=None, freq="Q"):
    return pd.Series(values, pd.period_range("2000-01", periods=len(values), freq=freq), name=name)


def test_a_wave_turns_at_its_extremes():
    found = cycles.bry_boschan(quarterly(np.sin(np.arange(40) * np.pi / 8)))
    assert [str(date) for date in found.peaks] == ["2001Q1", "2005Q1", "2009Q1"]
    assert [str(date) for date in found.troughs] == ["2003Q1", "2007Q1"]


@pytest.mark.parametrize(
    ("values", "peaks", "troughs"),
    [
        ([0, 1, 2, 5, 1, 6, 7, 8, 9], [], []),  # no peak, and the start lies below the trough
        ([0, 1, 2, 5, 1, 3, 4, 8, 9], [], []),  # a phase of one period goes with both its turns
        ([0, 1, 2, 3, 4, -9, -8, -7, -6], [4], [5]),  # unless it is deep
        ([0, 2, 4, 6, 5, 4, 7], [], []),  # a later value lies above the last peak
        ([0, 2, 4, 6, 4, 5], [], []),  # the fall has not lasted two periods
        ([0, 2, 4, 6, 5, 4], [3], []),  # now it has
        ([3, 4, 5, 4, 3, 4, 5, 6, 7, 8, 9, 0], [2, 10], [4]),  # a crash does not undo the trough
        ([0, 1, 5, 3, 2, 4, 6, 1, 0, 2, 3], [6], [8]),  # a cycle of four keeps its higher peak
        ([0, 1, 5, 5, 5, 2, 1, 2, 3], [4], [6]),  # a plateau turns at its end
        ([0, 1, 2, 2, 2, 2, 2, 3, 4], [], []),  # a pause is no turn
        ([3] * 9, [], []),
    ],
)
def test_censoring_rules(values, peaks, troughs):
    assert cycles.bry_boschan(values) == cycles.Chronology(peaks, troughs)


@given(st.lists(st.integers(-3, 3), min_size=20, max_size=200), st.sampled_from("QM"))
def test_turns_alternate_last_long_enough_and_mirror(steps, freq):
    series = quarterly(np.cumsum(steps), freq=freq)
    found, (phase, cycle) = cycles.bry_boschan(series), {"Q": (2, 5), "M": (5, 15)}[freq]
    turns = found.turns()
    for (start, kind), (end, _) in pairwise(turns):
        assert (end - start).n >= phase
        assert series[end] < series[start] if kind == "peak" else series[end] > series[start]
    for date, kind in turns[-1:]:
        assert series[date] == (series[date:].max() if kind == "peak" else series[date:].min())
    assert all((b[0] - a[0]).n >= cycle for a, b in zip(turns, turns[2:], strict=False))
    assert cycles.bry_boschan(-series) == cycles.Chronology(found.troughs, found.peaks)
    assert cycles.bry_boschan(np.exp(series / 100)) == found
    for includes_peak in (True, False):
        flag = found.flag(series.index, includes_peak=includes_peak)
        assert cycles.Chronology.from_flag(flag, includes_peak=includes_peak) == found


@given(st.integers(0, 9999), st.integers(11, 200), st.sampled_from("QM"))
def test_with_crashes_too_every_peak_lies_above_its_troughs(seed, size, freq):
    series = quarterly(np.random.default_rng(seed).standard_cauchy(size).cumsum(), freq=freq)
    for (start, kind), (end, other) in pairwise(cycles.bry_boschan(series).turns()):
        assert kind != other and (series[start] > series[end]) == (kind == "peak")


def test_a_monthly_crash_keeps_its_trough():
    steps = np.r_[[0.15] * 62, -1, -14, [0.65] * 30]
    found = cycles.bry_boschan(quarterly(np.exp(steps.cumsum() / 100), freq="M"))
    assert [str(date) for date, _ in found.turns()] == ["2005-02", "2005-04"]


@pytest.mark.parametrize("freq", ["M", "Q", "Y"])
def test_every_kind_of_index_gives_the_same_turns_flag_and_cycle(freq):
    periods = quarterly(np.exp(np.random.default_rng(0).normal(size=90).cumsum() / 50), freq=freq)
    rules = dict(
        zip(
            ("window", "phase", "cycle"),
            {"M": (5, 5, 15), "Q": (2, 2, 5), "Y": (1, 1, 2)}[freq],
            strict=True,
        )
    )
    expected = cycles.bry_boschan(periods.to_numpy(), **rules).flag(pd.RangeIndex(90))
    cycle = cycles.hp_cycle(periods.to_numpy(), {"M": 129_600, "Q": 1600, "Y": 6.25}[freq])
    stamps = periods.index.to_timestamp()
    for index in [periods.index, stamps, stamps.date, stamps.astype(str)] + [stamps.year] * (
        freq == "Y"
    ):
        series = periods.set_axis(index)[::-1]
        assert list(cycles.bry_boschan(series).flag(series.index)) == list(expected[::-1])
        np.testing.assert_allclose(cycles.hp_cycle(series), cycle)
    assert expected.any()


def test_a_chronology_flags_any_frequency():
    months, days = pd.period_range("2019-01", "2020-12", freq="M"), pd.bdate_range("2020", "2021")

    def ends(flag):
        return [str(date)[:10] for date in flag[flag].index[[0, -1]]]

    assert ends(cycles.nber().flag(months)) == ["2019-10", "2020-06"]
    assert ends(cycles.nber().flag(months, includes_peak=False)) == ["2020-01", "2020-06"]
    assert ends(cycles.nber("month").flag(days)) == ["2020-02-03", "2020-04-30"]
    assert ends(cycles.nber("month").flag(pd.Index(range(2003, 2015)))) == ["2007", "2009"]
    with pytest.raises(InputError, match="the index holds none"):
        cycles.nber().flag(pd.RangeIndex(5))


@pytest.mark.filterwarnings("error")
def test_only_seasonal_data_get_the_warning():
    walk = np.random.default_rng(0).normal(size=40).cumsum()
    cycles.bry_boschan(quarterly(walk))
    with pytest.warns(StockoutWarning, match="not seasonally adjusted"):
        cycles.bry_boschan(quarterly(walk + np.tile([0, 1, -3, 2], 10)))


def test_the_logit_equals_the_two_by_two_table():
    change = [-1] * 6 + [1] * 4 + [-1] * 3 + [0] * 27
    found = cycles.decumulation(change, [1] * 10 + [0] * 30)
    assert found.counts[["periods", "falls"]].to_numpy().tolist() == [[10, 6], [30, 3]]
    assert (found.base_odds, found.odds_ratio) == pytest.approx((3 / 27, 6 / 4 / (3 / 27)))
    error = np.sqrt(1 / 6 + 1 / 4 + 1 / 3 + 1 / 27)
    assert found.logit["high"][1] == pytest.approx(13.5 * np.exp(1.959964 * error))
    with pytest.warns(StockoutWarning, match="0 of 2 in expansions"):
        assert np.isnan(cycles.decumulation([-1, 1, 1, 1], [1, 1, 0, 0]).odds_ratio)


def test_contributions_and_their_three_averages():
    output, part = [10, 8, 12, 11, 20, 10, 10], [0, -1, 0, -2, 1, 0, 5]
    table = cycles.contributions(part, output, cycles.Chronology([0, 2, 4, 6], [-5, 1, 3, 5]))
    np.testing.assert_allclose(table["share"], [1 / 2, 1 / 4, 2, 1 / 3, 1 / 10, np.nan])
    recessions = cycles.average_shares(table).iloc[0]
    assert list(recessions) == pytest.approx(["recession", 3, 2.6 / 3, 0.5, 4 / 13])
    none = cycles.average_shares(cycles.contributions(part, output, cycles.Chronology([], [])))
    assert list(none["count"]) == [0, 0] and none["ratio_of_sums"].isna().all()


@pytest.mark.parametrize(("freq", "smoothing"), [("Q", 1600), ("M", 129_600)])
def test_the_hp_cycle_solves_its_normal_equations(freq, smoothing):
    logs = np.random.default_rng(0).normal(size=60).cumsum()
    second = np.diff(np.eye(60), 2, axis=0)
    trend = np.linalg.solve(np.eye(60) + smoothing * second.T @ second, logs)
    cycle = cycles.hp_cycle(quarterly(np.exp(logs / 100), freq=freq))
    np.testing.assert_allclose(cycle, logs - trend, atol=1e-7)


def test_a_delayed_copy_lags_by_its_delay():
    output = quarterly(np.random.default_rng(0).normal(size=80))
    correlations = cycles.leads_and_lags(output.shift(3), output)
    assert (correlations.idxmax(), correlations.max()) == (3, pytest.approx(1))


@given(st.lists(st.tuples(st.integers(0, 4), st.booleans()), max_size=30))
def test_auc_is_the_share_of_pairs_in_the_right_order(rows):
    signal, flag = np.array([*rows, (1, True), (2, False)]).T
    gaps = signal[flag == 1][:, None] - signal[flag == 0]
    assert cycles.auc(signal, flag) == pytest.approx((gaps > 0).mean() + (gaps == 0).mean() / 2)


def test_there_is_no_auc_without_a_recession():
    with pytest.warns(StockoutWarning, match="is 0 throughout"):
        assert np.isnan(cycles.auc([1, 2], [0, 0]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cycles.bry_boschan(quarterly([1, np.nan, 2], "y")), "'y' is missing at 2000Q2"),
        (lambda: cycles.bry_boschan(quarterly([1, 2, 3])), "needs at least 5"),
        (lambda: cycles.hp_cycle(quarterly([1, 2, -3, 4], "y")), "'y' is -3 at 2000Q3"),
        (lambda: cycles.auc(quarterly([1, 2]), quarterly([0, 2], "f")), "'f' is 2 at 2000Q2"),
        (lambda: cycles.auc(quarterly([1, 2]), quarterly([0, 1], freq="M")), "frequencies"),
        (lambda: cycles.auc(quarterly([1, 2]), [0, 1]), "share no period"),
        (lambda: cycles.leads_and_lags(cycles.hp_cycle(2.0 ** np.arange(9)), range(9)), "no cycle"),
        (lambda: cycles.Chronology([1, 2], [3]), "must alternate"),
    ],
)
def test_bad_series_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
