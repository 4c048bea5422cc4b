"""Every model has the same shape, so a program written for one runs on the others."""

import importlib
import inspect
import pickle
import warnings
from functools import cache

import pandas as pd
import pytest
from matplotlib.figure import Figure

import stockout
from stockout import InputError, StockoutWarning
from stockout.settings import Settings

SMALL = {
    "panic": {"numerics": {"step": 0.05}},
    "rationing": {},
    "shopping": {
        "parameters": {"lifespan": 12, "working_years": 7},
        "numerics": {"asset_nodes": 40},
    },
    "storage": {},
    "inventory": {"numerics": {"cycle_paths": 20}, "agents": {"quarters": 20}},
    "town": {"numerics": {"step": 0.05}},
}
TICKS_IN_PERIODS = ("shopping", "inventory")
AGENTS, SEED = 200, 7

pytestmark = pytest.mark.parametrize("model", SMALL)


def limit_of(model):
    return importlib.import_module(f"equilibrium.{model}")


def agents_of(model):
    return importlib.import_module(f"abm.{model}")


def scenario(model):
    return stockout.load_scenario(model).replace(**SMALL[model])


@cache
def solved(model):
    return limit_of(model).solve(scenario(model))


def simulated(model, **options):
    return agents_of(model).simulate(solved(model), AGENTS, SEED, **options)


def single_values(results):
    """Without tables, and without the missing values that a command does not print."""
    kept = {k: v for k, v in results.items() if not isinstance(v, dict | list | None)}
    return {k: v for k, v in kept.items() if isinstance(v, str) or abs(v) < float("inf")}


def test_a_solutions_results_are_what_solve_prints(model):
    printed = single_values(stockout.solve(scenario(model)).results)
    assert single_values(solved(model).results()) == printed
    assert {"residual", "converged"} <= printed.keys()


def test_a_runs_results_are_what_simulate_prints(model):
    printed = single_values(
        stockout.simulate(scenario(model), AGENTS, seed=SEED, workers=1).results
    )
    assert (printed.pop("agents"), printed.pop("replications")) == (AGENTS, 1)
    assert single_values(simulated(model).results()) == pytest.approx(printed, rel=1e-12)


def test_results_are_plain_and_shown_in_a_notebook(model):
    for source in (solved(model), simulated(model)):
        results = source.results()
        kinds = {type(value) for value in results.values()}
        assert kinds <= {float, int, bool, str, dict, type(None)}
        assert next(iter(results)) in source._repr_html_()


def test_a_run_knows_what_made_it(model):
    run = simulated(model, replication=2)
    assert isinstance(run, agents_of(model).Run) and run.solution is solved(model)
    assert (run.agents, run.seed, run.replication) == (AGENTS, SEED, 2)
    again = agents_of(model).simulate(
        run.solution, run.agents, run.seed, replication=run.replication, engine="fast"
    )
    assert again.series.equals(run.series) and not simulated(model).series.equals(run.series)
    assert pickle.loads(pickle.dumps(run)).series.equals(run.series)


def test_series_start_with_time(model):
    time = simulated(model).series.iloc[:, 0]
    assert time.name in ("time", "week", "quarter", "year")
    assert len(time) > 1 and time.is_monotonic_increasing


def test_a_log_that_was_not_asked_for_is_empty_and_warns(model):
    run = simulated(model)
    with pytest.warns(StockoutWarning, match="no event log"):
        empty = run.events
    assert isinstance(empty, pd.DataFrame) and empty.empty
    if model in TICKS_IN_PERIODS:
        with pytest.raises(InputError, match="no event log"):
            simulated(model, events=True)
        return
    logged = simulated(model, events=True)
    with warnings.catch_warnings(action="error"):
        assert len(logged.events) and list(logged.events) == list(empty)
    assert logged.series.equals(run.series)


def test_engines(model):
    assert inspect.signature(agents_of(model).simulate).parameters["engine"].default is None
    with pytest.raises(InputError, match="did you mean 'fast'"):
        simulated(model, engine="fats")
    if model in TICKS_IN_PERIODS:
        with pytest.raises(InputError, match="no simpy engine"):
            simulated(model, engine="simpy")
    else:
        pd.testing.assert_frame_equal(
            simulated(model, engine="simpy").series, simulated(model).series
        )


def test_a_wrong_first_argument_is_named(model):
    with pytest.raises(InputError, match=f"needs an equilibrium.{model}.Scenario, not str"):
        limit_of(model).solve(model)
    for wrong in (scenario(model), solved("storage" if model == "rationing" else "rationing")):
        with pytest.raises(InputError, match=f"needs an equilibrium.{model}.Solution"):
            agents_of(model).simulate(wrong, AGENTS)


def tables_of(kind):
    for field in kind.model_fields.values():
        for table in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if inspect.isclass(table) and issubclass(table, Settings):
                yield from (table, *tables_of(table))


def test_every_table_of_settings_is_exported(model):
    package = limit_of(model)
    assert set(tables_of(package.Scenario)) <= {getattr(package, name) for name in package.__all__}


def test_solutions_and_runs_plot(model):
    for source in (solved(model), simulated(model)):
        figure = stockout.plot(source)
        assert isinstance(figure, Figure) and figure.axes[0].has_data()
