import numpy as np
import pandas as pd
import pytest

from abm.rationing import scanner_panel
from empirics import scanner_rows
from equilibrium.rationing import Scenario, solve
from experiments.replication.claims import read_claims
from experiments.replication.papers import rationing_data, shopping_data
from stockout import InputError, StockoutWarning


def claimed(paper, source):
    return {claim.id for claim in read_claims(paper) if source in claim.needs}


def folder(root, name):
    (root / name).mkdir()
    return root / name


@pytest.mark.parametrize("paper", [rationing_data, shopping_data])
def test_missing_files_and_extracts_give_no_rows(paper, tmp_path):
    assert paper.compute(None).results == paper.compute(tmp_path).results == {}
    (folder(tmp_path, "time_use") / "atussum_head.csv").touch()
    (folder(tmp_path, "scanner") / "wcer.csv").touch()
    assert paper.compute(tmp_path).results == {}


def test_whole_sample_rows_need_every_category(tmp_path, monkeypatch):
    scenario = Scenario().replace(panel={"stores": 30, "draws": 0})
    panel = pd.concat(scanner_panel(solve(scenario), 480))
    panel["item"], scanner = panel["product"], folder(tmp_path, "scanner")
    for code, (_, own) in zip(("ber", "cer"), panel.groupby("category"), strict=True):
        own.drop(columns=["category", "item"]).to_parquet(scanner / f"w{code}.parquet")
        products = own[["product", "category", "item"]].drop_duplicates()
        products.to_csv(scanner / f"upc{code}.csv", index=False)
    assert list(rationing_data.compute(tmp_path).results) == ["data_beer_hump"]
    monkeypatch.setattr(rationing_data, "CATEGORIES", 2)
    found, rows = rationing_data.compute(tmp_path).results, scanner_rows(panel)
    assert set(found) == claimed("rationing", "Kilts Center")
    counts = [found[f"data_{name}"] for name in ("stores", "weeks", "blocks", "rows")]
    assert counts == [30, 399, 60, len(rows)]
    assert found["data_product_prices"] == rows["spell"].nunique()
    assert found["data_hump"]


def test_the_instrument_recovers_a_built_in_slope(tmp_path):
    random, months = np.random.default_rng(0), pd.period_range("1979-01", "2014-12", freq="M")
    impact = {"INDPRO": -2, "PCEPI": -1, "commodity_prices": 0}
    impact |= {"UNRATE": 0, "excess_bond_premium": 0, "GS1": 1}
    shock = random.normal(size=len(months))
    steps = np.outer(shock, list(impact.values())) + random.normal(0, 0.1, (len(months), 6))
    data = pd.DataFrame(steps.cumsum(axis=0), months, list(impact))
    data["BBKMGDP"] = 100 * np.expm1(12 * 0.4 * steps[:, 0] / 100)
    data.iloc[:, :3] = np.exp(data.iloc[:, :3] / 100)
    data["instrument"] = np.where(months.year > 1990, shock, np.nan)
    data.to_csv(folder(tmp_path, "us_macro") / "monetary_shocks.csv", index_label="date")
    found = rationing_data.compute(tmp_path).results
    assert set(found) == claimed("rationing", "monetary_shocks")
    error = 0.4 * 0.1 * np.hypot(1, 0.5) / 2 / np.sqrt(288)
    assert abs(found["data_phillips_slope"] - 0.4 * 0.5) < 4 * error
    assert found["data_impact_jumps"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("week", ["399", "399.0"])
def test_the_calendar_reads_however_it_was_saved(tmp_path, encoding, week):
    text = f'"1";"9/14/1989";"9/20/1989"\r\n{week},05/01/97,05/07/97,\r\n'
    (folder(tmp_path, "scanner") / "weeks.csv").write_text(text, encoding)
    found = rationing_data.compute(tmp_path).results
    assert found == {"data_first_year": 1989, "data_last_year": 1997}


def test_a_calendar_without_its_weeks_is_refused(tmp_path):
    (folder(tmp_path, "scanner") / "weeks.csv").write_text("1,09/14/89,09/20/89,\n")
    with pytest.raises(InputError, match="weeks 1 and 399"):
        rationing_data.compute(tmp_path)


def test_inequality_of_four_households(tmp_path):
    (folder(tmp_path, "psid") / "households_2006.csv").write_text(
        "age,retired,spending,wealth\n30,0,2,0\n40,0,6,0\n70,1,2,0\n80,1,2,8\n"
        "20,0,50,1\n50,0,50,3e7\n"  # too young, and too rich
        "60,0,,3\n"
    )
    with pytest.warns(StockoutWarning, match="left out 1 row"):
        found = shopping_data.compute(tmp_path).results
    assert set(found) == claimed("shopping", "households_2006")
    expected = {"wealth_gini": 0.75, "wealth_fifth_quintile": 0.8, "spending_top_percent": 0.02}
    expected |= {"working_spending_gini": 0.25, "retired_spending_ratio": 0.5}
    assert {name: found[f"data_{name}"] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("knows_retirement", [True, False])
def test_retirees_coefficients_need_the_retirement_variable(tmp_path, knows_retirement):
    random, count = np.random.default_rng(0), 4000
    codes = {"telfs": 5, "tesex": 2, "ptdtrace": 2, "trsppres": 3, "tespempnot": 2}
    survey = pd.DataFrame({name: random.integers(1, n + 1, count) for name, n in codes.items()})
    spans = {"tuyear": (2003, 2016), "teage": (22, 75), "tudiaryday": (1, 8), "trchildnum": (0, 2)}
    spans |= {"trernwa": (10_000, 200_000), "pemlr": (5, 7)}
    survey = survey.assign(**{name: random.integers(*span, count) for name, span in spans.items()})
    retired = (survey["telfs"] == 5) & (survey["pemlr"] == 5)
    survey = survey.assign(tucaseid=range(count), tufnwgtp=1.0)
    survey["t070101"] = np.sinh(random.normal(3, 0.5, count) + 0.2 * retired)
    survey = survey if knows_retirement else survey.drop(columns="pemlr")
    survey.to_csv(folder(tmp_path, "time_use") / "atussum_0315.dat", index=False)
    found = shopping_data.compute(tmp_path).results
    assert claimed("shopping", "R package") <= set(found)
    needing = claimed("shopping", "PEMLR")
    assert needing & set(found) == (needing if knows_retirement else set())
    if knows_retirement:
        assert abs(found["data_iii_retired"] - 0.2) < 4 * found["data_iii_retired_error"]


@pytest.mark.slow
def test_real_diaries_and_panel(data_folder):
    found = shopping_data.compute(data_folder).results
    # From separate, model-written regressions on the same files.
    assert found["data_rows"] == 127_875
    assert found["data_iii_unemployed"] == pytest.approx(0.3240, abs=5e-5)
    assert found["data_permanent"] == pytest.approx(0.350002, abs=5e-7)
    assert (found["data_decile_3"], found["data_decile_9"]) == (461.53, 1538.46)
