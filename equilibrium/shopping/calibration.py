"""The method of moments: fit parameters to targets, and say how well the targets pin them down."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from equilibrium.shopping.fixed_point import SearchResponse, select
from equilibrium.shopping.moments import statistics
from equilibrium.shopping.population import Economy, respond
from equilibrium.shopping.scenario import SAVING_MOMENTS, SEARCH_RANGES, Calibration, Scenario
from stockout.arrays import Floats
from stockout.errors import StockoutWarning

# The data that Pytka (2017, Table 4) aims at. None of it is a result of the paper's model.
_TARGETS = {
    "retired_time": 1.245,
    "top_third_time": 1.11,
    "age_trend": 0.0,
    "price_ratio": 1.7,
    "earner_price_gap": 0.021,
    "retired_price_gap": -0.039,
    "wealth_to_income": 2.5,
}
# The first three are the standard errors of the paper's Table 3; the others are our choice.
_SCALES = {
    "retired_time": 0.035,
    "top_third_time": 0.017,
    "age_trend": 0.003,
    "price_ratio": 0.1,
    "earner_price_gap": 0.005,
    "retired_price_gap": 0.005,
    "wealth_to_income": 0.05,
    "aggregate_search": 0.01,
    "mean_search": 0.01,
    "spending_gini": 0.01,
    "wealth_gini": 0.01,
}
_FREE = ("wage", "retiree_effort_cost", "discount_factor")
_FITTED_IN_THE_PAPER = (*_FREE, "effort_curvature", "match_efficiency", "max_price")
_STRIDES = {"discount_factor": 0.02}  # in logs
_USUAL_STRIDE = 0.2
_STEP = 1e-4
_WEAK_SPREAD = 0.5
_MAX_EVALUATIONS = 60


@dataclass(frozen=True)
class Fit:
    """A calibration's outcome.

    `loss` is the sum of the squared `miss` column of `moments`. In `parameters`, `spread` is the
    change in a log parameter that moves the moments by one scale when the fitted ones offset it as
    best they can. The paper's other free parameters are assessed too, with `fitted` false.
    """

    loss: float
    moments: pd.DataFrame
    parameters: pd.DataFrame
    converged: bool

    @property
    def weakly_identified(self) -> list[str]:
        """The parameters with a spread above 0.5, or at the edge of the range searched."""
        return list(self.parameters.parameter[self.parameters.weak])


class MomentMatching:
    """Scaled misses as a function of the log parameters, at the selected equilibrium."""

    def __init__(self, scenario: Scenario) -> None:
        asked, frictionless = (
            scenario.calibration or Calibration(),
            scenario.parameters.frictionless,
        )
        self.scenario = scenario.model_copy(update={"calibration": None})
        self.free = asked.free or (("discount_factor",) if frictionless else _FREE)
        usual = {"wealth_to_income": _TARGETS["wealth_to_income"]} if frictionless else _TARGETS
        targets = asked.targets.given() if asked.targets else usual
        scales = _SCALES | (asked.scales.given() if asked.scales else {})
        self.targets = pd.Series(targets)
        self.scales = pd.Series({name: scales[name] for name in targets})
        self.needs_search = not set(targets) <= set(SAVING_MOMENTS)
        self.ranges = np.array([SEARCH_RANGES[name] for name in self.free]).T
        self._latest: Economy | None = None

    def minimise(self) -> tuple[Scenario, bool]:
        """The best scenario found from the starting values, and whether the search settled."""
        from scipy.optimize import least_squares

        start = self._start().parameters
        values = np.clip([getattr(start, name) for name in self.free], *self.ranges)
        # The search starts from x = 1, which makes its first step about one stride long.
        strides = np.array([_STRIDES.get(name, _USUAL_STRIDE) for name in self.free])
        origin = np.log(values) - strides
        began_dispersed = self._equilibrium(origin + strides).prices.aggregate_search > 0

        def misses(x: Floats) -> Floats:
            economy = self._equilibrium(origin + strides * x)
            if self.needs_search and began_dispersed and economy.prices.aggregate_search == 0:
                return np.full(len(self.targets), np.inf)  # a cliff with no way back: step less far
            return self._misses(economy)

        found = least_squares(
            misses,
            np.ones(len(origin)),
            lambda x: self._jacobian(self._equilibrium(origin + strides * x), self.free) * strides,
            bounds=(np.log(self.ranges) - origin) / strides + [[-1e-9], [1e-9]],
            ftol=1e-4,
            xtol=1e-6,
            gtol=1e-6,
            max_nfev=_MAX_EVALUATIONS,
        )
        return self._scenario_at(origin + strides * found.x), found.status > 0

    def assess(self, economy: Economy, converged: bool) -> Fit:
        """The misfit and the identification at an equilibrium."""
        misses, parameters = self._misses(economy), economy.scenario.parameters
        moments = pd.DataFrame({"target": self.targets, "scale": self.scales, "miss": misses})
        moments.insert(1, "model", self.targets + misses * self.scales)
        others = () if parameters.frictionless else _FITTED_IN_THE_PAPER
        names = tuple(dict.fromkeys((*self.free, *others)))
        jacobian, rows = self._jacobian(economy, names), []
        for column, name in enumerate(names):
            rivals = jacobian[:, [other for other in range(len(self.free)) if other != column]]
            own = jacobian[:, column]
            unique = np.linalg.norm(own - rivals @ np.linalg.lstsq(rivals, own)[0])
            spread = 1 / unique if unique > 1e-6 else math.inf
            value, fitted = getattr(parameters, name), name in self.free
            at_edge = fitted and np.isclose(value, SEARCH_RANGES[name], rtol=0.01, atol=0).any()
            rows.append((name, value, fitted, spread, bool(spread > _WEAK_SPREAD or at_edge)))
        table = pd.DataFrame(rows, columns=["parameter", "value", "fitted", "spread", "weak"])
        fit = Fit(float(misses @ misses), moments.reset_index(names="moment"), table, converged)
        _warn(fit)
        return fit

    def _start(self) -> Scenario:
        """Where nobody searches, the loss is flat; so first make households poor enough to."""
        scenario = self.scenario
        levers = {"wage": 0.8, "match_efficiency": 1.5}
        lever = next((name for name in levers if name in self.free), None)
        if lever is None or not self.needs_search or select(SearchResponse(scenario)) > 0:
            return scenario
        for _ in range(160):
            scenario = _scaled(scenario, lever, levers[lever])
            if SearchResponse(scenario).excess(0.3) > 0:
                return scenario
        return self.scenario

    def _scenario_at(self, logs: Floats) -> Scenario:
        values = np.clip(np.exp(logs), *self.ranges).tolist()
        return self.scenario.replace(parameters=dict(zip(self.free, values, strict=True)))

    def _equilibrium(self, logs: Floats) -> Economy:
        """The scan starts just above the last equilibrium, which is seldom far off."""
        scenario, latest = self._scenario_at(logs), self._latest
        if latest is None or latest.scenario != scenario:
            last = latest.prices.aggregate_search if latest else 0.0
            search = select(SearchResponse(scenario), below=last + 0.07 if last else 1.0)
            self._latest = latest = respond(scenario, search)
        return latest

    def _misses(self, economy: Economy) -> Floats:
        found = pd.Series(statistics(economy))[self.targets.index]
        return ((found - self.targets) / self.scales).to_numpy()

    def _jacobian(self, economy: Economy, names: tuple[str, ...]) -> Floats:
        """By the implicit function theorem, which needs no further fixed point."""
        scenario, q = economy.scenario, economy.prices.aggregate_search

        def state(at: Economy) -> Floats:
            return np.append(self._misses(at), at.implied_search() - at.prices.aggregate_search)

        moved = [respond(_scaled(scenario, name, math.exp(_STEP)), q) for name in names]
        base = state(economy)
        direct = (np.array([state(item) for item in moved]) - base).T / _STEP
        if q > 0:
            along = state(respond(scenario, q + _STEP * q * (1 - q))) - base
            if along[-1] != 0:
                direct -= np.outer(along / along[-1], direct[-1])
        return direct[:-1]


def _scaled(scenario: Scenario, name: str, factor: float) -> Scenario:
    """Unchecked, since a finite difference may step just past a parameter's limit."""
    value = getattr(scenario.parameters, name) * factor
    parameters = scenario.parameters.model_copy(update={name: value})
    return scenario.model_copy(update={"parameters": parameters})


def _warn(fit: Fit) -> None:
    if not fit.converged:
        message = (
            f"the calibration was still improving after {_MAX_EVALUATIONS} steps (loss "
            f"{fit.loss:.4g}); start again from these values, or fit fewer parameters"
        )
        warnings.warn(message, StockoutWarning, stacklevel=4)
    if weak := list(fit.parameters.query("fitted and weak").parameter):
        message = (
            f"the targets hardly pin down {', '.join(weak)}; "
            "take such a parameter out of calibration.free, or add a target"
        )
        warnings.warn(message, StockoutWarning, stacklevel=4)
