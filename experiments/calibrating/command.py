"""`calibrate`, for any model whose adapter has `observed_series`."""

from typing import Unpack

from abm.population import check_count, check_run
from empirics.reading import ReadOptions, Source
from empirics.series.sources import Sources
from experiments.calibrating.fitting import fit
from experiments.calibrating.least_squares import LeastSquares
from experiments.calibrating.observations import FITTED, check_options, observe
from experiments.calibrating.options import DataOptions
from experiments.calibrating.reporting import describe
from experiments.estimates.files import identify_files, label_of
from experiments.jobs import RunOptions, run_command
from experiments.models.registry import adapter_for
from experiments.montecarlo import Execution
from experiments.output.findings import Findings, Outcome
from experiments.scenario_files.loading import ScenarioLike, load_scenario
from experiments.searching.free_keys import Bounds, FreeKeys
from experiments.searching.multistart import MAX_STARTS
from experiments.searching.scenario_file import check_not_taken, found_scenario, write_scenario
from stockout.errors import InputError
from stockout.options import identity_of, takes


@takes(DataOptions)
def calibrate(
    scenario: ScenarioLike,
    data: Source,
    *,
    free: Bounds,
    chosen: DataOptions,
    starts: int = 8,
    seed: int = 0,
    reading: ReadOptions | None = None,
    **options: Unpack[RunOptions],
) -> Outcome:
    """Fit some keys of a panic or town scenario to dated observations, by least squares.

    Parameters
    ----------
    scenario : str, path or Scenario
        A built-in name, a TOML file or a scenario. It gives the keys that are not free.
    data : str, path or DataFrame
        Daily, weekly or monthly rows, with or without gaps.
    free : mapping of str to (float, float)
        The keys to fit and their bounds, as in `{"scare.units": (0, 3)}`.
    {options}
    starts : int, default 8
        Local searches, which begin at the best of some space-filling points.
    seed : int, default 0
        The seed of those points, and of the intervals' bootstrap.
    reading : ReadOptions, optional
        How to read the file, where that is not detected.
    **options
        Where the work runs and is stored; see `RunOptions`.

    Returns
    -------
    Outcome
        `results` has `fits`, `estimates`, `intervals` (95%), `at_bounds`, `undetermined`, `errors`
        and the fitted `scenario`, which a run folder holds as scenario.toml. `tables["fit"]` has
        the data beside the model.

    Examples
    --------
    >>> import pandas as pd
    >>> import stockout
    >>> days = pd.date_range("2024-03-01", periods=9)
    >>> data = pd.DataFrame({"date": days, "sold": [50, 50, 50, 70, 80, 69, 62, 57, 54]})
    >>> outcome = stockout.calibrate(
    ...     "town-fuel", data, match={"sales": "sold"}, free={"scare.units": (0, 2)},
    ...     start="2024-03-01", baseline=("2024-03-01", "2024-03-03"), starts=1, workers=1,
    ... )
    >>> list(outcome.results["estimates"])
    ['scare.units']
    """
    base, reading = load_scenario(scenario), reading or ReadOptions()
    keys, count = FreeKeys(base, free), check_count(starts, "starts", most=MAX_STARTS)
    check_options(chosen)
    check_run(1, seed, 0, bytes_per_agent=0)
    check_not_taken(options)

    def compute(execution: Execution) -> Findings:
        rows, notes = observe(
            Sources([data], chosen.date_column, reading, chosen.frequency), chosen
        )
        if (observations := (rows["role"] == FITTED).sum()) <= len(keys):
            raise InputError(
                f"{len(keys)} free keys need at least {len(keys) + 1} observations to fit, but "
                f"there are {observations}; free fewer keys, or fit more dates or series"
            )
        problem = LeastSquares(adapter_for(base.model), keys, rows)
        fitted = fit(problem, count, seed, execution)
        found = describe(fitted)
        found.summary += notes + keys.added_tables(fitted.search.point)
        label = "fitted" if found.results["fits"] else "a failed fit"
        best = problem.changes(fitted.search.point)
        found.results["scenario"] = found_scenario(keys, best, label)
        return found + Findings(timing={"reused": fitted.search.reused})

    inputs = {"scenario": base.model_dump(), "free": keys.identity(), "starts": count}
    inputs |= identify_files([data], reading) | identity_of(chosen)
    title = f"The {base.model} model, fitted to {label_of(data)}"
    outcome = run_command(
        "calibrate", base.model, inputs, compute, title=title, seed=seed, **options
    )
    write_scenario(outcome, keys)
    return outcome
