"""Choose parameters to meet targets, and build the paper's four variants of an economy."""

import math
from contextlib import suppress

from scipy.optimize import brentq

from equilibrium.rationing.scenario import Parameters, Scenario
from equilibrium.rationing.steady import cross_section, excess_demand_share, representable
from stockout import InputError, NoSolutionError

_SHAPES = (0.02, 5e4)


def calibrate(
    scenario: Scenario,
    *,
    stockout_share: float | None = None,
    adjustment_probability: float | None = None,
) -> Scenario:
    """Set parameters to meet these targets and those of the `[calibration]` table.

    Parameters
    ----------
    scenario : Scenario
        The economy.
    stockout_share : float, optional
        The steady state's excess demand share, as a decimal. It sets theta.
    adjustment_probability : float, optional
        The share of prices reset in a quarter. It sets kappa, so that firms choose that rate, and
        Psi, so that production labour is what it would be with the rate imposed.

    Returns
    -------
    Scenario
        A copy with the new parameters, and without the table.
    """
    asked = {"stockout_share": stockout_share, "adjustment_probability": adjustment_probability}
    asked = {name: value for name, value in asked.items() if value is not None}
    targets = scenario.replace(calibration=asked).calibration
    given = scenario.parameters
    if targets and targets.adjustment_probability:
        rate = -4 * math.log1p(-targets.adjustment_probability)
        given = _exogenous(given).replace(reset_rate=rate)
    if targets and targets.stockout_share:
        given = given.replace(demand_shape=_demand_shape(given, targets.stockout_share))
    if targets and targets.adjustment_probability:
        given = _endogenous(given)
    return scenario.replace(parameters=given.model_dump(), calibration=None)


def variants(scenario: Scenario) -> dict[str, Scenario]:
    """The economy with and without rationing, and with a given and a chosen reset rate.

    Parameters
    ----------
    scenario : Scenario
        All four share its steady reset rate at its own inflation.

    Returns
    -------
    dict of Scenario
        Under "rationing", "rationing, endogenous", "no rationing" and "no rationing, endogenous".
        An endogenous variant that cannot be calibrated is left out.
    """
    scenario = calibrate(scenario)
    base, found = _exogenous(scenario.parameters), {}
    for name, rationing in (("rationing", True), ("no rationing", False)):
        found[name] = base.replace(rationing=rationing)
        with suppress(NoSolutionError):
            found[f"{name}, endogenous"] = _endogenous(found[name])
    return {name: scenario.replace(parameters=item.model_dump()) for name, item in found.items()}


def _demand_shape(parameters: Parameters, target: float) -> float:
    def share(log_shape: float) -> float:
        firms = cross_section(parameters.replace(demand_shape=math.exp(log_shape)))
        with representable("the excess demand share"):
            return excess_demand_share(firms)

    ends = [math.log(shape) for shape in _SHAPES]
    least, most = sorted(map(share, ends))
    if not least <= target <= most:
        raise NoSolutionError(
            f"no demand_shape gives a stock-out share of {target:g}: at this inflation and "
            f"reset rate the share lies between {least:.4g} and {most:.4g}"
        )
    return math.exp(brentq(lambda log_shape: share(log_shape) - target, *ends, xtol=1e-13))


def _endogenous(parameters: Parameters) -> Parameters:
    """The cost at which firms choose the exogenous rate, with production labour unchanged."""
    firms, rate = cross_section(parameters), parameters.reset_rate
    cost = firms.reset_gain() * firms.labor / (rate * firms.labor_share)
    if not cost > 0:
        raise NoSolutionError(
            "no adjustment_cost makes firms reset prices that never go stale; "
            "calibrate at an inflation rate away from zero"
        )
    weight = (firms.labor / (firms.labor + cost * rate**2 / 2)) ** parameters.inverse_frisch
    disutility = parameters.labor_disutility * weight
    return _within_range(parameters, adjustment_cost=cost, labor_disutility=disutility)


def _exogenous(parameters: Parameters) -> Parameters:
    """The inverse of `_endogenous`."""
    if not parameters.endogenous:
        return parameters
    firms = cross_section(parameters)
    with representable("the calibration"):
        disutility = firms.labor_share / firms.labor ** (1 + parameters.inverse_frisch)
    return _within_range(
        parameters, adjustment_cost=0, reset_rate=firms.reset_rate, labor_disutility=disutility
    )


def _within_range(parameters: Parameters, **changes: float) -> Parameters:
    try:
        return parameters.replace(**changes)
    except InputError as error:
        raise NoSolutionError(f"the calibration leaves the supported range: {error}") from None
