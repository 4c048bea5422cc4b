"""The MS-VAR on its own model, and on the inventory economy, which has no regimes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from abm.inventory import quarterly_panel
from abm.streams import stream_key
from empirics import msvar
from empirics.msvar.model import Method
from empirics.series import read_series
from equilibrium.inventory import Scenario, solve
from experiments.montecarlo import Sample, Samples
from experiments.output.charts import Chart, Line, Panel, Points
from experiments.output.findings import Findings
from experiments.recovery.inventory_economy import US_TREND, simulated_quarters
from experiments.recovery.reporting import with_errors
from experiments.recovery.scoring import mean_and_error
from experiments.recovery.study import ALPHA, NO_ESTIMATE, Study, Truth, label
from stockout import InputError, NoSolutionError

_METHODS: tuple[Method, ...] = ("joint", "staged")
_OWN, _NONE = "own model", "inventory economy"
_SERIES = ["growth:gdp", "growth:sales", "ratio:inventory_investment/gdp"]
_NOISE = 0.002
_TRUTH = msvar.Parameters(
    means=[[-1.0, -1.5], [1.0, 0.8]],
    lags=[[[0.3, 0.1], [0.0, 0.4]]],
    covariances=[[[0.2, 0.1], [0.1, 0.3]], [[1.2, 0.3], [0.3, 1.5]]],
    transitions=[[0.8, 0.2], [0.05, 0.95]],
    volatility_transitions=[[0.97, 0.03], [0.03, 0.97]],
)
# Where each quantity stands in the arrays of parameters; they are those of the first series.
_PLACES = {
    "recession mean": ("means", (0, 0, 0)),
    "expansion mean": ("means", (1, 0, 0)),
    "own lag": ("lags", (0, 0, 0, 0)),
    "cross lag": ("lags", (0, 0, 0, 1)),
    "calm variance": ("covariances", (0, 0, 0)),
    "volatile variance": ("covariances", (1, 0, 0)),
    "recession persistence": ("transitions", (0, 0)),
    "expansion persistence": ("transitions", (1, 1)),
    "calm persistence": ("volatility_transitions", (0, 0)),
    "volatile persistence": ("volatility_transitions", (1, 1)),
}
_MEASURES = (
    "recession_share",
    "volatile_share",
    "regimes_right",
    "volatility_right",
    "finds_recessions",
    "unconverged",
)
_SIZEABLE = 0.05  # a sample "finds recessions" if it puts this share of its quarters in them
_MAX_RHAT = 1.05


class RegimeStudy(Study):
    """The joint and the staged estimator, each with its default prior."""

    title = "Recovery: the Markov-switching VAR"
    unit = "quarters"
    sizes = (135, 540)
    limits = (40, 5000)
    replications = 40
    bytes_per_unit = 10_000
    plotted = ("recession mean", "own lag", "volatile variance", "recession persistence")
    design = (
        "Two series follow the estimator's own model, with one lag and switching means and "
        "covariances. Estimates are posterior medians from one chain of 1,000 draws, and "
        "intervals are equal-tailed bands."
    )

    def __init__(self) -> None:
        panel = {"trend": US_TREND, "measurement_noise": _NOISE}
        self.solution = solve(Scenario().replace(panel=panel))

    def trial(self, size: int, seed: int, number: int) -> Sample:
        own = msvar.simulate(_TRUTH, size, stream_key(seed, number, "series"))
        quarters = simulated_quarters(self.solution, size + 1, seed, number)
        panel = quarterly_panel(quarters, self.solution.scenario, seed, replication=number)
        accounts, found = read_series(panel, _SERIES), {}
        chain = stream_key(seed, number, "chain")
        for method in _METHODS:
            fit = _fit(own.data, method, chain, ("means", "covariance"))
            for quantity, (block, place) in _PLACES.items():
                found[label(method, quantity)] = _band(fit, block, place)
            found[label(method, _OWN)] = _regimes(fit, own.regime_path, own.volatility_path)
            fit = _fit(accounts, method, chain, ("means", "lags", "covariance"))
            found[label(method, _NONE)] = _regimes(fit)
        return found

    def truths(self, population: Samples) -> list[Truth]:
        return [
            Truth(method, quantity, getattr(_TRUTH, block)[place])
            for method in _METHODS
            for quantity, (block, place) in _PLACES.items()
        ]

    def extra_findings(self, table: pd.DataFrame, samples: Mapping[int, Samples]) -> Findings:
        rows = []
        for data in (_OWN, _NONE):
            for method in _METHODS:
                for size, sample in samples.items():
                    row = {"data": data, "method": method, "size": size}
                    for name, values in zip(_MEASURES, sample[label(method, data)].T, strict=True):
                        row[name], row[f"{name}_se"] = mean_and_error(values)
                    rows.append(row)
        regimes = pd.DataFrame(rows)
        largest = regimes[regimes["size"] == max(samples)].set_index(["data", "method"])
        shown = pd.DataFrame({n: with_errors(largest, n, 2) for n in _MEASURES}, largest.index)
        tables = {"regimes_found": shown.reset_index(), "regimes": regimes}
        results = {"regimes": regimes}
        return Findings(_sentences(largest), results, tables, [_chart()], ["regimes_found"])


def _fit(
    data: pd.DataFrame, method: Method, seed: int, switching: tuple[str, ...]
) -> msvar.Posterior | None:
    try:
        model = msvar.MSVAR(data, lags=1, switching=switching)
        return model.fit(method, draws=1000, burn=200, chains=1, seed=seed, workers=1)
    except (InputError, NoSolutionError):
        return None


def _band(fit: msvar.Posterior | None, block: str, place: tuple[int, ...]) -> tuple[float, ...]:
    if fit is None:
        return NO_ESTIMATE
    draws = getattr(fit.draws, block)[(..., *place)]
    return tuple(np.quantile(draws, [0.5, ALPHA / 2, 1 - ALPHA / 2]))


def _regimes(fit: msvar.Posterior | None, *true_paths: pd.Series) -> tuple[float, ...]:
    """The `_MEASURES`; the shares are of quarters as classified."""
    if fit is None:
        return (np.nan,) * len(_MEASURES)
    paths = fit.regime_path, fit.volatility_path
    right = [(path == true).mean() for path, true in zip(paths, true_paths, strict=False)]
    recessions, volatile = (paths[0] == 0).mean(), (paths[1] == 1).mean()
    flags = recessions >= _SIZEABLE, fit.max_rhat > _MAX_RHAT
    return (recessions, volatile, *(right or [np.nan] * 2), *flags)


def _sentences(largest: pd.DataFrame) -> list[str]:
    def both(data: str, name: str) -> str:
        return " and ".join(f"{largest.loc[(data, m), name]:.0%} ({m})" for m in _METHODS)

    return [
        f"On its own model it puts {both(_OWN, 'regimes_right')} of the quarters in the right "
        f"regime, and {both(_OWN, 'volatility_right')} in the right volatility regime.",
        f"The inventory economy, with {_NOISE:.1%} measurement noise, has no regimes. The "
        f"estimator still calls {both(_NONE, 'recession_share')} of its quarters recessions, "
        f"and {both(_NONE, 'volatile_share')} volatile.",
    ]


def _chart() -> Chart:
    def panel(title: str, data: str, name: str) -> Panel:
        rows = {"data": data}
        layers: list[Line | Points] = [
            Line("regimes", "size", name, by="method", where=rows, color=0),
            *(
                Points("regimes", "size", name, where=rows | {"method": method}, color=color)
                for color, method in enumerate(_METHODS)
            ),
        ]
        return Panel(title, "quarters", "share of quarters", layers, y_range=(-0.02, 1.02))

    panels = [
        panel("Own model: in the right regime", _OWN, "regimes_right"),
        panel("Own model: in the right volatility regime", _OWN, "volatility_right"),
        panel("No regimes: called recessions", _NONE, "recession_share"),
        panel("No regimes: called volatile", _NONE, "volatile_share"),
    ]
    return Chart("regimes", "Regimes found, where they exist and where they do not", panels)
