from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import empirics
import experiments

pytestmark = pytest.mark.filterwarnings("ignore::stockout.StockoutWarning")


@pytest.fixture(scope="module")
def sales():
    """Expected sales of the rationing model's firms, which have no noise."""
    from abm.rationing.scanner import scanner_panel
    from equilibrium.rationing import solve

    changes = {"panel.draws": 0, "panel.counts": "exact", "panel.weeks": 399}
    return pd.concat(scanner_panel(solve(experiments.load_scenario("rationing", changes)), 320))


@pytest.fixture(scope="module")
def households():
    random, size = np.random.default_rng(0), 4000
    frame = pd.DataFrame({"household": np.arange(size) // 8, "year": np.arange(size) % 8})
    frame["age"] = frame["household"] % 40 + frame["year"]
    frame["retired"] = (frame["age"] > 35).astype(int)
    frame["income"] = np.exp(random.normal(0, 0.2, (size // 8, 8)).cumsum(axis=1).ravel())
    frame["income"] *= random.lognormal(0, 0.2, size)
    return frame.assign(spending=frame["income"] ** 0.5, minutes=random.exponential(40, size))


def test_scanner_recovers_the_models_curve(cli, sales):
    sales.to_parquet("panel.parquet")
    run = cli(
        "estimate", "scanner", "panel.parquet", "--growth", "log", "--model", "rationing", "--json"
    )
    assert run.status == 0 and run.results["age_effects"]["3"] == 0
    found, model = (pd.Series(run.results[key]) for key in ("curve", "model_curve"))
    np.testing.assert_allclose(found, model, atol=1e-6)
    assert found["45"] == pytest.approx(2.377, abs=5e-4)  # from model-written quadrature
    assert "data:image/png" in Path(run.json["report"]).read_text()


def test_the_papers_form_of_growth_falls_a_little_short(sales):
    curve = empirics.fit_scanner(sales, cluster="block").curve().set_index("age")
    assert abs(curve.loc[45, "estimate"] - 2.314) < 4 * curve.loc[45, "std_error"] < 2.377 - 2.314


def test_products_takes_several_files(cli, sales):
    for name, rows in (("a", sales[sales["product"] < 4]), ("b", sales[sales["product"] >= 4])):
        rows[["product", "category"]].drop_duplicates().to_csv(f"upc_{name}.csv", index=False)
    sales.drop(columns="category").to_parquet("panel.parquet")
    products = ["--products", "upc_a.csv", "upc_b.csv"]
    run = cli("estimate", "scanner", "panel.parquet", *products, "--json", "--no-report")
    assert run.results == experiments.estimate_scanner(sales).results


def test_household_panels_need_no_options(cli, households):
    households.to_csv("panel.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    run = cli("estimate", "pass-through", "panel.csv", "--json", "--no-report")
    assert [run.results[key] for key in ("permanent", "transitory")] == pytest.approx([0.5, 0.5])
    run = cli("estimate", "time-use", "panel.csv", "--ages", "5-45", "--json", "--no-report")
    expected = empirics.fit_time_use(households, ages=(5, 45))
    assert run.results["coefficients"] == pytest.approx(expected.params.to_dict())
    assert run.results["rows"] == households["age"].between(5, 45).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "figures"),
    [
        (["time-use"], {"shopping_time"}),
        (["pass-through", "--by", "age"], {"pass_through", "lorenz"}),
    ],
)
def test_reports(cli, households, tmp_path, arguments, figures):
    households.to_parquet("panel.parquet")
    run = cli("estimate", *arguments, "panel.parquet", "--out", "run")
    assert run.status == 0 and "(rows read)" in run.out
    assert {path.stem for path in (tmp_path / "run/figures").iterdir()} == figures


def test_a_run_is_known_by_its_files_content(cli, households):
    command = ["estimate", "pass-through", "panel.csv", "--out", "run", "--no-report"]
    households.to_csv("panel.csv")
    assert cli(*command).status == 0 and cli(*command).status == 0
    households[8:].to_csv("panel.csv")
    run = cli(*command)
    assert run.status == 2 and "a different run" in run.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["scanner", "absent.csv"], "no such file"),
        (["scanner", "panel.csv"], "it has household, year"),
        (["scanner", "panel.csv", "--model", "panic"], "needs a rationing scenario"),
        (["time-use", "panel.csv", "--years", "soon"], "not a range"),
        (["pass-through", "panel.csv", "--encoding", "klingon"], "--encoding"),
        (["pass-through", "."], "is a folder"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(cli, households, tmp_path, arguments, message):
    households.to_csv("panel.csv", index=False)
    run = cli("estimate", *arguments)
    assert run.status == 2 and message in run.err and not list(tmp_path.glob("runs/*"))


def test_flags_choose_rows_mark_codes_and_are_named_in_messages(cli, households):
    coded = households.assign(half=households["household"] % 2)
    coded.loc[coded.index % 50 == 0, "minutes"] = 777
    coded.to_csv("a.csv", index=False)
    flags = ["--where", "half=0", "--missing", "minutes=777", "--json", "--no-report"]
    run = cli("estimate", "time-use", "a.csv", *flags)
    assert run.results["rows"] == len(coded.query("half == 0 and minutes != 777"))
    assert run.results["skipped_rows"] == {"not chosen": 2000}
    assert "minutes 'minutes'" in " ".join(run.json["summary"])
    assert "with --income" in cli("estimate", "pass-through", "a.csv", "--income", "pay").err
