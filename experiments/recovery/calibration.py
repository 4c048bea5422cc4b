"""`calibrate` on the daily sales of finite towns, whose scare is known."""

import numpy as np
import pandas as pd

from abm.streams import generator, stream_key
from abm.town import simulate
from empirics.series.sources import Sources
from equilibrium.town import Scenario, Solution, solve
from experiments.calibrating.fitting import fit
from experiments.calibrating.least_squares import LeastSquares
from experiments.calibrating.observations import observe
from experiments.calibrating.options import DataOptions
from experiments.models.registry import adapter_for
from experiments.montecarlo import Sample, Samples
from experiments.recovery.study import NO_ESTIMATE, Study, Truth, label
from experiments.scenario_files.loading import load_scenario
from experiments.searching.free_keys import FreeKeys
from stockout.errors import NoSolutionError

_CALM_WEEKS, _PANIC_WEEKS = 2, 5
_FIRST_DAY = pd.Timestamp("2024-01-01")
_TRUTH = {"scare.share": 0.7, "scare.start": 0.5, "scare.units": 0.8, "scare.weeks": 2.0}
_BOUNDS = {
    "scare.share": (0.1, 1.0),
    "scare.start": (0.0, 1.5),
    "scare.units": (0.1, 2.0),
    "scare.weeks": (0.5, 12.0),
}
# The rest of the town is stated here, so that a new fit of town-fuel leaves the study unchanged.
_HELD = {"parameters.match_rate": 3.0, "firms.capacity": 1.2}
_NOISE, _PERSISTENCE = 0.03, 0.6
_CASES = {"exact records": 0.0, "noisy records": _NOISE}


def known_town(calm_weeks: int = 0) -> Scenario:
    """The town whose keys are to be found, after so many weeks of normal times."""
    dates = {"scare.start": calm_weeks + _TRUTH["scare.start"]}
    dates["numerics.horizon"] = calm_weeks + _PANIC_WEEKS
    town = load_scenario("town-fuel", _TRUTH | _HELD | dates)
    assert isinstance(town, Scenario)
    return town


def daily_sales(solution: Solution, shoppers: int, seed: int, number: int) -> pd.Series:
    """What one town's tills record, in units a day."""
    events = simulate(solution, shoppers, seed, replication=number, events=True).events
    visits = events[events["kind"] == "served"]
    days = np.arange(7 * (_CALM_WEEKS + _PANIC_WEEKS) + 1)
    sold = np.histogram(7 * visits["week"], days, weights=visits["received"])[0]
    return pd.Series(sold, pd.date_range(_FIRST_DAY, periods=len(sold), name="date"), name="sold")


class CalibrationStudy(Study):
    """Four keys of a scare, from the limit's fit to one town's sales."""

    title = "Recovery: calibrating a town"
    unit = "shoppers"
    sizes = (5000, 50_000)
    limits = (1000, 10_000_000)
    replications = 40
    bytes_per_unit = 3000
    plotted = tuple(_TRUTH)
    design = (
        f"A town like town-fuel is simulated for {_CALM_WEEKS} normal weeks and {_PANIC_WEEKS} "
        "with a scare, and its limit is fitted to the daily sales from three starts. Noisy records "
        f"add errors of {_NOISE:.0%}, with a correlation of {_PERSISTENCE} from day to day."
    )

    def __init__(self) -> None:
        self.solution = solve(known_town(_CALM_WEEKS))

    def trial(self, size: int, seed: int, number: int) -> Sample:
        sales = daily_sales(self.solution, size, seed, number)
        noise = generator(seed, number, "records").standard_normal(len(sales))
        for day in range(1, len(noise)):
            noise[day] = _PERSISTENCE * noise[day - 1] + (1 - _PERSISTENCE**2) ** 0.5 * noise[day]
        chosen = DataOptions(match={"sales": "sold"}, start=sales.index[7 * _CALM_WEEKS])
        free, found = FreeKeys(known_town(), _BOUNDS), dict[str, tuple[float, ...]]()
        for case, spread in _CASES.items():
            rows, _ = observe(Sources((sales * (1 + spread * noise)).to_frame()), chosen)
            problem = LeastSquares(adapter_for("town"), free, rows)
            try:
                estimates = fit(problem, 3, stream_key(seed, number, "starts"), None).estimates
            except NoSolutionError:
                found |= {label(case, key): NO_ESTIMATE for key in _TRUTH}
                continue
            for key, row in estimates.iterrows():
                found[label(case, key)] = row["estimate"], row["low"], row["high"]
        return found

    def truths(self, population: Samples) -> list[Truth]:
        return [Truth(case, key, value) for case in _CASES for key, value in _TRUTH.items()]
